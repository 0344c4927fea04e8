"""The motion search, as far as all three back ends share it. It is written like `formulas`.

It runs on one level of luma's pyramid, and finds where each block of the new frame lies in the
running mean:

1. Patches are matched from coarse to fine, on the square roots of smaller copies. This
   is the search of DIS (Kroeger and others, 2016), with no order among the patches.
2. The mean is moved by their vectors, and one Lucas-Kanade step refines each block's.
3. A block takes the median of the vectors around it, if it then matches clearly better than at
   rest. So a fixed camera's picture is never blurred by resampling.

A vector is down and across, in 1 / 2**PHASE_BITS pixels.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rope_stream.backends.formulas import Floats, Samples, scale
from rope_stream.backends.geometry import PHASE_BITS, Q15, SEARCH_PATCH, SEARCH_STEPS, SUPPORT_REACH

ROOT_SCALE = 240.0
"""Roots then fit in 12 bits, and a patch's sums of their products in 32."""
ROOT_OFFSET = 4.0
"""Levels added before the root, so that noise near black is not amplified."""
PATCH_DAMPING = 9.0
"""A patch moves little unless the mean square of its roots' slope exceeds this."""
MAX_PATCH_STEP = 3.0
MAX_BLOCK_STEP = 1.0
"""In pixels. A slope says nothing about what lies further off."""
PHASES = float(1 << PHASE_BITS)
PRODUCTS = 7
"""Of a block's slopes and errors: yy, xy, xx, yt, xt and tt, and then tt with no motion."""


class SearchTuning(NamedTuple):
    """Errors are mean squares, in levels²."""

    black: Floats
    """In samples."""
    levels_per_sample: Floats
    damping: Floats
    """A block is refined little unless the mean square of its slope exceeds this."""
    min_error: Floats
    """Added to every error."""
    alone: Floats
    """A block moves if that leaves under this fraction of the error pooled with its neighbours."""
    together: Floats
    """The same fraction, for a block among others that move."""
    own_allowance: Floats
    """A block's own error is less certain than the pooled one, so it may be this much higher."""


def take_root(samples: Floats, search: SearchTuning) -> Floats:
    """On this scale noise is even, and a lamp does not outweigh all else."""
    levels = np.maximum(samples - search.black, 0) * search.levels_per_sample
    return np.sqrt(levels + ROOT_OFFSET) * ROOT_SCALE


def shift_between(first: Samples, second: Samples, vector: Any) -> Samples:
    """That far from one sample to the next, less the vector's whole pixels."""
    return first + scale(second - first, (vector & (1 << PHASE_BITS) - 1) * (Q15 >> PHASE_BITS))


def covary(products: Floats, first: Floats, second: Floats) -> Floats:
    """A patch's covariance, from its sums. Without its mean, it matches in any light."""
    return (products - first * second * SEARCH_PATCH**-2) * SEARCH_PATCH**-2


def _solve_step(
    yy: Floats, xy: Floats, xx: Floats, yt: Floats, xt: Floats, damping: Floats, most: float
) -> tuple[Floats, Floats]:
    """The shift in pixels that best explains an error t by the slopes y and x."""
    yy, xx = yy + damping, xx + damping
    determinant = np.maximum(xx * yy - xy * xy, damping * damping)
    down, across = (xx * yt - xy * xt) / determinant, (yy * xt - xy * yt) / determinant
    return np.minimum(np.maximum(down, -most), most), np.minimum(np.maximum(across, -most), most)


def step_patch(yy: Floats, xy: Floats, xx: Floats, yt: Floats, xt: Floats) -> tuple[Floats, Floats]:
    """What to add to its vector, once rounded towards zero."""
    down, across = _solve_step(yy, xy, xx, yt, xt, PATCH_DAMPING, MAX_PATCH_STEP)
    return down * PHASES, across * PHASES


class Match(NamedTuple):
    """How a patch fits the running mean at one vector."""

    down: Any
    across: Any
    yt: Floats
    xt: Floats
    error: Floats


def find_best_match(
    parents: Sequence[tuple[Any, Any]],
    match: Callable[[Any, Any], Match],
    slopes: Sequence[Floats],
    where: Callable[[Any, Any, Any], Any],
) -> Match:
    """The best of the parents' vectors, and then Gauss-Newton steps for as long as they help.

    `slopes` are the patch's yy, xy and xx. motion.cu has the same by hand.
    """

    def choose(old: Match, new: Match) -> Match:
        is_better = new.error < old.error
        return Match(*(where(is_better, *pair) for pair in zip(new, old, strict=True)))

    best = match(*parents[0])
    for vector in parents[1:]:
        best = choose(best, match(*vector))
    for _ in range(SEARCH_STEPS):
        yy, xy, xx = slopes
        down, across = (step.astype(np.int32) for step in step_patch(yy, xy, xx, best.yt, best.xt))
        best = choose(best, match(best.down + down, best.across + across))
    return best


def refine_block(
    own: Sequence[Floats], pooled: Sequence[Floats], pixels: Floats, search: SearchTuning
) -> tuple[Floats, ...]:
    """From the sums of its PRODUCTS over that many pixels: alone, and pooled with its neighbours'.

    Gives what to add to its vector, its error then and at rest, and its slope's mean square.
    """
    unit = search.levels_per_sample * search.levels_per_sample / pixels
    yy, xy, xx, yt, xt, tt, at_rest = (pooled[n] * unit for n in range(PRODUCTS))
    y, x = _solve_step(yy, xy, xx, yt, xt, search.damping, MAX_BLOCK_STEP)
    error = tt - np.minimum(y * yt + x * xt, tt) + search.min_error
    at_rest, texture = at_rest + search.min_error, xx + yy
    # An edge that moves outweighs a faint background beside it, and must not drag that along.
    yy, xy, xx, yt, xt, tt, own_at_rest = (own[n] * unit for n in range(PRODUCTS))
    own_error = tt + y * (y * yy + 2 * (x * xy - yt)) + x * (x * xx - 2 * xt) + search.min_error
    least = at_rest * own_error / (search.own_allowance * (own_at_rest + search.min_error))
    return y * PHASES, x * PHASES, np.maximum(error, least), at_rest, texture


def is_moving(error: Floats, at_rest: Floats, support: Floats, search: SearchTuning) -> Any:
    """`support` counts the blocks within SUPPORT_REACH that would move even alone."""
    fraction = support * (2 * SUPPORT_REACH + 1) ** -2
    return error < (search.alone + (search.together - search.alone) * fraction) * at_rest
