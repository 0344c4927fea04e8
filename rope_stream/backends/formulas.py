"""The arithmetic on one sample or one cell, written once for all three back ends.

Each function runs on NumPy arrays as it stands. The Numba back end traces it into vector code, and
the CUDA back end prints it as C++. So it may use only operators and the few ufuncs seen here, and
all three round alike: the denoiser's results are the same to the bit.
"""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from rope_stream.backends.geometry import CELL, Q15

Samples = Any
"""A pyramid's values, in fixed point."""
Floats = Any

NO_HISTORY = 2.0**40
"""Process noise that makes every Kalman gain exactly 1."""


class BandTuning(NamedTuple):
    """What the filters need to know of one band of one plane. Energies are in levels²."""

    energy_unit: Floats
    """Turns a cell's sum of squared samples into its energy."""
    ceiling: Floats
    """The most that the probes may read as noise, judged from the flattest areas."""
    coarseness: Floats
    """The most that they may read, as a multiple of the next finer band's reading."""
    correction: Floats
    """Turns their reading into the noise's variance."""
    least_variance: Floats
    most_variance: Floats
    allowance: Floats
    faint_energy: Floats
    """A residual of up to this energy may be a codec's doing."""
    faint_change: Floats
    """The most change that such a residual counts as."""
    release: Floats
    """How fast `faint_energy` falls as the finer band's Kalman gain rises above what it allows."""
    change_weight: Floats
    coarser_weight: Floats
    luma_weight: Floats
    process_noise: Floats
    broad_noise: Floats
    """The energy at which detail is halved, for a Kalman gain of 1. Chroma has only this one."""
    oriented_noise: Floats
    diagonal_noise: Floats
    contour_energy: Floats
    """Added to each of the three noise energies where a block is flat."""
    isolation: Floats
    guide_weight: Floats
    seam_weight: Floats
    seam_limit: Floats
    """In Q15 and in samples: see `soften`."""
    speck_energy: Floats
    """In units of the band's variance: see `weigh_speck`. Infinite if nothing is given back."""


class Fading(NamedTuple):
    """How chroma is corrected before the gain. All is in 16-bit units."""

    u_black: Floats
    v_black: Floats
    luma_weight: Floats
    chroma_weight: Floats
    toe: Floats
    faded: Floats
    """The weight of the corrected chroma in the result."""
    untouched: Floats
    """The weight of the original chroma."""
    purple: Floats
    """This much of what U and V both have is an error too."""
    green: Floats
    """What the camera has taken from both U and V. Near black it had less to take."""
    max_blue: Floats
    """The most U for each unit of luma, which is counted from `toe` below black."""
    max_yellow: Floats
    """The most negative U, in the same unit."""
    vivid: Floats
    """U of twice this is a coloured light, and is kept whatever its luma."""
    u_cast: Floats
    v_cast: Floats
    """The light's chroma for each unit of luma."""
    lamp_luma: Floats
    lamp_slope: Floats
    """White balance fades out at this rate, to nothing at `lamp_luma`. At 0 there is none."""


class Rings(NamedTuple):
    """Where a codec's dark rings are filled. All is in 16-bit units."""

    black: Floats
    faint: Floats
    """A cell that is no further than this above its surroundings is no light."""
    bright: Floats
    """One that is this far above them counts fully as a light."""
    deep: Floats
    """Rings are filled fully where the surroundings are darker than this."""
    shallow: Floats
    """They are left alone from this level on, where the curve is too flat to show them."""


