"""What `open` adds to the preview's page: choosing what to show, and quitting."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from aiohttp import web

from rope_stream.backends import is_compiling
from rope_stream.core.errors import RopeStreamError, describe_failure
from rope_stream.core.memory import freeze_gc
from rope_stream.core.run_log import format_size
from rope_stream.core.staging import private_folder
from rope_stream.demo import film_night
from rope_stream.media.capture.devices import list_cameras
from rope_stream.media.common.paths import exists
from rope_stream.media.stills.reader import is_still
from rope_stream.pipeline.real_time import warm_up
from rope_stream.settings.cameras import Camera
from rope_stream.viewer.preview.photograph import Photograph
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.preview.uploads import UploadFolder, check_upload, measure_free_bytes
from rope_stream.viewer.web.health_routes import HEALTH_PATH
from rope_stream.viewer.web.preview_routes import PARTS, PreviewRoutes
from rope_stream.viewer.web.responses import HEADERS, Page, read_json

BLOCK_BYTES = 1 << 20
STALL_S = 60.0
POLL_S = 0.03
NO_ROOM = "Free some space, or start rope-stream open with the file's name, which needs no copy."


def _refuse(kind: type[web.HTTPError], text: str) -> web.HTTPError:
    return kind(text=text.encode(errors="replace").decode() + "\n", headers=HEADERS)


@dataclass
class _Shown:
    session: Session
    routes: PreviewRoutes
    cleanup: ExitStack

    @cached_property
    def handlers(self) -> dict[tuple[str, str], Any]:
        return {(route.method, route.path): route.handler for route in self.routes.routes()}


class OpeningRoutes:
    """Any other request goes to the routes of what is shown. No request names a path."""

    def __init__(
        self, first: Camera, quit: threading.Event, log: Callable[[str], None], patience_s: float
    ) -> None:
        """`first` may have no source. It quits once no page has called for `patience_s`."""
        self._settings, self._quit, self._log = first.settings.changed(track=None), quit, log
        self._shown: _Shown | None = None
        self._number, self._error, self._is_busy = 0, "", False
        self._uploads: UploadFolder | None = None
        """Where the file that is being opened lies, if it is a copy."""
        self._called = time.monotonic()
        self._tasks = [
            asyncio.create_task(t) for t in (self._begin(first), self._watch(patience_s))
        ]

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", Page("preview", *PARTS, "opening").send),
            web.get("/open", self._send_state),
            web.post("/open", self._open_choice),
            web.post("/upload", self._receive),
            web.get("/cameras", self._send_cameras),
            web.post("/quit", self._end),
            web.route("*", "/{rest:.*}", self._pass_on),
        ]

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._shown:
            self._close(self._shown)

    def _close(self, shown: _Shown) -> None:
        try:
            shown.cleanup.close()
        except Exception as error:  # The source failed while it was shown.
            self._log(describe_failure(error))

    async def _begin(self, first: Camera) -> None:
        with suppress(web.HTTPError):
            if first.written:
                async with self._opening() as cleanup:
                    await self._show(first, cleanup)
        if not first.written:  # The kernels then compile while the user chooses.
            threading.Thread(target=self._warm_up, name="rope-stream", daemon=True).start()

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
    async def _opening(self) -> AsyncIterator[ExitStack]:
        """What goes wrong becomes the answer, and leaves what is shown as it is."""
        if self._is_at_work:
            raise _refuse(web.HTTPConflict, "Another file or an export is under way. Wait for it.")
        self._is_busy, self._error, self._uploads = True, "", None
        try:
            with ExitStack() as cleanup:
                yield cleanup
        except web.HTTPError:
            raise
        except Exception as error:
            cause = describe_failure(error)
            self._error = self._uploads.hide_in(cause) if self._uploads else cause
            raise _refuse(web.HTTPBadRequest, self._error) from None
        finally:
            self._is_busy = False

    async def _show(self, camera: Camera, cleanup: ExitStack) -> None:
        def prepare() -> Session:
            is_photograph = exists(camera.written) and is_still(camera.written)
            return (Photograph if is_photograph else Session)(camera, None, self._log, loops=True)

        session = await asyncio.to_thread(prepare)
        session.uploads = self._uploads
        cleanup.enter_context(session)
        while not session.shown:
            if session.ended.is_set():
                cleanup.close()  # It raises the cause.
                raise RopeStreamError(f"{session.name} gave no picture. Try another.")
            await asyncio.sleep(POLL_S)
        routes = PreviewRoutes(session, self._log)
        cleanup.callback(routes.close)
        old, self._shown = self._shown, _Shown(session, routes, cleanup.pop_all())
        self._number += 1
        if old:
            await asyncio.to_thread(self._close, old)
            del old
            await asyncio.to_thread(freeze_gc)  # It was frozen with the rest as the new one began.

    def _place_upload(self, title: str, cleanup: ExitStack) -> str:
        # In a folder within, so that no name can be that of the lock.
        self._uploads = UploadFolder(cleanup.enter_context(private_folder()) / "files")
        return str(self._uploads.place(title))

    async def _send_state(self, _: web.Request) -> web.Response:
        self._called = time.monotonic()
        state: dict[str, Any] = {
            "number": self._number,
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

    async def _open_choice(self, request: web.Request) -> web.Response:
        wanted = await read_json(request)
        if wanted == {"demo": True}:
            async with self._opening() as cleanup:
                path = self._place_upload("demo.mp4", cleanup)
                await asyncio.to_thread(film_night, path, overwrite=False)
                await self._show(Camera("", path, self._settings), cleanup)
            return await self._send_state(request)
        cameras = list((await asyncio.to_thread(list_cameras)).items())
        number = wanted.get("camera")
        if len(wanted) != 1 or type(number) is not int or number not in range(len(cameras)):
            remedy = 'Send {"demo": true}, or {"camera": 0} for one that /cameras lists.'
            raise _refuse(web.HTTPBadRequest, remedy)
        device, title = cameras[number]
        # A camera that is in use would refuse a second reader.
        if not (
            self._shown and self._shown.session.is_camera and self._shown.session.name == title
        ):
            async with self._opening() as cleanup:
                await self._show(Camera(title, device, self._settings), cleanup)
        return await self._send_state(request)

    async def _receive(self, request: web.Request) -> web.Response:
        title = request.query.get("name", "")
        if (size := request.content_length) is None:
            raise _refuse(web.HTTPLengthRequired, "Send the file's size as Content-Length.")
        if size > (free := measure_free_bytes()):
            cause = f"{title} takes {format_size(size)}, and there is room for {format_size(free)}."
            raise _refuse(web.HTTPInsufficientStorage, f"{cause} {NO_ROOM}")
        async with self._opening() as cleanup:
            await _store(request, Path(path := self._place_upload(title, cleanup)), size)
            await asyncio.to_thread(check_upload, path)
            await self._show(Camera("", path, self._settings), cleanup)
        return await self._send_state(request)

    async def _end(self, _: web.Request) -> web.Response:
        self._quit.set()
        return web.json_response({}, headers=HEADERS)

    async def _pass_on(self, request: web.Request) -> web.StreamResponse:
        if not self._shown:
            if request.path == HEALTH_PATH:
                return web.Response(headers=HEADERS)
            raise _refuse(web.HTTPConflict, "Nothing is open yet. Choose a file on the page.")
        if not (handler := self._shown.handlers.get((request.method, request.path))):
            raise _refuse(web.HTTPNotFound, "There is no such route. The manual lists them.")
        response: web.StreamResponse = await handler(request)
        return response


async def _store(request: web.Request, path: Path, size: int) -> None:
    try:
        with path.open("xb") as file:
            while block := await asyncio.wait_for(request.content.read(BLOCK_BYTES), STALL_S):
                if (size := size - len(block)) < 0:
                    raise _refuse(web.HTTPBadRequest, "Send the file as it is, not compressed.")
                await asyncio.to_thread(file.write, block)
    except (ConnectionError, TimeoutError, web.RequestPayloadError):
        size = 1
    except OSError as error:
        cause = f"Cannot store the file: {error.strerror}."
        raise _refuse(web.HTTPInsufficientStorage, f"{cause} {NO_ROOM}") from None
    if size:
        raise _refuse(web.HTTPBadRequest, "The upload broke off. Try it again.")
