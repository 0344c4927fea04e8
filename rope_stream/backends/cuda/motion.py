"""Launches of motion.cu, and their memory. See `backends.motion`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rope_stream.backends.cuda.arguments import describe_planes
from rope_stream.backends.cuda.gpu import Gpu, Launch
from rope_stream.backends.geometry import CELL, SEARCH_DEPTH, PyramidLayout
from rope_stream.backends.interface import Motion
from rope_stream.backends.motion import PRODUCTS


class Search:
    def __init__(self, gpu: Gpu, geometry: PyramidLayout) -> None:
        self._gpu, self._geometry, (shapes, grids) = gpu, geometry, geometry.searches
        self._now, self._before = ([gpu.zeros(s, np.int16) for s in shapes] for _ in range(2))
        self._patches = [[gpu.zeros(g, np.int32) for _ in range(2)] for g in (*grids, (1, 1))]
        """The last stays zero, for the coarsest search to start from."""
        level, blocks = geometry.groups[0].levels[geometry.search_level], geometry.blocks[0].shape
        self._moved = gpu.zeros(level[1:], geometry.dtype)
        self._sums, self._refined = (
            [gpu.zeros(blocks, np.float32) for _ in range(count)] for count in (PRODUCTS, 4)
        )
        self.vectors = gpu.staging("vectors", [blocks] * 2, np.int32)
        self._measures = gpu.staging("errors and texture", [blocks] * 2, np.float32)

    def list_launches(self, now: Any, before: Any, weights: Any, tuning: Any) -> Iterator[Launch]:
        """Given the search's level of luma, `cubic_weights` and `SearchTuning`."""
        prepare, unused = self._gpu.prepare, [None] * (SEARCH_DEPTH - len(self._now))
        roots = describe_planes(*self._now, *unused, *self._before, *unused)
        yield prepare("take_roots", self._now[0].shape, now, before, roots, tuning)
        patches = [describe_planes(*pair) for pair in self._patches]
        for n in reversed(range(len(self._now))):
            grid, pair = self._patches[n][0].shape, (self._now[n], self._before[n])
            yield prepare("search_patches", grid, patches[n], patches[n + 1], *pair)
        yield prepare("move_by_patches", now.shape, self._moved, before, patches[0], weights)

        (errors, texture), cells = self._measures.parts, self._geometry.block_side // CELL
        sums, refined = describe_planes(*self._sums), describe_planes(*self._refined, texture)
        vectors, level = describe_planes(*self.vectors.parts), self._geometry.search_level
        yield prepare("multiply_slopes", errors.shape, sums, now, before, self._moved, cells)
        yield prepare("refine_blocks", errors.shape, refined, sums, patches[0], cells, tuning)
        yield prepare("choose_vectors", errors.shape, vectors, errors, refined, level, tuning)

    def send_down(self) -> None:
        self._gpu.send_down(self.vectors)
        self._gpu.send_down(self._measures)

    def read(self) -> Motion:
        errors, texture = self._gpu.read(self._measures)
        return Motion(self.vectors.pinned.reshape(2, *errors.shape), errors, texture)
