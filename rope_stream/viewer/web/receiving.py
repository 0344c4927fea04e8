"""Taking in the files that are dropped on the page: one, or many in a row."""

import asyncio
import os
from contextlib import ExitStack, suppress
from pathlib import Path

from aiohttp import web

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import format_size
from rope_stream.core.staging import private_folder
from rope_stream.media.common.paths import exists, is_video_name, numbered_names
from rope_stream.media.stills.reader import is_readable_still_name
from rope_stream.viewer.preview.uploads import UploadFolder, check_upload, measure_free_bytes
from rope_stream.viewer.web.responses import refuse

BLOCK_BYTES = 1 << 20
STALL_S = 60.0
NO_ROOM = "Free some space, or start rope-stream open with its name, which needs no copy."


def read_place(request: web.Request) -> tuple[int, int]:
    """The file's number, from 1, and how many there are."""
    with suppress(ValueError):
        number, count = (int(request.query.get(key, 1)) for key in ("number", "count"))
        if 1 <= number <= count:
            return number, count
    raise refuse(web.HTTPBadRequest, "Give each of several files a number, from 1 to their count.")


class Delivery:
    """The files of one drop. Closing `cleanup` deletes them."""

    def __init__(self) -> None:
        self.cleanup = ExitStack()
        # In a folder within, so that no name can be that of the lock.
        self.folder = UploadFolder(self.cleanup.enter_context(private_folder()) / "dropped")
        self.received = 0
        self.notices: list[str] = []

    async def receive(self, request: web.Request, *, is_alone: bool) -> str:
        """Returns its path. Among others, a file that cannot be opened is only left out."""
        name = request.query.get("name", "")
        if (size := request.content_length) is None:
            raise refuse(web.HTTPLengthRequired, "Send the file's size as Content-Length.")
        if size > (free := measure_free_bytes()):
            cause = f"{name} takes {format_size(size)}, and there is room for {format_size(free)}."
            raise refuse(web.HTTPInsufficientStorage, f"{cause} {NO_ROOM}")
        path = next(own for own in numbered_names(self.folder.place(name)) if not exists(own))
        await _store(request, path, size)
        self.received += 1
        with suppress(KeyError, ValueError, OverflowError, OSError):
            os.utime(path, (modified_s := float(request.query["modified"]), modified_s))
        try:
            await asyncio.to_thread(check_upload, str(path))
        except InputError as error:
            if is_alone:
                raise
            path.unlink()
            if is_video_name(path) or is_readable_still_name(path.name):
                self.notices.append(str(error))
        return str(path)


async def _store(request: web.Request, path: Path, size: int) -> None:
    try:
        with path.open("xb") as file:
            while block := await asyncio.wait_for(request.content.read(BLOCK_BYTES), STALL_S):
                if (size := size - len(block)) < 0:
                    raise refuse(web.HTTPBadRequest, "Send the file as it is, not compressed.")
                await asyncio.to_thread(file.write, block)
    except (ConnectionError, TimeoutError, web.RequestPayloadError):
        size = 1
    except OSError as error:
        cause = f"Cannot store the file: {error.strerror}."
        raise refuse(web.HTTPInsufficientStorage, f"{cause} {NO_ROOM}") from None
    if size:
        raise refuse(web.HTTPBadRequest, "The upload broke off. Try it again.")
