"""Kernels that fade chroma and apply the curves. See `backends.numpy.render`.

They go along the rows of chroma, and take with each sample the luma samples that share it.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rope_stream.backends.formulas import Fading, are_alike, fade_chroma
from rope_stream.backends.geometry import DITHER_SIDE
from rope_stream.backends.numba.runtime.jit import vector_kernel
from rope_stream.backends.numba.runtime.lanes import Lanes, count_up, interleave, where
from rope_stream.backends.numba.runtime.memory import WHOLE_RUN, Grid, Run, Span, loop, runs, when
from rope_stream.image.levels import Array
from rope_stream.image.picture import U16_CENTRE, U16_MAX, Picture
from rope_stream.image.transfer import KNOT_SCALE, KNOTS
from rope_stream.image.value import Weights, colour_difference_weights

RUN = 16
MEAN, EXTRA, U, V, SPREAD, PLACE, TABLE = range(7)
"""The scratch rows."""


@functools.cache
def list_box(subsampling: tuple[int, int]) -> tuple[tuple[int, ...], ...]:
    """The rows and columns of luma that share a chroma sample. Kernels unroll loops by them."""
    return tuple(tuple(range(1 << bits)) for bits in subsampling)


def describe_source(picture: Picture, fading: Fading | None) -> tuple[object, ...]:
    """The fields of `InputPlanes`."""
    encoding, (u, v) = picture.encoding, picture.chroma or (None, None)
    balancing = True if fading and fading.lamp_slope else None
    units = 1 << encoding.shift, encoding.black, colour_difference_weights(encoding)
    return picture.luma, u, v, *list_box(picture.subsampling), *units, fading, balancing, None


@functools.lru_cache(maxsize=16)
def locate_tiles(size: int, tiles: int) -> Array:
    """For each row or column, the first of the two tiles around it, and the second's weight."""
    places = np.arange(size + WHOLE_RUN, dtype=np.float32)
    position = ((places + 0.5) * (tiles / size) - 0.5).clip(0, tiles - 1)
    first = np.minimum(np.floor(position), tiles - 2)
    return np.array([first, position - first])


class InputPlanes(NamedTuple):
    luma: Grid
    u: Grid | None
    v: Grid | None
    rows: Sequence[object]
    columns: Sequence[object]
    """An item for each luma sample that shares a chroma sample. Only their number counts."""
    u16_per_code: Any
    black: Any
    weights: Weights
    fading: Fading | None
    balancing: object
    """None to leave white balance out."""
    floor: Grid | None
    """The least code of each luma sample in the rows at hand."""

    @property
    def width(self) -> Any:
        return (self.u or self.luma).width

    def read_luma(self, y: Any, x: Run) -> list[list[Any]]:
        """By row and column of the box that shares a chroma sample, in the lanes of chroma."""
        down, across = len(self.rows), len(self.columns)
        lines = [self.luma[down * y + row, x * across] for row in range(down)]
        if self.floor:
            floor = self.floor[x * across].astype(self.luma.dtype)
            lines = [np.maximum(line, floor) for line in lines]
        return [line.deal(across) for line in lines]

    def _find_colour(self, luma: list[Any], chroma: list[Any]) -> tuple[Any, Any, list[Any]]:
        """From codes, in 16-bit units: mean luma, max(R, G, B) less that, and faded chroma."""
        total = functools.reduce(np.add, luma).astype(np.float32)
        mean = total * (self.u16_per_code * (1 / len(luma))) - self.black
        if not chroma:
            return mean, 0 * mean, []
        u, v = (codes.astype(np.float32) * self.u16_per_code - U16_CENTRE for codes in chroma)
        if self.fading:
            u, v = fade_chroma(mean, u, v, self.fading, is_balancing=self.balancing is not None)
        (_, red_v), (green_u, green_v), (blue_u, _) = self.weights
        extra = np.maximum(np.maximum(red_v * v, blue_u * u), green_u * u + green_v * v)
        return mean, np.floor(extra + 0.5), [u, v]

    def find_colour(self, y: Any, floats: Grid) -> Iterator[tuple[Run, Any]]:
        """Fill the scratch rows, and yield each run with its max(R, G, B)."""
        for x in runs(self.width, RUN):
            luma = [part for row in self.read_luma(y, x) for part in row]
            codes = [plane[y, x] for plane in (self.u, self.v) if plane]
            mean, extra, chroma = self._find_colour(luma, codes)
            for row, faded in zip((U, V), chroma, strict=False):
                floats[row, x] = faded
            spread = functools.reduce(np.maximum, luma) - functools.reduce(np.minimum, luma)
            floats[MEAN, x], floats[EXTRA, x], floats[SPREAD, x] = mean, extra, spread
            yield x, mean + extra

    def sample_value(self, y: Any, columns: Lanes) -> Any:
        """max(R, G, B) at those columns of a row of chroma."""
        down, across = len(self.rows), len(self.columns)
        lines = [self.luma[down * y + row].take(columns * across, across) for row in range(down)]
        luma = [part for line in lines for part in line.deal(across)]
        chroma = [plane[y].take(columns) for plane in (self.u, self.v) if plane]
        mean, extra, _ = self._find_colour(luma, chroma)
        return mean + extra


