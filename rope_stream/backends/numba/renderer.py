"""The buffers and the order of the kernels that render a scene."""

import numpy as np

from rope_stream.backends.geometry import (
    BINS,
    locate_tile_samples,
    plan_surroundings,
    plan_tiles,
    rounding_offsets,
)
from rope_stream.backends.interface import ToneMap
from rope_stream.backends.numba import illumination, render, rings
from rope_stream.backends.numba.runtime.cores import Call, Cores, Step
from rope_stream.backends.numba.runtime.memory import WHOLE_RUN, Packed, make_padded
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture
from rope_stream.image.transfer import KNOTS


class Renderer:
    """For scenes of one size, and tone maps that differ only in their gains."""

    def __init__(self, cores: Cores, scene: Picture, first: ToneMap, means: Array) -> None:
        """`means` will hold the thumbnail of each scene's `Measurement`."""
        self._cores, self._first = cores, first
        self._gains = np.empty(first.gain_lut.shape, np.float32)
        self._offsets = Packed(rounding_offsets(first.dither, WHOLE_RUN))
        self._rows, self._samples = len(scene.planes[-1]), scene.luma.size
        self._counting: Step | None = None
        self._calls: list[Call] = []
        if first.likeness is None:
            self._kernel, self._table = render.render_one_curve, Packed(self._gains, first.shift)
        else:
            self._kernel = render.render_tiles
            self._table = Packed(*self._plan_tiles(scene), *self._plan_floor(scene, means))

    def _plan_tiles(self, scene: Picture) -> tuple[Array, ...]:
        """Returns the first arguments of `render_tiles`."""
        grid, shape = plan_tiles(*scene.luma.shape), scene.planes[-1].shape
        (rows, columns), work = grid, self._samples // 8
        self._cores.reserve(2 * KNOTS * columns)
        counts = make_padded((rows, columns * BINS), np.float32)
        tiles = make_padded((rows, (columns - 1) * 2 * KNOTS), np.float32)
        counting = Packed(counts, *map(locate_tile_samples, shape, grid))
        self._counting = Step(illumination.count_levels, rows, work, (counting,))
        self._add(
            Step(
                illumination.find_tile_gains,
                rows,
                work,
                (tiles, counts, self._first.likeness, self._gains),
            )
        )
        return tiles, *map(render.locate_tiles, shape, grid)

    def _plan_floor(self, scene: Picture, means: Array) -> tuple[Array, int]:
        """Returns the fields of `render.Floor`."""
        (height, width), (bits, _) = plan_surroundings(*scene.luma.shape)
        factor = 1 << bits - scene.subsampling[1]
        wide = make_padded((height, width * factor), np.float32)
        if not self._first.rings:
            return wide[:0], bits
        floor = make_padded((height, width), np.uint16)
        self._add(
            Step(rings.find_floor, height, 8 * floor.size, (floor, means, *self._first.rings))
        )
        self._add(Step(render.widen_map, height, wide.size, (wide, floor, factor)))
        return wide, bits

    def _add(self, step: Step) -> None:
        self._calls.append(self._cores.prepare(step))

    def serves(self, tone_map: ToneMap) -> bool:
        return tone_map.is_like(self._first)

    def prepare(
        self, source: Packed, tone_map: ToneMap, targets: list[Array], shift: int
    ) -> list[Call]:
        """`source` has the fields of `InputPlanes`. `shift` is that of the targets' encoding."""
        self._gains[...], calls = tone_map.gain_lut, self._calls.copy()
        if self._counting:
            kernel, rows, work, arguments = self._counting
            calls.insert(0, self._cores.prepare(Step(kernel, rows, work, (*arguments, source))))
        arguments = self._table, source, *[*targets, None, None][:3], shift, self._offsets
        return [
            *calls,
            self._cores.prepare(Step(self._kernel, self._rows, self._samples, arguments)),
        ]
