"""Moving about in a previewed file, marking a part of it, and exporting that."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web

from rope_stream.live.preview.export import Export
from rope_stream.live.preview.session import Session
from rope_stream.live.web.responses import HEADERS, read_json

MAX_TIME_S = 1e8
MIN_PART_S = 0.002


def _is_time(value: object) -> bool:
    return type(value) in (int, float) and 0 <= value < MAX_TIME_S  # type: ignore[operator]


class EditingRoutes:
    """No request names a path: the server alone chooses what is read and written."""

    def __init__(self, session: Session, log: Callable[[str], None]) -> None:
        self._session, self._log = session, log
        self._export: Export | None = None

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/position", self._send_position),
            web.post("/position", self._move),
            web.post("/part", self._mark),
            web.get("/export", self._send_export),
            web.post("/export", self._start_export),
            web.delete("/export", self._cancel_export),
            web.get("/export/file", self._send_file),
        ]

    def close(self) -> None:
        if self._export:
            self._export.close()

    def describe_position(self) -> dict[str, Any] | None:
        session = self._session
        if not (session.can_seek and (view := session.shown)):
            return None
        own_s = view.before.duration * float(view.before.time_base or 0)
        return {
            "time": view.time_s,
            "frame_length": own_s or 1 / session.rate,
            "length": session.length_s,
            "start": session.part[0],
            "end": session.part[1],
            "settling": session.is_settling,
        }

    def describe_export(self) -> dict[str, Any]:
        return self._export.describe() if self._export else {"state": "idle"}

    def _require_file(self) -> str:
        if not (self._session.can_seek and self._session.file):
            raise web.HTTPConflict(
                text="This needs a file, previewed without -o, --duration or --frames.\n"
            )
        return self._session.file

    async def _send_position(self, _: web.Request) -> web.Response:
        self._require_file()
        return web.json_response(self.describe_position(), headers=HEADERS)

    async def _move(self, request: web.Request) -> web.Response:
        self._require_file()
        wanted = await read_json(request)
        if wanted.keys() == {"time"} and _is_time(wanted["time"]):
            self._session.seek(float(wanted["time"]))
        elif wanted.keys() == {"step"} and type(wanted["step"]) is int:
            self._session.step(wanted["step"])
        else:
            raise web.HTTPBadRequest(text='Send JSON such as {"time": 12.5} or {"step": -1}.\n')
        return await self._send_position(request)

    async def _mark(self, request: web.Request) -> web.Response:
        self._require_file()
        wanted = await read_json(request)
        start_s, end_s = wanted.get("start") or 0, wanted.get("end")
        is_valid = wanted and wanted.keys() <= {"start", "end"} and _is_time(start_s)
        if not (is_valid and (end_s is None or (_is_time(end_s) and end_s > start_s + MIN_PART_S))):
            raise web.HTTPBadRequest(
                text='Send JSON such as {"start": 2, "end": 9.5}, the end last.\n'
            )
        self._session.mark(start_s, end_s)
        return await self._send_position(request)

    async def _send_export(self, _: web.Request) -> web.Response:
        return web.json_response(self.describe_export(), headers=HEADERS)

    async def _start_export(self, request: web.Request) -> web.Response:
        source, session = self._require_file(), self._session
        if self._export and self._export.state == "running":
            raise web.HTTPConflict(text="An export is running. Wait for it, or cancel it.\n")
        session.pause(True)  # Playing would take half of the machine.
        self._export = Export(source, session.settings, session.part, self._log)
        return await self._send_export(request)

    async def _cancel_export(self, request: web.Request) -> web.Response:
        if self._export:
            self._export.cancel()
        return await self._send_export(request)

    async def _send_file(self, _: web.Request) -> web.FileResponse:
        if not (self._export and self._export.state == "done"):
            raise web.HTTPNotFound(text="No export has finished.\n")
        path = Path(self._export.output)
        naming = f"attachment; filename*=UTF-8''{quote(os.fsencode(path.name), safe='')}"
        return web.FileResponse(path, headers=HEADERS | {"Content-Disposition": naming})