class OutputPlanes(NamedTuple):
    luma: Grid
    u: Grid | None
    v: Grid | None
    shift: Any
    offsets: Grid
    """For rounding luma."""

    @property
    def code_per_u16(self) -> Any:
        return 1.0 / (1 << self.shift)

    def _round_down(self, codes: Any) -> Any:
        # With a constant limit, the CPU clips as it packs.
        top = 255 if self.luma.dtype == np.uint8 else U16_MAX >> self.shift
        return codes.astype(np.int32).clip(0, top)

    def read_rounding(self, source: InputPlanes, y: Any, count: int) -> list[list[Any]]:
        """For any run of that length, laid out as by `InputPlanes.read_luma`."""
        down, across = len(source.rows), len(source.columns)
        rows = (self.offsets[down * y + n & DITHER_SIDE - 1] for n in range(down))
        return [[row[Run(0, count * across)][n::across] for n in range(across)] for row in rows]

    def write_luma(
        self, source: InputPlanes, y: Any, x: Run, rounding: Any, find_gains: Callable[[Any], Any]
    ) -> None:
        """`find_gains` gets luma above black in the result's codes, a sample for each of chroma."""
        per_code, black = source.u16_per_code * self.code_per_u16, source.black * self.code_per_u16

        def amplify(part: Any, offsets: Any) -> Any:
            codes = part.astype(np.float32) * per_code
            amplified = np.maximum(codes - black, 0) * find_gains(codes - black) + codes
            return self._round_down(amplified + offsets).astype(self.luma.dtype)

        # Bottom first: where the last row stands in for those below it, its own codes win.
        for row, parts in reversed([*enumerate(source.read_luma(y, x))]):
            line = interleave(*map(amplify, parts, rounding[row]))
            self.luma[len(source.rows) * y + row, x * len(source.columns)] = line

    def write_chroma(self, floats: Grid, y: Any, x: Run, gain: Any) -> None:
        gain, to_code = gain * np.minimum(floats[EXTRA, x], 1) + 1, self.code_per_u16
        for plane, row in ((self.u, U), (self.v, V)):
            if plane:
                codes = floats[row, x] * gain * to_code + (U16_CENTRE * to_code + 0.5)
                plane[y, x] = self._round_down(codes)


@vector_kernel()
def widen_map(wide: Grid, cells: Grid, factor: Any, span: Span) -> None:
    """Linear between the cells' centres. What a run writes past one, the next overwrites."""
    half = factor >> 1
    for y in span.rows():
        row, out = cells[y], wide[y]
        for x in runs(factor, RUN):
            weights = ((count_up(RUN) + (x.start + half)).astype(np.float32) + 0.5) / factor - 0.5
            for cell in loop(-1, cells.width):
                left, right = (
                    row[(cell + n).clip(0, cells.width - 1)].astype("f4") for n in (0, 1)
                )
                out[x + (cell * factor + half)] = left + weights * (right - left)


class Floor(NamedTuple):
    wide: Grid
    """The floor under the rings, already as wide as chroma. It has no rows if there is none."""
    bits: Any
    """Of its cells."""

    def fill(self, source: InputPlanes, y: Any) -> None:
        """`InputPlanes.floor`, for that row of chroma."""
        assert source.floor
        place = (y + 0.5) * len(source.rows) * (1.0 / (1 << self.bits)) + 0.5
        below, across = place.astype(np.int64), len(source.columns)
        upper, lower, weight = self.wide[below - 1], self.wide[below], place - below
        for x in runs(where(self.wide.height > 0, source.width, 0), RUN):
            codes = (upper[x] + weight * (lower[x] - upper[x])) * (1.0 / source.u16_per_code)
            source.floor[x * across] = codes.astype(np.int32).astype(np.int16).repeat(across)


@vector_kernel(is_exact=False)
def find_max_rgb_minus_luma(out: Grid, source: InputPlanes, span: Span) -> None:
    for y in span.rows():
        for x, _ in source.find_colour(y, span.floats):
            out[y, x] = span.floats[EXTRA, x].astype(np.int32)


