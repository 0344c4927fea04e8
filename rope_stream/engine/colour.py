"""What a shot's colour is like: the camera's black, how colourful it is, and its light.

The gain would amplify chroma's errors into casts, so colour fades where there is little evidence
for it. `formulas.fade_chroma` does that with the numbers that are found here.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rope_stream.backends.formulas import Fading
from rope_stream.engine.scene.light import Light, Phase
from rope_stream.engine.scene.stats import (
    LOG_OFFSET,
    FrameStats,
    mean,
    quantile,
    smoothstep,
)
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import BT601, Encoding


@dataclass(frozen=True)
class ColourTuning:
    max_black_offset: float = 2.5
    """The furthest from grey that a camera's black is taken to be, in levels."""
    luma_doubt: float = 2.0
    """Levels added to the range of the dark areas. A slope of colour over fewer is chance."""
    max_green: float = 1.0
    """The most levels of green that a camera's toe is taken to leave. Twice this is all real."""
    opposed_weight: float = 2.5
    """A blue sky's U is about this many times its negative V. That much is not taken for black."""
    dithering: tuple[float, float] = (0.2, 0.6)
    """Chroma's finest grain, from where a codec has wiped it out to where it is the sensor's own.

    Grain dithers away other errors. So the pairs from `rounding` to `chroma_weight` have a value
    for each of those two cases.
    """
    rounding: tuple[float, float] = (0.85, 0.25)
    """The error in chroma that rounding and compression leave, in levels. Higher fades more."""
    blotches: tuple[float, float] = (1.0, 0.3)
    """The error in chroma that is too coarse to be measured as grain, in levels."""
    toe: tuple[float, float] = (6.5, 1.2)
    """Colour comes out too strong below about this level, so it is paled there."""
    purple: tuple[float, float] = (1.5, 0.0)
    """Neither lamps nor the sky are purple, so this many levels of it are taken for an error."""
    chroma_weight: tuple[float, float] = (0.28, 1.2)
    """How far a pixel's own chroma vouches for it, beside the shot's saturation."""
    strong_light: tuple[float, float] = (0.6, 1.2)
    """Light counts as strongly coloured as (max(R, G, B) - Y) / Y rises over this range.

    A street under sodium lamps has about 0.3, red light 1.6 and blue light 3.
    """
    paled_light: float = 0.55
    """Strongly coloured light is paled until that ratio is this. Lower is greyer."""
    max_blue: float = 0.16
    """The cap on U/Y. Blue adds so little to luma that a faint glint would become a blot."""
    max_blue_over_typical: float = 1.6
    """In a blue scene, the cap rises to this many times the 95th percentile of U/Y."""
    clipped_area: tuple[float, float] = (0.25, 0.5)
    """The fraction of the shadows that has no blue at all: from a lawn to a clipped channel."""
    max_yellow: float = 0.06
    """Where blue is clipped, -U/Y is capped at this."""
    vivid: float = 12.0
    """Both caps give way between this U and twice it, so that small lights keep their colour."""
    balance: float = 0.85
    """The part of the light's colour that white balance removes. All of it would look like day."""
    lamp_levels: tuple[float, float] = (155.0, 245.0)
    """White balance fades out over these, since lamps and captions are clipped to white."""
    unclipped: float = 200.0
    """Brighter areas say nothing of the light's colour."""
    memory_s: float = 2.0
    """The time constant of these estimates. Shorter lets passing things tint the picture."""


TUNING = ColourTuning()
SOFT_BOUND = 0.6
"""Levels over which a cell stops counting as one of the darkest."""


def _find_black(luma: Array, chroma: Array) -> Array:
    """Real colour shrinks with luma, so the line through the dark areas is extended to black."""
    # A codec gives large areas one level, so a sharp bound would take them in and out at random.
    bounds = np.array([[quantile(luma, fraction)] for fraction in (0.15, 0.6)])
    weights = (1 - (luma - bounds) / SOFT_BOUND).clip(0, 1)
    weights /= weights.sum(axis=1, keepdims=True)
    (low, high), (low_luma, high_luma) = weights @ chroma.T, weights @ luma
    black = low - (high - low) * low_luma / (high_luma - low_luma + TUNING.luma_doubt)
    # Lamps and skies range from orange to blue, where U and V have opposite signs. A sensor's
    # black errs towards purple, since white balance amplifies red and blue, or else towards green.
    purple = np.minimum(black, low + TUNING.opposed_weight * np.minimum(low[::-1], 0)).clip(0)
    green = min(max(*black, *low), 0)
    # Stronger chroma than that in the shadows is their real colour.
    trust = min(TUNING.max_black_offset / (np.hypot(*low) + 1e-6), 1) ** 2
    offset: Array = (purple + green) * trust
    return offset


class ShotColour(NamedTuple):
    u_black: float
    v_black: float
    """Chroma where luma is 0, in levels."""
    green: float
    """What both lack all over the shadows, in levels."""
    u_light: float
    v_light: float
    """U/Y and V/Y of a grey thing."""
    saturation: float
    """The typical chroma, as a multiple of luma."""
    excess: float
    """How far the strongest channel exceeds luma, as a multiple of luma."""
    blue: float
    """The 95th percentile of U/Y."""
    clipped: float
    """The fraction of the shadows that is green or yellow, and has no blue at all."""
    grain: float = 0.0
    """Chroma's, in levels."""
    dithering: float = 0.0
    """From 0 to 1: see `ColourTuning`."""
    amount: float = 0.0
    """Of fading, from 0 to 1."""


