"""Bringing results to the host: straight into the caller's frame where possible."""

import math
import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from rope_stream.backends.cuda.gpu import Gpu, StagingBuffer, split
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture

MAX_LOANS = 16
"""Pinned memory cannot be swapped out. A caller who keeps more frames than this gets copies."""
SPARE_BYTES = 64
"""FFmpeg's vector code may read this far beyond a plane."""


class Results:
    def __init__(self, gpu: Gpu) -> None:
        self._gpu, self._loans = gpu, 0
        self._returned: list[Any] = []
        self._loan: tuple[Picture, Array] | None = None
        self._pending: tuple[StagingBuffer, Picture | None] | None = None

    def lend(self, like: Picture) -> Picture | None:
        """In pinned memory, which comes back once nothing refers to the planes."""
        shapes, dtype = [plane.shape for plane in like.planes], like.luma.dtype
        size = sum(map(math.prod, shapes))
        if not self._returned and self._loans < MAX_LOANS:
            with self._gpu.working():
                self._returned.append(self._gpu.pin(size * dtype.itemsize + SPARE_BYTES))
            self._loans += 1
        if not self._returned:
            return None
        memory = self._returned.pop()
        flat = np.frombuffer(memory, dtype, size)
        weakref.finalize(flat, self._returned.append, memory).atexit = False
        self._loan = replace(like, planes=tuple(split(flat, shapes))), flat
        return self._loan[0]

    def stage(self, result: Picture) -> StagingBuffer:
        """The device's memory to render into."""
        return self._gpu.staging("result", [p.shape for p in result.planes], result.luma.dtype)

    def send_down(self, staging: StagingBuffer, result: Picture) -> None:
        loan, self._loan = self._loan, None
        if loan and loan[0] is result:
            self._pending = staging._replace(pinned=loan[1]), None
        else:
            self._pending = staging, result
        self._gpu.send_down(self._pending[0])

    def finish(self) -> None:
        if not self._pending:
            return
        (staging, uncopied), self._pending = self._pending, None
        planes = tuple(self._gpu.read(staging))
        if uncopied:
            uncopied.copy_from(replace(uncopied, planes=planes))
