"""What `open` adds to the preview's page: choosing what to show, and quitting."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from aiohttp import web

from rope_stream.backends import is_compiling
from rope_stream.core.errors import RopeStreamError, describe_failure
from rope_stream.core.memory import freeze_gc
from rope_stream.demo import film_night
from rope_stream.media.capture.devices import list_cameras
from rope_stream.media.common.paths import exists, is_folder
from rope_stream.media.stills.reader import is_still
from rope_stream.pipeline.real_time import warm_up
from rope_stream.pipeline.source import Source
from rope_stream.settings.cameras import Camera
from rope_stream.viewer.preview.controls import adjust
from rope_stream.viewer.preview.night import OpenNight, Place, draw_photograph
from rope_stream.viewer.preview.photograph import Photograph
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.preview.uploads import UploadFolder, measure_free_bytes
from rope_stream.viewer.web.editing_routes import is_time
from rope_stream.viewer.web.event_routes import pick, send_thumbnail
from rope_stream.viewer.web.health_routes import HEALTH_PATH
from rope_stream.viewer.web.preview_routes import PARTS, PreviewRoutes
from rope_stream.viewer.web.receiving import Delivery, read_place
from rope_stream.viewer.web.responses import HEADERS, Page, read_json, refuse

POLL_S = 0.03
CHOICES = (
    'Send {"demo": true}, {"camera": 0} for one that /cameras lists, or {"clip": 0, "time": 2.5} '
    'or {"photograph": 0} for one that /night lists.'
)


@dataclass
class _Opened:
    """What the user chose. It lasts while one or another file of it is shown."""

    cleanup: ExitStack
    uploads: UploadFolder | None = None
    night: OpenNight | None = None


@dataclass
class _Shown:
    session: Session
    routes: PreviewRoutes
    cleanup: ExitStack

    @cached_property
    def handlers(self) -> dict[tuple[str, str], Any]:
        return {(route.method, route.path): route.handler for route in self.routes.routes()}


def _is_place(number: object, count: int) -> bool:
    return type(number) is int and number in range(count)


class OpeningRoutes:
    """Any other request goes to the routes of what is shown. No request names a path."""

    def __init__(
        self,
        first: Camera,
        inputs: list[str],
        quit: threading.Event,
        log: Callable[[str], None],
        patience_s: float,
    ) -> None:
        """`first` has the first input, if any. It quits after `patience_s` with no page."""
        self._settings, self._quit, self._log = first.settings.changed(track=None), quit, log
        self._opened = _Opened(ExitStack())
        self._shown: _Shown | None = None
        self._delivery: Delivery | None = None
        """Dropped files that wait for the rest."""
        self._replaced: list[ExitStack] = []
        """What is no longer shown, and is still to be closed."""
        self._turn = asyncio.Lock()
        self._number = self._nights = 0
        self._error, self._is_busy, self._called = "", False, time.monotonic()
        work = self._begin(first, inputs), self._watch(patience_s)
        self._tasks = [asyncio.create_task(own) for own in work]

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", Page("preview", *PARTS, "opening", "night").send),
            web.get("/open", self._send_state),
            web.post("/open", self._open_choice),
            web.post("/upload", self._receive),
            web.get("/cameras", self._send_cameras),
            web.get("/night", self._send_night),
            web.get("/photograph.jpg", self._send_photograph),
            web.post("/quit", self._end),
            web.route("*", "/{rest:.*}", self._pass_on),
        ]

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._close([own.cleanup for own in (self._shown, self._opened, self._delivery) if own])

    def _close(self, cleanups: list[ExitStack]) -> None:
        for cleanup in cleanups:
            try:
                cleanup.close()
            except Exception as error:  # The source failed while it was shown.
                self._log(describe_failure(error))

    async def _begin(self, first: Camera, inputs: list[str]) -> None:
        if not inputs:  # The kernels then compile while the user chooses.
            threading.Thread(target=self._warm_up, name="rope-stream", daemon=True).start()
            return
        with suppress(web.HTTPError):
            async with self._opening() as opened:
                if len(inputs) > 1 or is_folder(inputs[0]):
                    await self._show_night(inputs, opened)
                else:
                    await self._show(first, opened)

    def _warm_up(self) -> None:
        with suppress(RopeStreamError):  # The first file will say the same.
            warm_up(self._settings)

    async def _watch(self, patience_s: float) -> None:
        while time.monotonic() - self._called < patience_s or self._is_at_work:
            await asyncio.sleep(1)
        self._quit.set()

    @property
    def _is_at_work(self) -> bool:
        return self._is_busy or bool(self._shown and self._shown.routes.is_exporting)

    @asynccontextmanager
    async def _opening(self, opened: _Opened | None = None) -> AsyncIterator[_Opened]:
        """What goes wrong becomes the answer, and leaves what is shown as it is.

        The next choice is accepted from the moment that this one shows. It then waits its turn
        while the old one closes, since it may need the same camera.
        """
        if self._is_at_work:
            raise refuse(web.HTTPConflict, "Another file or an export is under way. Wait for it.")
        self._is_busy, self._error, opened = True, "", opened or _Opened(ExitStack())
        async with self._turn:
            try:
                yield opened
            except web.HTTPError:
                raise
            except Exception as error:
                cause = describe_failure(error)
                self._error = opened.uploads.hide_in(cause) if opened.uploads else cause
                raise refuse(web.HTTPBadRequest, self._error) from None
            finally:
                self._is_busy = False
                if opened is not self._opened:
                    opened.cleanup.close()
                if self._replaced:
                    await asyncio.to_thread(self._close_replaced)

    def _close_replaced(self) -> None:
        replaced, self._replaced = self._replaced, []
        self._close(replaced)
        freeze_gc()  # The old was frozen with the rest as the new began.

    async def _show(self, camera: Camera, opened: _Opened, source: Source | None = None) -> Session:
        def prepare() -> Session:
            is_photograph = exists(camera.written) and is_still(camera.written)
            kind = Photograph if is_photograph else Session
            return kind(camera, None, self._log, loops=True, source=source)

        session, night = await asyncio.to_thread(prepare), opened.night
        session.uploads, session.photographs = opened.uploads, night.photographs if night else []
        with ExitStack() as cleanup:
            cleanup.enter_context(session)
            while not session.shown:
                if session.ended.is_set():
                    cleanup.close()  # It raises the cause.
                    raise RopeStreamError(f"{session.name} gave no picture. Try another.")
                await asyncio.sleep(POLL_S)
            routes = PreviewRoutes(session, self._log, night.search if night else None)
            cleanup.callback(routes.close)
            if self._shown:
                self._replaced.append(self._shown.cleanup)
            self._shown = _Shown(session, routes, cleanup.pop_all())
        if opened is not self._opened:
            if self._number:
                self._replaced.append(self._opened.cleanup)
            self._opened, self._nights = opened, self._nights + 1
        self._number += 1
        return session

    async def _show_night(self, inputs: list[str], opened: _Opened) -> OpenNight:
        night = await asyncio.to_thread(OpenNight, inputs, self._settings, opened.uploads)
        opened.night = opened.cleanup.enter_context(closing(night))
        await self._show(Camera("", night.first_place.source.name, self._settings), opened)
        return night

    async def _go_to(self, place: Place) -> None:
        """Within the night. The sliders stay as they are."""
        assert self._shown
        if (session := self._shown.session).files != place.source.files:
            camera = Camera("", place.source.name, session.settings.changed(crop=None))
            session = await self._show(camera, self._opened, place.source)
        if session.is_photograph:
            return
        start_s, end_s = place.marks or (0, session.length_s)
        session.mark(start_s, end_s if end_s < session.length_s else None)
        session.pause(bool(place.marks))
        session.seek(place.time_s)

    async def _send_state(self, _: web.Request) -> web.Response:
        self._called = time.monotonic()
        state: dict[str, Any] = {
            "number": self._number,
            "night": self._nights if self._opened.night else None,
            "name": self._shown and self._shown.session.name,
            "busy": self._is_busy,
            "compiling": is_compiling.is_set(),
            "error": self._error,
            "room": measure_free_bytes(),
        }
        return web.json_response(state, headers=HEADERS)

    async def _send_cameras(self, _: web.Request) -> web.Response:
        cameras = await asyncio.to_thread(list_cameras)
        return web.json_response(list(cameras.values()), headers=HEADERS)

    def _require_night(self) -> OpenNight:
        if not self._opened.night:
            raise refuse(
                web.HTTPConflict, "This needs a folder or several files. Open those first."
            )
        return self._opened.night

    async def _send_night(self, _: web.Request) -> web.Response:
        return web.json_response(self._require_night().describe(), headers=HEADERS)

    async def _send_photograph(self, request: web.Request) -> web.Response:
        name = pick(self._require_night().photographs, request.query.get("number", ""), "/night")
        return await send_thumbnail(partial(draw_photograph, name))

    async def _open_choice(self, request: web.Request) -> web.Response:
        match await read_json(request):
            case {"demo": True, **rest} if not rest:
                await self._open_demo()
            case {"camera": number, **rest} if not rest:
                await self._open_camera(number)
            case {"clip": number, "time": time_s, **rest} if is_time(time_s) and not rest:
                if not _is_place(number, len((night := self._require_night()).videos)):
                    raise refuse(web.HTTPBadRequest, CHOICES)
                async with self._opening(self._opened):
                    await self._go_to(await asyncio.to_thread(night.find_place, number, time_s))
            case {"photograph": number, **rest} if not rest:
                if not _is_place(number, len(names := self._require_night().photographs)):
                    raise refuse(web.HTTPBadRequest, CHOICES)
                async with self._opening(self._opened):
                    await self._go_to(Place(Source(names[number])))
            case _:
                raise refuse(web.HTTPBadRequest, CHOICES)
        return await self._send_state(request)

    async def _open_demo(self) -> None:
        async with self._opening() as opened:
            delivery = Delivery()
            opened.cleanup, opened.uploads = delivery.cleanup, delivery.folder
            path = str(delivery.folder.place("demo.mp4"))
            await asyncio.to_thread(film_night, path, overwrite=False)
            await self._show(Camera("", path, self._settings), opened)

    async def _open_camera(self, number: Any) -> None:
        cameras = list((await asyncio.to_thread(list_cameras)).items())
        if not _is_place(number, len(cameras)):
            raise refuse(web.HTTPBadRequest, CHOICES)
        (device, title), shown = cameras[number], self._shown
        # A camera that is in use would refuse a second reader.
        if not (shown and shown.session.is_camera and shown.session.name == title):
            settings = self._settings
            if settings.preset == "auto":
                settings = adjust(settings, {"preset": "webcam"})
            async with self._opening() as opened:
                await self._show(Camera(title, device, settings), opened)

    async def _receive(self, request: web.Request) -> web.Response:
        number, count = read_place(request)
        async with self._opening() as opened:
            delivery, self._delivery = self._delivery, None
            if delivery and number != delivery.received + 1:
                delivery.cleanup.close()  # Its page has given up.
                delivery = None
            if not delivery and number > 1:
                raise refuse(web.HTTPConflict, "The earlier files are gone. Drop them all again.")
            delivery = delivery or Delivery()
            opened.cleanup, opened.uploads = delivery.cleanup, delivery.folder
            path = await delivery.receive(request, is_alone=count == 1)
            if number < count:
                self._delivery, opened.cleanup = delivery, ExitStack()
            elif count == 1:
                await self._show(Camera("", path, self._settings), opened)
            else:
                night = await self._show_night([str(delivery.folder.path)], opened)
                night.search.notices += delivery.notices
        return await self._send_state(request)

    async def _end(self, _: web.Request) -> web.Response:
        self._quit.set()
        return web.json_response({}, headers=HEADERS)

    async def _pass_on(self, request: web.Request) -> web.StreamResponse:
        if not self._shown:
            if request.path == HEALTH_PATH:
                return web.Response(headers=HEADERS)
            raise refuse(web.HTTPConflict, "Nothing is open yet. Choose a file on the page.")
        if not (handler := self._shown.handlers.get((request.method, request.path))):
            raise refuse(web.HTTPNotFound, "There is no such route. The manual lists them.")
        response: web.StreamResponse = await handler(request)
        return response
