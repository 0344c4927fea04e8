"""The kernel that finds the floor under a codec's rings. See `numpy.render.find_floor`."""

import functools
import itertools

import numpy as np

from rope_stream.backends import formulas
from rope_stream.backends.formulas import Rings
from rope_stream.backends.medians import median_of_25
from rope_stream.backends.numba.runtime.jit import vector_kernel
from rope_stream.backends.numba.runtime.memory import Grid, Span, runs, when

RUN = 16


@vector_kernel()
def find_floor(floor: Grid, means: Grid, rings: Rings, span: Span) -> None:
    for y in span.rows():
        rows = {n: means[y + n] for n in range(-2, 3)}
        for x in runs(floor.width, RUN):
            around = [rows[m][x + n] for m, n in itertools.product(rows, rows)]
            beside = (rows[m][x + n] for m, n in itertools.product((-1, 0, 1), repeat=2))
            peak = functools.reduce(np.maximum, beside).astype(np.float32)
            lowest = functools.reduce(np.minimum, around).astype(np.float32)
            floor[y, x] = rings.black
            # The median is slow, so it is taken only around what may be a light.
            with when((peak - lowest <= rings.faint).all() == 0):
                median = median_of_25(around).astype(np.float32)
                floor[y, x] = formulas.find_floor(median, peak, rings).astype(np.int32)
