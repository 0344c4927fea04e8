"""Turning a source's views into JPEGs: once for all viewers, and only while there are any."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import cv2
import numpy as np

from rope_stream.media.frames.display import Display, fit, write_notice
from rope_stream.media.frames.geometry import Size
from rope_stream.pipeline.live.monitor import Monitor, View

IDLE_S = 0.5
LARGEST_PAIR = (1280, 1280)
PAIR_QUALITY, STREAM_QUALITY, FULL_PAIR_QUALITY = 80, 88, 95


def to_jpeg(pixels: np.ndarray, quality: int) -> bytes:
    return cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


class Broadcast:
    """Used from the event loop. Encoding runs on a separate thread."""

    def __init__(self, monitor: Monitor, largest_pair: Size = LARGEST_PAIR) -> None:
        self.monitor, self._largest_pair = monitor, largest_pair
        self._loop = asyncio.get_running_loop()
        self._worker, self._display = ThreadPoolExecutor(1, "rope-stream"), Display()
        self._made: dict[object, tuple[View, asyncio.Future[bytes]]] = {}
        self.changed = asyncio.Event()
        """Set and replaced at each change. Read it before reading the monitor, to miss none."""
        self.viewers = 0
        """Those who wait for changes. With none, a new frame does not even wake the loop."""
        monitor.listen(self._on_change)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    @contextmanager
    def viewing(self) -> Iterator[None]:
        self.viewers += 1
        try:
            yield
        finally:
            self.viewers -= 1

    async def wait(self, changed: asyncio.Event) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), IDLE_S)

    async def pair(self, view: View) -> bytes:
        """The original above the result, so that the page can wipe between them by itself."""
        return await self._make(view, self._encode_pair)

    async def full_pair(self, view: View) -> bytes:
        return await self._make(view, self._encode_full_pair)

    async def result(self, view: View) -> bytes:
        return await self._make(view, self._encode_result)

    async def stale_result(self, view: View) -> bytes:
        return await self._make(view, self._encode_stale)

    async def snapshot(self, view: View) -> bytes:
        return await self._make(view, self._encode_snapshot)

    async def _make(self, view: View, encode: Callable[[View], bytes]) -> bytes:
        if encode not in self._made or self._made[encode][0] is not view:
            self._made[encode] = view, self._loop.run_in_executor(self._worker, encode, view)
        # Shielded, since a viewer who leaves must not cancel what the others wait for.
        return await asyncio.shield(self._made[encode][1])

    def _encode_pair(self, view: View) -> bytes:
        size = min(view.geometry.size, fit(view.geometry.size, self._largest_pair))
        return to_jpeg(self._stack(view, size), PAIR_QUALITY)

    def _encode_full_pair(self, view: View) -> bytes:
        return to_jpeg(self._stack(view, view.geometry.size), FULL_PAIR_QUALITY)

    def _stack(self, view: View, size: Size) -> np.ndarray:
        return np.vstack(
            [self._display.render(f, view.geometry, size) for f in (view.before, view.after)]
        )

    def _encode_result(self, view: View) -> bytes:
        pixels = self._display.render(view.after, view.geometry, view.geometry.size)
        return to_jpeg(pixels, STREAM_QUALITY)

    def _encode_stale(self, view: View) -> bytes:
        """Dimmed and labelled, since a player shows nothing of a stream but its pictures."""
        pixels = self._display.render(view.after, view.geometry, view.geometry.size) // 4
        write_notice(pixels, "NO SIGNAL", f"since {self.monitor.describe()['last_frame']}")
        return to_jpeg(pixels, STREAM_QUALITY)

    def _encode_snapshot(self, view: View) -> bytes:
        return self._display.snapshot(view.after, view.geometry)

    def _on_change(self) -> None:
        if self.viewers:
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        past, self.changed = self.changed, asyncio.Event()
        past.set()
