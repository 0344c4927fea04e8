"""Turning a session's views into JPEGs: once for all viewers, and only while there are any."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import cv2
import numpy as np

from rope_stream.live.preview.display import Display, fit
from rope_stream.live.preview.session import Session
from rope_stream.live.preview.state import View

LARGEST_PAIR = (1280, 1280)
PAIR_QUALITY, STREAM_QUALITY = 80, 88


def _to_jpeg(pixels: np.ndarray, quality: int) -> bytes:
    return cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


class Broadcast:
    """Used from the event loop. Encoding runs on a separate thread."""

    def __init__(self, session: Session) -> None:
        self._loop = asyncio.get_running_loop()
        self._worker, self._display = ThreadPoolExecutor(1, "rope-stream"), Display()
        self._made: dict[object, tuple[View, asyncio.Future[bytes]]] = {}
        self.changed = asyncio.Event()
        """Set and replaced at each change. Read it before reading the session, to miss none."""
        session.listen(self._on_change)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    async def pair(self, view: View) -> bytes:
        """The original above the result, so that the page can wipe between them by itself."""
        return await self._make(view, self._encode_pair)

    async def result(self, view: View) -> bytes:
        return await self._make(view, self._encode_result)

    async def snapshot(self, view: View) -> bytes:
        return await self._make(view, self._encode_snapshot)

    async def _make(self, view: View, encode: Callable[[View], bytes]) -> bytes:
        if encode not in self._made or self._made[encode][0] is not view:
            self._made[encode] = view, self._loop.run_in_executor(self._worker, encode, view)
        # Shielded, since a viewer who leaves must not cancel what the others wait for.
        return await asyncio.shield(self._made[encode][1])

    def _encode_pair(self, view: View) -> bytes:
        size = min(view.geometry.size, fit(view.geometry.size, LARGEST_PAIR))
        halves = [self._display.render(f, view.geometry, size) for f in (view.before, view.after)]
        return _to_jpeg(np.vstack(halves), PAIR_QUALITY)

    def _encode_result(self, view: View) -> bytes:
        pixels = self._display.render(view.after, view.geometry, view.geometry.size)
        return _to_jpeg(pixels, STREAM_QUALITY)

    def _encode_snapshot(self, view: View) -> bytes:
        return self._display.snapshot(view.after, view.geometry)

    def _on_change(self) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        past, self.changed = self.changed, asyncio.Event()
        past.set()
