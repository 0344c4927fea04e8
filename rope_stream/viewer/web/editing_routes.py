"""Moving about in a previewed file, marking a part of it, and exporting that."""

import asyncio
from collections.abc import Callable
from typing import Any

from aiohttp import web

from rope_stream.core.errors import RopeStreamError
from rope_stream.pipeline.source import Source
from rope_stream.settings.schema import parse_option
from rope_stream.viewer.preview.export import (
    EDITING,
    EVIDENCE,
    KINDS,
    PHOTOGRAPHS,
    PLAIN,
    SHARE,
    Export,
    ExportOrder,
    plan_export,
)
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.web.responses import HEADERS, as_attachment, read_json

MAX_TIME_S = 1e8
MIN_PART_S = 0.002


def is_time(value: object) -> bool:
    return type(value) in (int, float) and 0 <= value < MAX_TIME_S  # type: ignore[operator]


def require_timeline(session: Session) -> Source:
    if not (session.can_seek and session.file):
        raise web.HTTPConflict(
            text="This needs a file, previewed without -o, --duration or --frames.\n"
        )
    return session.file


def _require_file(session: Session) -> Source:
    """A photograph will do."""
    return session.file if session.can_save and session.file else require_timeline(session)


class EditingRoutes:
    """No request names a path: the server alone chooses what is read and written."""

    def __init__(self, session: Session, log: Callable[[str], None]) -> None:
        self._session, self._log = session, log
        self._export: Export | None = None
        self._earlier: Export | None = None
        """The last one that finished before it. That is offered until another has."""

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/position", self._send_position),
            web.post("/position", self._move),
            web.post("/part", self._mark),
            web.post("/crop", self._crop),
            web.get("/export", self._send_export),
            web.post("/export", self._start_export),
            web.delete("/export", self._cancel_export),
            web.get("/export/plan", self._send_plan),
            web.get("/export/file", self._send_file),
        ]

    def close(self) -> None:
        for export in filter(None, (self._export, self._earlier)):
            export.close()

    @property
    def _finished(self) -> Export | None:
        return self._export if self._export and self._export.state == "done" else self._earlier

    @property
    def is_exporting(self) -> bool:
        return bool(self._export and self._export.state == "running")

    def describe_position(self) -> dict[str, Any] | None:
        session = self._session
        if not (session.can_seek and (view := session.shown)):
            return None
        own_s = view.before.duration * float(view.before.time_base or 0)
        return {
            "time": view.time_s,
            "sought": session.sought_s,
            "frame_length": own_s or 1 / session.rate,
            "length": session.length_s,
            "start": session.part[0],
            "end": session.part[1],
            "settling": session.is_settling,
        }

    def describe_export(self) -> dict[str, Any]:
        if not self._export:
            return {"state": "idle"}
        on_screen, finished = (self._session.settings, self._session.part), self._finished
        return self._export.describe(*on_screen) | {
            "file": finished and finished.describe(*on_screen)
        }

    async def _send_position(self, _: web.Request) -> web.Response:
        require_timeline(self._session)
        return web.json_response(self.describe_position(), headers=HEADERS)

    async def _move(self, request: web.Request) -> web.Response:
        require_timeline(self._session)
        wanted = await read_json(request)
        if wanted.keys() == {"time"} and is_time(wanted["time"]):
            self._session.seek(float(wanted["time"]))
        elif wanted.keys() == {"step"} and type(wanted["step"]) is int:
            self._session.step(wanted["step"])
        else:
            raise web.HTTPBadRequest(text='Send JSON such as {"time": 12.5} or {"step": -1}.\n')
        return await self._send_position(request)

    async def _mark(self, request: web.Request) -> web.Response:
        require_timeline(self._session)
        wanted = await read_json(request)
        start_s, end_s = wanted.get("start") or 0, wanted.get("end")
        is_valid = wanted and wanted.keys() <= {"start", "end"} and is_time(start_s)
        if not (is_valid and (end_s is None or (is_time(end_s) and end_s > start_s + MIN_PART_S))):
            raise web.HTTPBadRequest(
                text='Send JSON such as {"start": 2, "end": 9.5}, the end last.\n'
            )
        # An event's margin may reach past the end of the file.
        is_past_end = (
            end_s is not None and end_s > self._session.length_s and self._session.has_length
        )
        self._session.mark(start_s, None if is_past_end else end_s)
        return await self._send_position(request)

    async def _crop(self, request: web.Request) -> web.Response:
        _require_file(self._session)
        if (wanted := await read_json(request)).keys() != {"region"}:
            raise web.HTTPBadRequest(text='Send JSON such as {"region": [600, 200, 320, 240]}.\n')
        try:
            await asyncio.to_thread(self._session.crop, wanted["region"])
        except RopeStreamError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        return web.json_response({"region": self._session.region}, headers=HEADERS)

    async def _send_export(self, _: web.Request) -> web.Response:
        return web.json_response(self.describe_export(), headers=HEADERS)

    async def _send_plan(self, _: web.Request) -> web.Response:
        source, plans = _require_file(self._session), {}
        for kind in (PLAIN, SHARE):
            settings = ExportOrder(kind, self._session.settings, (0, None)).final_settings
            try:
                plans[kind] = (await asyncio.to_thread(plan_export, source, settings))[1]
            except RopeStreamError as error:
                plans[kind] = str(error)
        return web.json_response(plans, headers=HEADERS)

    async def _start_export(self, request: web.Request) -> web.Response:
        source, session = _require_file(self._session), self._session
        wanted = await read_json(request) if request.can_read_body else {}
        if (kind := wanted.get("kind", PLAIN)) not in KINDS:
            raise web.HTTPBadRequest(text=f'Send nothing, or a "kind" of {", ".join(KINDS)}.\n')
        if kind in (EDITING, EVIDENCE):
            require_timeline(session)
        if kind == PHOTOGRAPHS and not session.photographs:
            raise web.HTTPConflict(text="This needs a folder with photographs. Open one first.\n")
        try:
            max_size = parse_option("max_size", wanted.get("max_size"))
        except RopeStreamError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        if self.is_exporting:
            raise web.HTTPConflict(text="An export is running. Wait for it, or cancel it.\n")
        held_s = session.shown.time_s if session.is_paused and session.shown else None
        session.pause(True)  # Playing would take half of the machine.
        finished = self._finished
        for export in {self._export, self._earlier} - {finished}:
            if export:
                export.close()
        self._earlier = finished
        order = ExportOrder(
            kind, session.settings, session.part, held_s, max_size, session.photographs
        )
        self._export = Export(source, session.uploads, order, self._log)
        return await self._send_export(request)

    async def _cancel_export(self, request: web.Request) -> web.Response:
        if self._export:
            self._export.cancel()
        return await self._send_export(request)

    async def _send_file(self, _: web.Request) -> web.FileResponse:
        if not (export := self._finished):
            raise web.HTTPNotFound(text="No export has finished.\n")
        export.is_fetched = True
        return web.FileResponse(export.download, headers=as_attachment(export.name))
