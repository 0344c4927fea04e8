"""The events on a previewed file's timeline, or the visits of the night that it belongs to."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from aiohttp import web

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.events.sources import list_night
from rope_stream.image.levels import Array
from rope_stream.viewer.preview.event_search import EventSearch
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.web.broadcast import STREAM_QUALITY, to_jpeg
from rope_stream.viewer.web.editing_routes import require_timeline
from rope_stream.viewer.web.responses import HEADERS

Listed = TypeVar("Listed")


def pick(items: Sequence[Listed], number: str, listed_by: str) -> Listed:
    """`number` is from a request's query."""
    if number not in map(str, range(len(items))):
        raise web.HTTPNotFound(text=f"There is none of that number. {listed_by} lists them.\n")
    return items[int(number)]


async def send_thumbnail(draw: Callable[[], Array]) -> web.Response:
    try:
        jpeg = to_jpeg(await asyncio.to_thread(draw), STREAM_QUALITY)
    except InputError:
        raise web.HTTPNotFound(text="Its file can no longer be read.\n") from None
    return web.Response(body=jpeg, content_type="image/jpeg", headers=HEADERS)


class EventRoutes:
    """A file's own search begins at the first request, so that nobody pays for it unasked."""

    def __init__(self, session: Session, of_night: EventSearch | None) -> None:
        self._session, self._of_night = session, of_night
        self._own: EventSearch | None = None
        self._is_closed = False

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/events", self._send_list), web.get("/event.jpg", self._send_thumbnail)]

    def close(self) -> None:
        self._is_closed = True
        if self._own:
            self._own.close()

    async def _start(self) -> EventSearch:
        if self._of_night:
            return self._of_night
        files, settings = require_timeline(self._session).files, self._session.settings
        if not self._own:
            # On a thread, since a file that states no length is read through to measure it.
            night = await asyncio.to_thread(list_night, files, settings.fps, RunLog())
            if self._is_closed:
                raise web.HTTPConflict(text="Another file has been opened. Ask again.\n")
            self._own = self._own or EventSearch(night, settings)
        return self._own

    async def _send_list(self, _: web.Request) -> web.Response:
        found, uploads = (await self._start()).describe(), self._session.uploads
        if uploads:
            found["notice"] = uploads.hide_in(found["notice"])
        return web.json_response(found, headers=HEADERS)

    async def _send_thumbnail(self, request: web.Request) -> web.Response:
        search, query = await self._start(), request.query
        visit = pick(search.visits, query.get("number", ""), "/events")
        shot = pick(visit.shots, query.get("shot", "0"), "/events")
        return await send_thumbnail(partial(search.draw_thumbnail, shot))
