"""What a back end does, and what passes between it and the rest of the package."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from rope_stream.backends.constants import WEIGHT_SCALE
from rope_stream.backends.workspace import Workspace
from rope_stream.image.levels import IDENTITY, Array, Curve
from rope_stream.image.picture import Picture, Transfer
from rope_stream.image.transfer import to_levels

OVERVIEW = (36, 64)
"""Rows and columns of the small copy of a frame from which its statistics are taken."""


class UnavailableReason(NamedTuple):
    """Why a back end cannot run."""

    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


@dataclass(frozen=True)
class Measurement:
    luma: Array
    """An overview of the luma, in levels."""
    value: Array
    """An overview of max(R, G, B), in levels."""


class PairSample(NamedTuple):
    """The pairs at the places of `sampling.plan_pairs`, in 8 bits."""

    levels: Array
    """Row 0 holds the centres, and each other row one neighbour of each centre."""
    weight_roots: Array
    """For each neighbour. See WEIGHT_SCALE."""

    @property
    def weights(self) -> Array:
        """Eq. 5: the difference in reflectance within each pair."""
        weights: Array = (self.weight_roots / WEIGHT_SCALE) ** 2
        return weights

    def in_levels(self, transfer: Transfer) -> "PairSample":
        """With an HDR signal turned into levels."""
        return self._replace(levels=to_levels(IDENTITY, transfer).round()[self.levels])


@dataclass(frozen=True)
class ToneMap:
    """A tone curve, ready to apply."""

    gain_lut: Array
    """Gain minus one, T(A)/A - 1, as float32.

    With one axis, the index is A in 16-bit units >> `shift`. With three, it holds a curve for each
    row and column of tiles, as `tabulate_tile_gains` makes them.
    """
    shift: int
    dither: bool


class Images(Protocol):
    """The work on (H, W) and (H, W, 3) arrays. Call the other methods inside `open`."""

    def open(self, image: Array) -> AbstractContextManager[tuple[Array, Array]]:
        """The image and a copy to write to, both held where the back end works."""

    def collect(self, copy: Array, image: Array) -> Array:
        """The finished copy, held where the caller's image is."""

    def split(self, image: Array, transfer: Transfer) -> tuple[Picture, Picture]:
        """The image as a picture, and a blank one like it."""

    def merge(self, picture: Picture, image: Array) -> None:
        """The way back from `split`."""

    def find_value(self, image: Array) -> Array:
        """max(R, G, B)."""

    def apply_curve(self, image: Array, curve: Curve, result: Array) -> None:
        """Eq. 1 on RGB, as published."""


class Backend(Protocol):
    """The work on pixels. An instance serves one stream, whose pictures all share a layout."""

    @property
    def images(self) -> Images: ...

    @property
    def workspace(self) -> Workspace: ...

    def measure(self, picture: Picture) -> Measurement:
        """Begin the fast analysis."""

    def count_pairs(self, window: int) -> Array:
        """Eq. 5 on a sample of the picture that was measured last, as an upper triangle."""

    def sample_pairs(self, window: int) -> PairSample:
        """The same pairs one by one, so that they can be counted by region."""

    def apply(self, picture: Picture, tone_map: ToneMap, result: Picture) -> None:
        """Eq. 1 on YUV, written into `result` at its own bit depth."""
