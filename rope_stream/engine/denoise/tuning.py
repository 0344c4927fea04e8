"""The filters' constants. Variances are in levels², and lists go from the finest band."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    allowance: float
    """A residual counts as change above this many times the noise. Higher leaves more trails."""
    change_weight: float
    """How fast change replaces the running mean. Lower is cleaner, and trails longer."""
    coarser_weight: float
    """The same for change in the next coarser band, which sees faint objects better."""
    luma_weight: float
    """The same for change in luma, which is less noisy than chroma."""
    process_noise: float
    """Doubt added in each frame. A still area averages about 1 / sqrt(this) frames."""
    shrinkage: float
    """Detail is halved where its energy is this many times the noise that is left."""
    contours: tuple[float, ...]
    """Energy that counts as a codec's blocks and one-code steps. Higher melts faint detail too."""


LUMA = Tuning(
    allowance=1.4,
    change_weight=0.5,
    coarser_weight=0.35,
    luma_weight=0.0,
    process_noise=0.002,
    shrinkage=1.5,
    contours=(0.25, 0.18, 0.22, 0.3),
)
CHROMA = Tuning(
    allowance=2.5,
    change_weight=0.4,
    coarser_weight=0.2,
    luma_weight=0.1,
    process_noise=0.002,
    shrinkage=6.0,
    contours=(0.2, 0.2, 0.22, 0.3),
)
GUIDE_WEIGHT = 0.7
"""Luma detail steers chroma once its energy is this many times chroma's threshold."""
ISOLATION = (4.0, 1.0, 0.0, 0.0)
"""Luma detail with none in the coarser band needs this much more energy. It fights codec specks."""
