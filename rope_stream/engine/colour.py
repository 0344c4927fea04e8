"""What a shot's colour is like: the camera's black, how colourful it is, and its light.

The gain would amplify chroma's errors into casts, so colour fades where there is little evidence
for it. `formulas.fade_chroma` does that with the numbers that are found here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rope_stream.backends.formulas import Fading
from rope_stream.engine.scene.light import Light, Phase
from rope_stream.engine.scene.stats import (
    LOG_OFFSET,
    SETTLING_FRAMES,
    FrameStats,
    mean,
    quantile,
    smoothstep,
)
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import Encoding


@dataclass(frozen=True)
class ColourTuning:
    """All is in levels."""

    max_black_offset: float = 2.5
    """The furthest from grey that a camera's black is taken to be."""
    luma_doubt: float = 2.0
    """Added to the range of the dark areas. The slope of colour over less than this is chance."""
    opposed_weight: float = 2.5
    """A blue sky's U is about this many times its negative V. That much is not taken for black."""
    rounding: float = 0.7
    """The error in chroma that rounding and compression leave. Higher fades more."""
    blotches: float = 1.0
    """The error that a codec leaves in chroma, too coarse to be measured as grain."""
    chroma_weight: float = 0.28
    """How far a pixel's own chroma vouches for it, beside the shot's saturation."""
    toe: float = 6.5
    """A camera's curve makes colour too strong below about this level, so it is paled there."""
    purple: float = 1.5
    """Neither lamps nor the sky are purple, so this much of it is taken for the sensor's error."""
    strong_light: tuple[float, float] = (0.6, 1.2)
    paled_light: float = 0.55
    """Light whose strongest channel exceeds luma by those multiples of it is paled to this one.

    A street under sodium lamps has about 0.3, red light 1.6 and blue light 3.
    """
    max_blue: tuple[float, float] = (0.16, 1.6)
    """U for each level of luma: the first, or if more, the second times the bluest twentieth's.

    Blue adds so little to luma that a faint blue glint in a grey scene would become a glowing blot.
    """
    balance: float = 0.85
    """The part of the light's colour that white balance removes. All of it would look like day."""
    lamp_levels: tuple[float, float] = (155.0, 245.0)
    """White balance fades out over these, since lamps and captions are clipped to white."""
    unclipped: float = 200.0
    """Brighter areas say nothing of the light's colour."""
    memory_s: float = 2.0
    """The time constant of these estimates. Shorter lets passing things tint the picture."""
    interval: int = 6
    """Frames between readings."""


TUNING = ColourTuning()


def _find_black(luma: Array, chroma: Array) -> Array:
    """Real colour shrinks with luma, so the line through the dark areas is extended to black."""
    darkest, darker = (luma <= quantile(luma, fraction) for fraction in (0.15, 0.6))
    low, high = (chroma[:, part].mean(axis=1) for part in (darkest, darker))
    low_luma, high_luma = luma[darkest].mean(), luma[darker].mean()
    black = low - (high - low) * low_luma / (high_luma - low_luma + TUNING.luma_doubt)
    # Lamps and skies range from orange to blue, where U and V have opposite signs. A sensor's
    # black errs towards purple, since white balance amplifies red and blue, or else towards green.
    purple = np.minimum(black, low + TUNING.opposed_weight * np.minimum(low[::-1], 0)).clip(0)
    green = min(max(*black, *low), 0)
    # Stronger chroma than that in the shadows is their real colour.
    trust = min(TUNING.max_black_offset / (np.hypot(*low) + 1e-6), 1) ** 2
    offset: Array = (purple + green) * trust
    return offset


class Reading(NamedTuple):
    """All but the first two and the last two are multiples of luma."""

    u_black: float
    v_black: float
    """Chroma where luma is 0."""
    u_light: float
    v_light: float
    """The chroma of a grey thing."""
    saturation: float
    """The typical chroma."""
    excess: float
    """How far the strongest channel exceeds luma."""
    blue: float
    """The U that the bluest twentieth of the picture exceeds."""
    grain: float = 0.0
    """Chroma's."""
    amount: float = 0.0
    """Of fading, from 0 to 1."""


def measure_colour(stats: FrameStats) -> Reading:
    luma, chroma = stats.signal.ravel(), stats.chroma.reshape(2, -1)
    black = _find_black(luma, chroma)
    chroma = chroma - black[:, None]
    weights = np.sqrt(luma) * (luma < TUNING.unclipped) / (luma + LOG_OFFSET)
    weights /= luma @ weights + 1e-6
    saturation = np.maximum(np.hypot(*chroma) - TUNING.rounding, 0) @ weights
    excess = mean(stats.value - stats.luma) / (mean(stats.luma) + LOG_OFFSET)
    blue = quantile(chroma[0] / (luma + TUNING.toe), 0.95)
    return Reading(*np.concatenate([black, chroma @ weights, [saturation, excess, blue]]))


class ColourModel:
    """Averages the readings over one shot."""

    def __init__(self, encoding: Encoding, *, is_balancing: bool) -> None:
        self._per_luma, self._per_chroma = encoding.u16_per_level, encoding.chroma_span / WHITE
        self._balance = TUNING.balance if is_balancing else 0.0
        self._mean = self._reading = np.zeros(len(Reading._fields))
        self._frames = 0

    def update(
        self, stats: FrameStats, light: Light, elapsed_s: float, grain: float, amount: float
    ) -> None:
        """See `Reading` for the last two."""
        self._frames += 1
        is_steady = light.phase == Phase.STEADY
        if self._frames <= SETTLING_FRAMES or self._frames % TUNING.interval == 0 or not is_steady:
            self._reading = np.array(measure_colour(stats)._replace(grain=grain, amount=amount))
        weight = max(light.weigh(elapsed_s, TUNING.memory_s), 1 / self._frames if is_steady else 0)
        self._mean = self._mean + weight * (self._reading - self._mean)

    def plan_fading(self, fraction_left: float) -> Fading:
        """Given the fraction of chroma's grain that denoising leaves."""
        shot = Reading(*self._mean.tolist())
        per_luma, per_chroma, (dim, lamp) = self._per_luma, self._per_chroma, TUNING.lamp_levels
        error = TUNING.rounding**2 + fraction_left**2 * (shot.grain**2 + TUNING.blotches**2)
        # The curve sees the strongest channel, so strongly coloured light would keep luma dark.
        paling = 0 if self._balance else shot.amount * smoothstep(shot.excess, *TUNING.strong_light)
        kept = 1 - paling * (1 - TUNING.paled_light / max(shot.excess, TUNING.paled_light))
        (least_blue, blue_factor), cast = TUNING.max_blue, self._balance * per_chroma / per_luma
        fading = Fading(
            u_black=shot.u_black * per_chroma,
            v_black=shot.v_black * per_chroma,
            luma_weight=(shot.saturation / per_luma) ** 2 / error,
            chroma_weight=TUNING.chroma_weight / per_chroma**2 / error,
            toe=TUNING.toe * per_luma,
            faded=shot.amount * kept,
            untouched=(1 - shot.amount) * kept,
            purple=TUNING.purple * per_chroma,
            max_blue=max(least_blue, blue_factor * shot.blue) * per_chroma / per_luma,
            u_cast=shot.u_light * cast,
            v_cast=shot.v_light * cast,
            lamp_luma=lamp * per_luma,
            lamp_slope=1 / ((lamp - dim) * per_luma) if self._balance else 0,
        )
        return Fading(*np.array(fading, np.float32))