@vector_kernel(is_exact=False)
def render_one_curve(
    table: Grid, table_shift: Any, source: InputPlanes, result: OutputPlanes, span: Span
) -> None:
    """Each sample has its own entry of the table, as in the paper."""

    def look_up(value: Any) -> Any:
        places = (value * (1.0 / (1 << table_shift)) + 0.5).clip(0, U16_MAX >> table_shift)
        return table.take(places.astype(np.int32))

    def find_gains(extra: Any, luma: Any) -> Any:
        return look_up(luma * (1 << result.shift) + extra)

    for y in span.rows():
        rounding = result.read_rounding(source, y, RUN)
        for x, value in source.find_colour(y, span.floats):
            extra = span.floats[EXTRA, x]
            result.write_chroma(span.floats, y, x, look_up(value))
            result.write_luma(source, y, x, rounding, functools.partial(find_gains, extra))


@vector_kernel(is_exact=False)
def render_tiles(
    tiles: Grid,
    tile_rows: Grid,
    tile_columns: Grid,
    floor: Floor,
    source: InputPlanes,
    result: OutputPlanes,
    span: Span,
) -> None:
    """`tiles` are as `illumination.find_tile_gains` leaves them."""
    table, indices = span.floats[TABLE], span.integers
    across, u16_per_code = len(source.columns), 1 << result.shift
    source = source._replace(floor=span.samples[0])
    for x in runs(source.luma.width, RUN):
        span.samples[0, x] = 0

    def locate(value: Any, tile: Any) -> tuple[Any, Any]:
        """The place among the knots, and where in the table the gains around it begin."""
        place = np.minimum(np.sqrt(np.maximum(value, 0)) * KNOT_SCALE, KNOTS - 1.001)
        return place, (2 * np.floor(place) + tile * (2 * KNOTS)).astype(np.int32)

    def look_up(place: Any, starts: Sequence[Lanes], weight: Any) -> tuple[Any, Any]:
        """The gain, and its slope."""
        left, right, next_left, next_right = table.gather_four(starts)
        knot, lower = np.floor(place), left + weight * (right - left)
        rise = next_left + weight * (next_right - next_left) - lower
        return lower + (place - knot) * rise, rise / (knot * (2 / KNOT_SCALE**2) + KNOT_SCALE**-2)

    def render_run(y: Any, x: Run, rounding: Any) -> None:
        starts = [indices[x.start + n] for n in range(RUN)]
        gain, slope = look_up(span.floats[PLACE, x], starts, tile_columns[1, x])
        result.write_chroma(span.floats, y, x, gain)
        at_black, per_code = gain - slope * span.floats[MEAN, x], slope * u16_per_code
        result.write_luma(source, y, x, rounding, lambda luma: at_black + per_code * luma)

    def mend_edges(y: Any, x: Run) -> None:
        """Luma samples that differ from their neighbours get look-ups of their own."""
        is_shared = are_alike(span.floats[SPREAD, x] * source.u16_per_code, span.floats[MEAN, x])
        with when(is_shared.all() == 0):
            extra, tile, weight = span.floats[EXTRA, x], tile_columns[0, x], tile_columns[1, x]
            rows = [
                result.luma[len(source.rows) * y + n, x * across] for n in range(len(source.rows))
            ]

            def find_gains(luma: Any) -> Any:
                place, starts = locate(luma * u16_per_code + extra, tile)
                return look_up(place, starts.items(), weight)[0]

            result.write_luma(source, y, x, result.read_rounding(source, y, x.count), find_gains)
            for n, shared in reversed([*enumerate(rows)]):
                place = len(source.rows) * y + n, x * across
                result.luma[place] = where(is_shared.repeat(across), shared, result.luma[place])

    for y in span.rows():
        upper, down = tile_rows[0, y].astype(np.int64), tile_rows[1, y]
        for x in runs(tiles.width, 2 * RUN):
            table[x] = tiles[upper, x] + down * (tiles[upper + 1, x] - tiles[upper, x])
        floor.fill(source, y)
        for x, value in source.find_colour(y, span.floats):
            span.floats[PLACE, x], indices[x] = locate(value, tile_columns[0, x])
        rounding = result.read_rounding(source, y, RUN)
        for x in runs(source.width, RUN):
            render_run(y, x, rounding)
            for row in range(len(source.rows)):
                for plane in (source.luma, result.luma):
                    plane.prefetch(len(source.rows) * (y + 1) + row, x * across)
            for plane in filter(None, (source.u, source.v, result.u, result.v)):
                plane.prefetch(y + 1, x)
        if across * len(source.rows) > 1:
            for x in runs(source.width, RUN // 2):
                mend_edges(y, x)
