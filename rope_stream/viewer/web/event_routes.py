"""The events on a previewed file's timeline."""

import asyncio

from aiohttp import web

from rope_stream.core.errors import InputError
from rope_stream.viewer.preview.event_search import EventSearch
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.web.broadcast import STREAM_QUALITY, to_jpeg
from rope_stream.viewer.web.editing_routes import require_timeline
from rope_stream.viewer.web.responses import HEADERS


class EventRoutes:
    """The search begins at the first request, so that nobody pays for it unasked."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._search: EventSearch | None = None

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/events", self._send_list), web.get("/event.jpg", self._send_thumbnail)]

    def close(self) -> None:
        if self._search:
            self._search.close()

    def _start(self) -> EventSearch:
        file = require_timeline(self._session)
        self._search = self._search or EventSearch(file, self._session.settings)
        return self._search

    async def _send_list(self, _: web.Request) -> web.Response:
        return web.json_response(self._start().describe(), headers=HEADERS)

    async def _send_thumbnail(self, request: web.Request) -> web.Response:
        search = self._start()
        events = {str(number): event for number, event in enumerate(search.events)}
        if not (event := events.get(request.query.get("number", ""))):
            raise web.HTTPNotFound(text="There is no event of that number. /events lists them.\n")
        try:
            pixels = await asyncio.to_thread(search.draw_thumbnail, event)
        except InputError as error:
            raise web.HTTPNotFound(text=f"{error}\n") from None
        jpeg = to_jpeg(pixels, STREAM_QUALITY)
        return web.Response(body=jpeg, content_type="image/jpeg", headers=HEADERS)
