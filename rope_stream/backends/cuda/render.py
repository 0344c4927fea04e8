"""Launches of tiles.cu and render.cu."""

from typing import Any

import numpy as np

from rope_stream.backends.cuda.arguments import describe_planes
from rope_stream.backends.cuda.gpu import Gpu, Launch
from rope_stream.backends.geometry import (
    BINS,
    DITHER_SIDE,
    TILE_SAMPLES,
    TILE_TAPS,
    plan_surroundings,
    plan_tiles,
    rounding_offsets,
)
from rope_stream.backends.interface import ToneMap
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import KNOTS


class Renderer:
    """The launches for scenes of one size, and tone maps that differ only in their gains."""

    def __init__(self, gpu: Gpu, scene: Picture, first: ToneMap, means: Any) -> None:
        """`means` will hold the thumbnail of each scene's `Measurement`."""
        self._gpu, self._first, shape = gpu, first, scene.luma.shape
        [gains] = gpu.staging("tone", [first.gain_lut.shape], np.float32).parts
        [offsets] = gpu.upload("offsets", [rounding_offsets(first.dither, DITHER_SIDE)])
        (cells, (bits, _)), rows, columns = plan_surroundings(*shape), 0, 0
        self._launches: list[Launch] = []
        floor = None
        if first.likeness is not None:
            rows, columns = plan_tiles(*shape)
            gains = self._plan_tiles(rows, columns, gains, first.likeness)
        if first.rings:
            floor = gpu.buffer("floor", cells, np.uint16)
            [rings] = gpu.upload("rings", [np.array(first.rings, np.float32)])
            self._launches.append(gpu.prepare("find_floors", cells, floor, means, rings))
        tone = gains, rows, columns, first.shift, offsets, describe_planes(floor), bits
        self._rendering = gpu.prepare("render", scene.planes[-1].shape, *tone)

    def _plan_tiles(self, rows: int, columns: int, table: Any, likeness: Array) -> Any:
        """Returns the tiles' gains."""
        gpu, samples = self._gpu, (rows * TILE_SAMPLES, columns * TILE_SAMPLES)
        [taps] = gpu.upload("tile taps", [np.array(TILE_TAPS, np.int32)])
        self._counts = gpu.buffer("tile counts", (rows, columns * BINS), np.int32)
        self._counting = gpu.prepare("count_levels", samples, taps, self._counts)
        gains = gpu.buffer("tile gains", (rows * columns * KNOTS,))
        arguments = self._counts, *gpu.upload("likeness", [*likeness]), table, gains
        self._launches.append(gpu.prepare("find_tile_gains", (rows, columns), *arguments))
        return gains

    def serves(self, tone_map: ToneMap) -> bool:
        return tone_map.is_like(self._first)

    def render(self, source: Array, tone_map: ToneMap, target: Array) -> None:
        """The pictures are as `describe_picture` gives them."""
        gpu = self._gpu
        gpu.upload("tone", [tone_map.gain_lut])
        if tone_map.likeness is not None:
            gpu.clear(self._counts)
            gpu.run(self._counting.on(source))
        for launch in (*self._launches, self._rendering.on(source, target)):
            gpu.run(launch)
