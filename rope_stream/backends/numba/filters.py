"""The temporal and spatial filters' kernels, for one band. See `backends.numpy.history`.

Each goes down the rows of cells. It measures a row's samples, finds its cells' gains, and applies
them, with what lies between in scratch rows that stay in the cache.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rope_stream.backends import formulas
from rope_stream.backends.formulas import BandTuning
from rope_stream.backends.geometry import CELL, Q15
from rope_stream.backends.numba.pyramid import (
    RUN,
    WIDE_EDGE,
    Codes,
    add_halves,
    heighten,
    prefetch_cells,
    prefetch_level,
    read_cells,
    read_rows,
    repeat_cell_edges,
    sum_half_cells,
    upsample,
    widen,
    write_cells,
)
from rope_stream.backends.numba.runtime.jit import vector_kernel
from rope_stream.backends.numba.runtime.lanes import compilation, count_up, fill, sum_pairs, where
from rope_stream.backends.numba.runtime.memory import Grid, Run, Span, Strips, loop, runs, when

CELL_RUN = 16
SUBBANDS = 4
# Where things lie in the scratch rows. Those of a ring take turns, by the row of cells.
GAINS, DETAIL_RING = 4, 8
ENERGY_RING, HALF_CELLS = 0, 4 * SUBBANDS


def _spread_gains(gains: Any, side: int = CELL) -> Any:
    """In Q15, at each sample of their cells."""
    words = (gains * (Q15 - 1)).astype(np.int32)
    return ((words & 0xFFFF) | (words << 16)).repeat(side // 2).view(np.int16)


def _find_residual(new: Sequence[Any], mean: Sequence[Any]) -> list[Any]:
    lowest = -np.iinfo(new[0].dtype).max
    return [np.maximum(row, lowest) for row in map(formulas.subtract_saturating, new, mean)]


@vector_kernel()
def probe_band(
    probes: Grid,
    mean: Grid,
    level: Grid | Codes,
    coarser: Grid,
    gains: Grid,
    tunings: Grid,
    places: Grid,
    span: Span,
) -> None:
    for plane in loop(0, mean.shape[0]):
        unit = tunings[plane].read_fields(BandTuning).energy_unit
        for probe in span.rows():
            top, cells = places[0, probe], Run(places[1, probe], 2)
            ahead = np.minimum(probe + 2, places.width - 1)
            for grid, n in itertools.product((mean, level), range(2)):
                prefetch_level(grid, plane, places[0, ahead] + n, Run(places[1, ahead] * CELL, 1))
            found = []
            for y in (top, top + 1):
                x = cells * CELL
                old, new = (read_rows(one, plane, CELL * y)(x) for one in (mean, level))
                smooth = heighten(widen(coarser[plane, 2 * y + n], x) for n in (-1, 0, 1, 2))
                new = [*map(np.subtract, new, smooth)]
                energies = (
                    add_halves(sum_half_cells(a, a)) for a in (_find_residual(new, old), old)
                )
                found.append([*(sums * unit for sums in energies), gains[plane, y, cells]])
            for kind, (upper, lower) in enumerate(zip(*found, strict=True)):
                probes[kind, plane, Run(probe, 1)] = add_halves(upper + lower) * 0.25


@vector_kernel()
def merge_band(
    mean: Grid,
    level: Grid | Codes,
    coarser: Grid,
    gains: Grid,
    finer_gains: Grid,
    changes: Grid,
    coarser_changes: Grid,
    luma_changes: Grid,
    subsampling: Any,
    noise: Grid,
    row_bits: Any,
    variances: Grid,
    tunings: Grid,
    nudges: Grid,
    span: Span,
) -> None:
    (down, across), nudge = subsampling, nudges[0]
    for plane in loop(0, mean.shape[0]):
        tuning, variance = tunings[plane].read_fields(BandTuning), variances[plane, 0]
        own, half_cells, kept = mean[plane], span.floats[HALF_CELLS], span.samples[GAINS]
        residuals = Strips(span.samples[DETAIL_RING], CELL)
        for y in span.rows():
            smooth, read = upsample(coarser[plane], y, span), read_rows(level, plane, CELL * y)
            for x in runs(own.width, RUN):
                new = [*map(np.subtract, read(x), smooth(x))]
                residual = _find_residual(new, read_cells(own, y, x))
                half_cells[x // 2] = sum_half_cells(residual, residual)
                write_cells(own, y, x, new)
                residuals.write(x, residual)
            for x in runs(gains.width, CELL_RUN):
                energy, gain = (
                    add_halves(half_cells[x * 2]) * tuning.energy_unit,
                    gains[plane, y, x],
                )
                local = variance * noise[plane, y >> row_bits, x]
                finer = np.maximum(*(finer_gains[plane, 2 * y + n, x * 2] for n in range(2)))
                finer = np.maximum(finer[::2], finer[1::2])
                change = formulas.find_change(energy, local, gain, finer, tuning)
                above = coarser_changes[plane, y >> 1, x // 2].repeat(2)
                luma = luma_changes[0, (y << down) >> across, x]
                gain = formulas.update_kalman_gain(gain, change, above, luma, tuning)
                gains[plane, y, x], changes[plane, y, x] = gain, change
                kept[x * CELL] = _spread_gains(1 - gain)
                for half in (0, RUN):
                    prefetch_level(level, plane, y + 1, x * CELL + half)
            for x in runs(own.width, RUN):
                pairs = zip(read_cells(own, y, x), residuals.read(x), strict=True)
                write_cells(own, y, x, [formulas.blend(*pair, kept[x], nudge) for pair in pairs])
                prefetch_cells(own, y + 1, x)
            repeat_cell_edges(own, y)
            gains[plane, y].repeat_edges(gains.width, CELL)


class Band(NamedTuple):
    """One band of one plane, as the spatial filter sees it."""

    out: Grid
    mean: Grid
    coarser: Grid
    """The next coarser level of the result."""
    kalman_gains: Grid
    noise: Grid
    flatness: Grid
    row_bits: Any
    """A row of those two serves 2**this rows of cells."""
    tuning: Grid

    def read_noise(self, y: Any, x: Run) -> tuple[Any, Any]:
        """The fraction of the noise that is left, and the flatness."""
        row = y >> self.row_bits
        return self.kalman_gains[y, x] * self.noise[row, x], self.flatness[row, x]


def _store_energies(floats: Grid, y: Any, count: int, width: Any, unit: Any) -> None:
    """From the half cells that were just summed into the ring, already pooled across."""
    for n in loop(0, count):
        half_cells, energies = floats[HALF_CELLS + n], floats[ENERGY_RING + SUBBANDS * (y & 3) + n]
        for x in runs(width, CELL_RUN):
            half_cells[x] = add_halves(half_cells[x * 2]) * unit
        half_cells.repeat_edges(width)
        for x in runs(width, CELL_RUN):
            energies[x] = formulas.pool(half_cells[x - 1], half_cells[x], half_cells[x + 1])


def _pool_energies(floats: Grid, y: Any, count: int, height: Any, x: Run) -> tuple[Any, ...]:
    starts = [ENERGY_RING + SUBBANDS * ((y + n).clip(0, height - 1) & 3) for n in (-1, 0, 1)]
    return tuple(formulas.pool(*(floats[s + n, x] for s in starts)) for n in range(count))


def _measuring_ahead(span: Span, height: Any, measure: Callable[[Any], None]) -> Iterator[Any]:
    """Each row of cells, once it and the rows on either side of it have been measured."""
    for y in loop(np.maximum(span.first - 1, 0), span.end + 1):
        with when(y < height):
            measure(y)
        with when(y > span.first):
            yield y - 1


def _keep_subbands(samples: Grid, y: Any) -> Strips:
    return Strips(samples[DETAIL_RING + SUBBANDS * CELL * (y & 1)], SUBBANDS * CELL)


def _split_subbands(band: Grid, y: Any, x: Run) -> list[list[Any]]:
    rows = [band[CELL * y + n] for n in range(-1, CELL + 1)]
    highs = [formulas.sharpen(row[x - 1], row[x], row[x + 1]) for row in rows]
    lows = [row[x] - high for row, high in zip(rows, highs, strict=True)]
    down, diagonal = ([formulas.sharpen(*p[n : n + 3]) for n in range(CELL)] for p in (lows, highs))
    return [
        [*map(np.subtract, lows[1:], down)],
        [*map(np.subtract, highs[1:], diagonal)],
        down,
        diagonal,
    ]


@vector_kernel()
def shrink_luma_band(
    own: Band,
    wiener_gains: Grid,
    coarser_gains: Grid,
    span: Span,
) -> None:
    """`wiener_gains` are kept for the next finer band, unless the array has only one row."""
    band, tuning, (height, width) = (
        own.mean,
        own.tuning.read_fields(BandTuning),
        own.kalman_gains.shape,
    )

    # With two registers for each of its many rows, this kernel would have to spill them.
    run = RUN if "avx512bw" in compilation.get().features else RUN // 2

    def measure(y: Any) -> None:
        for x in runs(band.width, run):
            subbands = _split_subbands(band, y, x)
            _keep_subbands(span.samples, y).write(x, (row for rows in subbands for row in rows))
            for n, subband in enumerate(subbands):
                span.floats[HALF_CELLS + n, x // 2] = sum_half_cells(subband, subband)
            prefetch_cells(band, y + 1, x)
            prefetch_cells(own.out, y - 1, x)
        _store_energies(span.floats, y, SUBBANDS, width, tuning.energy_unit)

    def gather(y: Any, x: Run, *, has_seams: bool) -> list[Any]:
        rows = enumerate(_keep_subbands(span.samples, y).read(x))
        parts = [formulas.scale(row, span.samples[GAINS + n // CELL, x]) for n, row in rows]
        broad, across, down, diagonal = (parts[n : n + CELL] for n in range(0, len(parts), CELL))
        if has_seams:
            weight, limit = (
                fill(n, band.dtype, run) for n in (tuning.seam_weight, tuning.seam_limit)
            )
            at_seams = where((count_up(run) + 1) & CELL - 1 < 2, weight, 0)
            across = [formulas.soften(row, at_seams, limit) for row in across]
            down[0], down[-1] = (formulas.soften(down[n], weight, limit) for n in (0, -1))
        return [(a + b) + (c + d) for a, b, c, d in zip(broad, across, down, diagonal, strict=True)]

    for y in _measuring_ahead(span, height, measure):
        for x in runs(width, CELL_RUN):
            energies = _pool_energies(span.floats, y, SUBBANDS, height, x)
            above = tuple(coarser_gains[n, y >> 1, x // 2].repeat(2) for n in range(3))
            gains = formulas.find_subband_gains(energies, above, *own.read_noise(y, x), tuning)
            for n, gain in enumerate(gains):
                span.samples[GAINS + n, x * CELL] = _spread_gains(gain)
            with when(wiener_gains.height > 1):
                for n in range(3):
                    wiener_gains[n, y, x] = gains[n]
        smooth = upsample(own.coarser, y, span)
        for has_seams in (False, True):
            with when((tuning.seam_weight > 0) == has_seams):
                for x in runs(band.width, run):
                    details = gather(y, x, has_seams=has_seams)
                    write_cells(own.out, y, x, map(formulas.add_detail, smooth(x), details))
        repeat_cell_edges(own.out, y, WIDE_EDGE)


@vector_kernel()
def restore_specks(
    level: Grid,
    source: Codes,
    noise: Grid,
    row_bits: Any,
    variance: Grid,
    fields: Grid,
    span: Span,
) -> None:
    """The span is of pairs of rows."""
    tuning = fields.read_fields(BandTuning)
    for y in span.rows():
        read = read_rows(source, 0, 2 * y, 2)
        for x in runs(level.width, RUN):
            old = [level[2 * y + n, x] for n in range(2)]
            for grid, n in itertools.product((level, source.planes[0]), (2, 3)):
                grid.prefetch(2 * y + n, x)
            removed = [*map(formulas.subtract_saturating, read(x), old)]
            pairs = formulas.quarter(removed[0]) + formulas.quarter(removed[1])
            local = (variance[0] * noise[y >> 1 + row_bits, x // CELL]).repeat(2)
            weights = formulas.weigh_speck(
                sum_pairs(pairs, fill(1, level.dtype, RUN)), local, tuning
            )
            with when((weights <= 0).all() == 0):
                for n in range(2):
                    restored = formulas.scale(removed[n], _spread_gains(weights, 2))
                    level[2 * y + n, x] = formulas.add_detail(old[n], restored)


@vector_kernel()
def shrink_chroma_band(
    own: Band,
    guide: Grid,
    span: Span,
) -> None:
    band, tuning, (height, width) = (
        own.mean,
        own.tuning.read_fields(BandTuning),
        own.kalman_gains.shape,
    )

    def measure(y: Any) -> None:
        for x in runs(band.width, RUN):
            chroma, luma = read_cells(band, y, x), read_cells(guide, y, x)
            for n, pair in enumerate(((chroma, chroma), (chroma, luma), (luma, luma))):
                span.floats[HALF_CELLS + n, x // 2] = sum_half_cells(*pair)
            prefetch_cells(band, y + 1, x)
            prefetch_cells(guide, y + 1, x)
            prefetch_cells(own.out, y - 1, x)
        _store_energies(span.floats, y, 3, width, tuning.energy_unit)

    for y in _measuring_ahead(span, height, measure):
        for x in runs(width, CELL_RUN):
            energy, shared, guide_energy = _pool_energies(span.floats, y, 3, height, x)
            left, flat = own.read_noise(y, x)
            gains = formulas.find_guided_gains(energy, shared, guide_energy, left, flat, tuning)
            for n, gain in enumerate(gains):
                span.samples[GAINS + n, x * CELL] = _spread_gains(gain)
        smooth = upsample(own.coarser, y, span)
        for x in runs(band.width, RUN):
            parts = (
                [
                    formulas.scale(row, span.samples[GAINS + n, x])
                    for row in read_cells(source, y, x)
                ]
                for n, source in enumerate((band, guide))
            )
            details = map(formulas.add_saturating, *parts)
            write_cells(own.out, y, x, map(formulas.add_detail, smooth(x), details))
        repeat_cell_edges(own.out, y)
