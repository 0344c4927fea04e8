"""What a back end does, and what passes between it and the rest of the package."""

from dataclasses import dataclass
from typing import Protocol

from rope_stream.picture import Picture
from rope_stream.rope.levels import Array


@dataclass(frozen=True)
class Measurement:
    pairs: Array
    """Eq. 5 on a sample of the pixels, as an upper triangle."""
    luma: Array
    """A thumbnail of the luma, in levels."""
    value: Array
    """A thumbnail of max(R, G, B), in levels."""


@dataclass(frozen=True)
class Grain:
    """The standard deviation of what denoising should remove from a plane, in fine units."""

    random: float
    """New in every frame, so it averages away over time. Above zero."""
    fixed: float
    """Rounding and compression, which only the spatial filter can reach. Above zero."""
    banding: float = 0.0
    """How far a flat area may be moved to even out its steps. 0 is off."""


@dataclass(frozen=True)
class Grading:
    """A tone curve, ready to apply."""

    lifts: Array
    """T(A)/A - 1 as float32, for A in fine units shifted down by `shift`."""
    shift: int
    colour_floor: float
    """Chroma up to this size, in fine units, is rounding error and is not amplified."""
    dither: bool


class Backend(Protocol):
    """The work on pixels. An instance serves one stream, whose pictures all share a layout."""

    def denoise(self, picture: Picture, luma: Grain, chroma: Grain) -> Picture:
        """Blend with the pictures before and smooth. The 16-bit result lasts to the next call."""

    def measure(self, picture: Picture, window: int, colour_floor: float) -> Measurement:
        """Run the fast analysis up to the 2D histogram."""

    def apply(self, picture: Picture, grading: Grading, result: Picture) -> None:
        """Eq. 1 on YUV, written into `result` at its own bit depth."""