@singledispatch
def scale(samples: Samples, gain: Any) -> Samples:
    """Times a gain in Q15, and rounded. It is one instruction on x86 and on ARM."""
    wide = samples.astype(f"i{2 * samples.itemsize}")
    return ((wide * gain + Q15 // 2) >> 15).astype(samples.dtype)


def _saturate(wide: Samples, like: Samples) -> Samples:
    limits = np.iinfo(like.dtype)
    return wide.clip(limits.min, limits.max).astype(like.dtype)


@singledispatch
def add_saturating(first: Samples, second: Samples) -> Samples:
    return _saturate(first.astype(f"i{2 * first.itemsize}") + second, first)


@singledispatch
def subtract_saturating(first: Samples, second: Samples) -> Samples:
    return _saturate(first.astype(f"i{2 * first.itemsize}") - second, first)


@singledispatch
def average(first: Samples, second: Samples) -> Samples:
    """Of samples that are not negative, rounded down."""
    return (first & second) + ((first ^ second) >> 1)


def quarter(samples: Samples) -> Samples:
    return scale(samples, Q15 // 4)


def add_detail(level: Samples, detail: Samples) -> Samples:
    return np.maximum(add_saturating(level, detail), 0)


def correct_row(samples: Samples, gain: Any, offset: Samples) -> Samples:
    """Times 1 + gain, plus the offset."""
    return add_detail(samples, add_saturating(scale(samples, gain), offset))


def interpolate(near: Samples, far: Samples) -> Samples:
    """A quarter of the way: where a sample of the next finer level lies."""
    return near + quarter(far - near)


def halve(before: Samples, first: Samples, second: Samples, after: Samples) -> Samples:
    """Weights of 1, 3, 3 and 1, for the next coarser level."""
    return interpolate(average(first, second), average(before, after))


def sharpen(before: Samples, middle: Samples, after: Samples) -> Samples:
    """What weights of 1, 2 and 1 would smooth away."""
    rise, next_rise = subtract_saturating(middle, before), subtract_saturating(after, middle)
    return quarter(subtract_saturating(rise, next_rise))


def resample(samples: Sequence[Samples], weights: Sequence[Any]) -> Samples:
    """Between the middle two of four samples, with a row of `cubic_weights`."""
    first, second, third, fourth = map(scale, samples, weights)
    return add_detail(samples[1], (first + second) + (third + fourth))


def blend(band: Samples, residual: Samples, kept: Any, nudge: Samples) -> Samples:
    """The new band, less the part of the residual that is `kept` out of the running mean.

    Rounding would keep the last few units of a residual for ever. A `nudge` of 1 wears them away.
    """
    return band - scale(residual - np.minimum(np.maximum(residual, -nudge), nudge), kept)


def soften(detail: Samples, weight: Any, limit: Samples) -> Samples:
    """Detail beside the seam of a codec's block, less a part of what is too faint for an edge."""
    return detail - scale(np.minimum(np.maximum(detail, -limit), limit), weight)


def weigh_speck(removed: Floats, variance: Floats, band: BandTuning) -> Floats:
    """How much to give back, from the mean that the filters removed from 2×2 samples.

    `variance` is the finest band's, at this place and in this frame.
    """
    energy = removed * removed * (band.energy_unit * CELL**2)
    return np.minimum(np.maximum(energy / (band.speck_energy * variance) - 1, 0), 1)


def limit_reading(reading: Floats, finer: Floats, band: BandTuning) -> Floats:
    """Noise that is too strong or too coarse to be a camera's is the scene, or failed motion."""
    return np.minimum(np.minimum(reading, band.ceiling), band.coarseness * finer)


def find_variance(reading: Floats, band: BandTuning) -> Floats:
    variance = reading * band.correction
    return np.minimum(np.maximum(variance, band.least_variance), band.most_variance)


def find_change(
    energy: Floats, variance: Floats, gain: Floats, finer_gain: Floats, band: BandTuning
) -> Floats:
    """The residual's energy beyond what noise explains, in units of the noise's variance.

    `finer_gain` is the highest in the next finer band, as the last frame left it. Where that is
    high something moves, and its faint coarse part must not lag behind it.
    """
    per_variance = 1 / variance
    change = np.maximum(energy * per_variance - band.allowance * (1 + gain), 0)
    faint = band.faint_energy * np.maximum(1 - band.release * np.maximum(finer_gain - 0.3, 0), 0)
    beyond_faint = np.maximum(energy - faint, 0) * per_variance
    return np.minimum(change, band.faint_change + beyond_faint)


def update_kalman_gain(
    gain: Floats, change: Floats, coarser_change: Floats, luma_change: Floats, band: BandTuning
) -> Floats:
    """The new frame's weight, which is also the fraction of the noise's variance that is left.

    Where the change is large it nears 1, so nothing of the old picture trails behind.
    """
    doubt = band.change_weight * change + band.coarser_weight * coarser_change
    prior_variance = gain + band.process_noise + (doubt + band.luma_weight * luma_change)
    return prior_variance / (1 + prior_variance)


def pool(before: Floats, middle: Floats, after: Floats) -> Floats:
    """Weights of 1, 2 and 1, for the energies of neighbouring cells."""
    return ((before + after) + (middle + middle)) * 0.25


def wiener_gain(energy: Floats, threshold: Floats) -> Floats:
    """A half where the energy equals the threshold, and soon 0 below it and 1 above."""
    return energy * energy / (energy * energy + threshold * threshold + 1e-20)


def find_subband_gains(
    energies: tuple[Floats, ...],
    coarser_gains: tuple[Floats, ...],
    noise_left: Floats,
    flatness: Floats,
    band: BandTuning,
) -> tuple[Floats, ...]:
    """For luma's broad detail, and its fine detail across, down and diagonally.

    Edges show at every scale, so detail with none in the coarser band has a higher threshold.
    """

    def find(energy: Floats, noise: Floats, coarser_gain: Floats) -> Floats:
        threshold = noise * noise_left + band.contour_energy * flatness
        return wiener_gain(energy, threshold * (1 + band.isolation * (1 - coarser_gain)))

    broad = find(energies[0], band.broad_noise, coarser_gains[0])
    across = find(energies[1], band.oriented_noise, coarser_gains[1])
    down = find(energies[2], band.oriented_noise, coarser_gains[2])
    return broad, across, down, find(energies[3], band.diagonal_noise, broad)


def find_guided_gains(
    energy: Floats,
    covariance: Floats,
    guide_energy: Floats,
    noise_left: Floats,
    flatness: Floats,
    band: BandTuning,
) -> tuple[Floats, ...]:
    """For chroma's band and for luma's: regress one on the other, and shrink what is left over."""
    threshold = band.broad_noise * noise_left + band.contour_energy * flatness
    slope = covariance / (guide_energy + band.guide_weight * threshold + 1e-10)
    slope = np.minimum(np.maximum(slope, -1), 1)
    gain = wiener_gain(np.maximum(energy - slope * covariance, 0), threshold)
    return gain, (1 - gain) * slope


def fade_chroma(
    luma: Floats, u: Floats, v: Floats, fading: Fading, *, is_balancing: bool = True
) -> tuple[Floats, ...]:
    """Chroma less its black, under a Wiener gain, and less the light's cast.

    The evidence for colour is the pixel's brightness and its own chroma, each squared and weighted.
    Colour also pales by up to a half below the toe, and where it is too blue or too yellow.
    """

    def remove_black(chroma: Floats, black: Floats) -> Floats:
        # Never past grey: where a codec has already wiped the offset out, that would add a cast.
        return chroma - np.minimum(np.maximum(chroma, np.minimum(black, 0)), np.maximum(black, 0))

    real_u, real_v = remove_black(u, fading.u_black), remove_black(v, fading.v_black)
    purple = np.minimum(np.maximum(np.minimum(real_u, real_v), 0), fading.purple)
    luma = np.maximum(luma, 0)
    error = purple - np.minimum(luma * 0.25, fading.green)
    real_u, real_v = real_u - error, real_v - error
    squared, toe = luma * luma, fading.toe * fading.toe
    evidence = fading.luma_weight * squared + fading.chroma_weight * (
        real_u * real_u + real_v * real_v
    )
    # Orange and red lack blue too, but they are no error.
    blue = np.maximum(real_u, 0) + np.minimum(real_u + np.maximum(real_v, 0), 0)
    strength, lifted = np.maximum(np.maximum(blue, -blue), 1), luma + fading.toe
    capped = np.minimum(np.maximum(blue, -fading.max_yellow * lifted), fading.max_blue * lifted)
    allowed = np.maximum(np.maximum(capped, -capped), np.maximum(2 * (strength - fading.vivid), 1))
    fraction = evidence * (squared + 0.5 * toe) * np.minimum(allowed, strength)
    fraction = fraction / ((evidence + 1) * (squared + toe) * strength)
    faded, untouched = fading.faded * fraction, fading.untouched
    u, v = untouched * u + faded * real_u, untouched * v + faded * real_v
    if not is_balancing:
        return u, v
    unclipped = np.minimum(np.maximum((fading.lamp_luma - luma) * fading.lamp_slope, 0), 1)
    lit = luma * unclipped * (untouched + faded)
    return u - fading.u_cast * lit, v - fading.v_cast * lit


def find_floor(median: Floats, peak: Floats, rings: Rings) -> Floats:
    """The median of 5×5 cells in shadows beside a light, and black elsewhere.

    `peak` is the highest of 3×3 cells.
    """
    shadows = np.maximum(median - rings.black, 0)
    is_beside = (peak - median - rings.faint) / (rings.bright - rings.faint)
    is_deep = (rings.shallow - shadows) / (rings.shallow - rings.deep)
    return shadows * np.minimum(np.maximum(np.minimum(is_beside, is_deep), 0), 1) + rings.black


def are_alike(spread: Floats, mean: Floats) -> Any:
    """Whether luma samples, in 16-bit units, are so near that any curve is straight across them."""
    return spread <= mean * 0.25 + 512