def _find_green(luma: Array, chroma: Array) -> float:
    """A camera amplifies red and blue most, so its toe cuts most from them and leaves green."""
    shadows = chroma[:, luma <= quantile(luma, 0.6)]
    shared = quantile(-shadows.mean(axis=0), 1 / 3)
    return max(min(shared, 2 * TUNING.max_green - shared), 0)


def _measure_clipped(luma: Array, chroma: Array) -> float:
    """Sodium light has no blue either, but it is orange."""
    red, green, blue = luma + BT601.chroma_to_rgb @ chroma
    is_shadow = (luma > LOG_OFFSET) & (luma <= max(quantile(luma, 0.5), 2 * LOG_OFFSET))
    is_clipped = is_shadow & (blue < 0.15 * green + 1) & (red < 1.25 * green)
    return mean(is_clipped) / max(mean(is_shadow), 0.1)


def _between(bounds: tuple[float, float], fraction: float) -> float:
    return bounds[0] + fraction * (bounds[1] - bounds[0])


def measure_colour(stats: FrameStats, dithering: float) -> ShotColour:
    luma, chroma = stats.signal.ravel(), stats.chroma.reshape(2, -1)
    black, clipped = _find_black(luma, chroma), _measure_clipped(luma, chroma)
    green = dithering * _find_green(luma, chroma)
    black = np.maximum(black, black * (1 - dithering))  # Else green would be removed twice.
    chroma = chroma - black[:, None] + np.minimum(luma / 4, green)
    weights = np.sqrt(luma) * (luma < TUNING.unclipped) / (luma + LOG_OFFSET)
    weights /= luma @ weights + 1e-6
    saturation = np.maximum(np.hypot(*chroma) - _between(TUNING.rounding, dithering), 0) @ weights
    excess = mean(stats.value - stats.luma) / (mean(stats.luma) + LOG_OFFSET)
    blue = quantile(chroma[0] / (luma + _between(TUNING.toe, dithering)), 0.95)
    return ShotColour(
        *np.concatenate([black, [green], chroma @ weights, [saturation, excess, blue, clipped]])
    )


class ColourModel:
    """Averages the readings over one shot."""

    def __init__(self, encoding: Encoding, *, is_balancing: bool) -> None:
        self._per_luma, self._per_chroma = encoding.u16_per_level, encoding.chroma_span / WHITE
        self._balance = TUNING.balance if is_balancing else 0.0
        self._mean = self._reading = np.zeros(len(ShotColour._fields))
        self._frames = 0

    @property
    def is_read(self) -> bool:
        return self._frames > 0

    def read(self, stats: FrameStats, variances: Array, amount: float) -> None:
        """`variances` are those of U's and V's noise in each band. `amount` is of fading."""
        grain = math.sqrt(variances.sum(axis=1).max())
        dithering = smoothstep(math.sqrt(variances[:, 0].mean()), *TUNING.dithering)
        reading = measure_colour(stats, dithering)
        self._reading = np.array(reading._replace(grain=grain, dithering=dithering, amount=amount))

    def follow(self, light: Light, elapsed_s: float) -> None:
        """Move towards the last reading. Call it for each frame."""
        self._frames += 1
        is_steady = light.phase == Phase.STEADY
        weight = max(light.weigh(elapsed_s, TUNING.memory_s), 1 / self._frames if is_steady else 0)
        self._mean = self._mean + weight * (self._reading - self._mean)

    def plan_fading(self, fraction_left: float) -> Fading:
        """Given the fraction of chroma's grain that denoising leaves."""
        shot = ShotColour(*self._mean.tolist())
        per_luma, per_chroma, (dim, lamp) = self._per_luma, self._per_chroma, TUNING.lamp_levels
        rounding, blotches, toe, purple = (
            _between(bounds, shot.dithering)
            for bounds in (TUNING.rounding, TUNING.blotches, TUNING.toe, TUNING.purple)
        )
        error = rounding**2 + fraction_left**2 * (shot.grain**2 + blotches**2)
        clipping = max(smoothstep(shot.clipped, *TUNING.clipped_area), 0.01)
        # The curve sees the strongest channel, so strongly coloured light would keep luma dark.
        paling = 0 if self._balance else shot.amount * smoothstep(shot.excess, *TUNING.strong_light)
        kept = 1 - paling * (1 - TUNING.paled_light / max(shot.excess, TUNING.paled_light))
        max_blue = max(TUNING.max_blue, TUNING.max_blue_over_typical * shot.blue)
        cast = self._balance * per_chroma / per_luma
        fading = Fading(
            u_black=shot.u_black * per_chroma,
            v_black=shot.v_black * per_chroma,
            luma_weight=(shot.saturation / per_luma) ** 2 / error,
            chroma_weight=_between(TUNING.chroma_weight, shot.dithering) / per_chroma**2 / error,
            toe=toe * per_luma,
            faded=shot.amount * kept,
            untouched=(1 - shot.amount) * kept,
            purple=purple * per_chroma,
            green=shot.green * per_chroma,
            max_blue=max_blue * per_chroma / per_luma,
            max_yellow=TUNING.max_yellow / clipping * per_chroma / per_luma,
            vivid=TUNING.vivid * per_chroma,
            u_cast=shot.u_light * cast,
            v_cast=shot.v_light * cast,
            lamp_luma=lamp * per_luma,
            lamp_slope=1 / ((lamp - dim) * per_luma) if self._balance else 0,
        )
        return Fading(*np.array(fading, np.float32))
