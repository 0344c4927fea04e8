"""What a back end does, and what passes between it and the rest of the package.

A frame goes through five stages: survey, align, merge, shrink and render.
"""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from enum import Flag, auto
from typing import NamedTuple, Protocol

from rope_stream.backends.elementwise import FormulaRunner
from rope_stream.backends.formulas import BandTuning, Fading, Rings
from rope_stream.backends.geometry import PyramidLayout
from rope_stream.backends.motion import SearchTuning
from rope_stream.image.levels import IDENTITY, Array, Curve
from rope_stream.image.picture import Area, Picture, Transfer
from rope_stream.image.transfer import to_levels

WEIGHT_SCALE = 128.0
"""A sampled pair's weight is kept in 8 bits, as its square root times this."""


class UnavailableReason(NamedTuple):
    """Why a back end cannot run."""

    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


class Extras(Flag):
    """The parts of a `Survey` that most frames do without."""

    NONE = 0
    LINES = auto()
    SEGMENTS = auto()
    READING = auto()
    """The patches, the blocks' means and their uneven squares."""
    ALL = LINES | SEGMENTS | READING


class Survey(Protocol):
    """Small, exact summaries of a frame, on the host. They last until the next survey.

    A CPU works each out when it is asked for. A GPU sends all that are expected at once.
    """

    def overview(self) -> Array:
        """Each plane's means over the scene, on the grid OVERVIEW, in 16-bit units."""

    def patches(self) -> list[Array]:
        """Each plane's codes in the scene, as `sample_patches` gives them."""

    def lines(self) -> tuple[Array, Array]:
        """Every row of luma at a few columns, and every column at a few rows: `line_step` apart."""

    def is_repeat(self) -> bool:
        """Whether every sample is as in the last picture that the history took."""

    def block_means(self) -> Array:
        """Luma's mean in each of `PyramidLayout.blocks`, in 16-bit units."""

    def segments(self) -> list[Array]:
        """The same for each plane's `PyramidLayout.segments`."""

    def uneven_squares(self) -> list[Array]:
        """For each plane and block, the 2×2 squares that are neither flat nor a straight step."""


class FilterPlan(NamedTuple):
    """What the engine has learnt of the noise. One plan serves several frames."""

    bands: Array
    """For each plane and band, the fields of `BandTuning` as float32."""
    points: Array
    """A row of y and a row of x: where the probes lie in luma."""
    point_weights: Array
    """For each plane and probe, one over the noise's relative variance there."""
    noise_map: Array
    """For each plane, band and block, the noise's relative variance."""
    flatness_map: Array
    """For each plane and block, how far faint detail is taken for a codec's steps."""
    search: SearchTuning

    @property
    def restores_specks(self) -> bool:
        return math.isfinite(BandTuning(*self.bands[0, 0]).speck_energy)


class Probes(NamedTuple):
    """For each plane, band and probe."""

    residuals: Array
    """The energy of the new frame less the running mean."""
    details: Array
    """The energy of the running mean."""
    kalman_gains: Array


class Motion(NamedTuple):
    """For each block. See `backends.motion`."""

    vectors: Array
    """A plane down and a plane across: where it was, or zero if that matches no better."""
    errors: Array
    """The mean square of its difference from the running mean, in levels²."""
    texture: Array
    """The same for its slope."""


class History(Protocol):
    """The running mean of a stream's frames, as the bands of a pyramid, and the filters on it.

    Call the methods in this order for each frame. `search`, `align` and `probe` may be left out.
    What they find reaches the host only if it `is_read`.
    """

    def follow(self, plan: FilterPlan) -> None:
        """Use this plan from now on. It may come at any time, and takes the place of a `probe`."""

    def take(self, picture: Picture, row_terms: list[Array] | None) -> None:
        """Make the pyramid of the picture that was surveyed last.

        Each row of each plane may have a gain and an offset for `correct_row`.
        """

    def search(self, *, is_read: bool) -> None:
        """Find where each block lies in the mean."""

    def align(self) -> None:
        """Move the mean as `search` found."""

    def probe(self, *, is_read: bool) -> None:
        """Measure this frame's noise. Without that, it is taken to be the plan's least."""

    def merge(self, nudge: int) -> None:
        """The temporal filter: a Kalman step for each cell of each band. See `blend`."""

    def shrink(self) -> Picture:
        """The spatial filter, after which luma gets its specks back: see `weigh_speck`.

        The result stays where the back end works, until the next `take`.
        """

    def read_motion(self) -> Motion:
        """What `search` found, in this frame or the last."""

    def read_probes(self) -> Probes:
        """The same for `probe`."""


def to_weights(roots: Array) -> Array:
    """Eq. 5: the difference in reflectance within each pair. See WEIGHT_SCALE."""
    weights: Array = (roots / WEIGHT_SCALE) ** 2
    return weights


class PairSample(NamedTuple):
    """The pairs at the places of `sampling.plan_pairs`, in 8 bits."""

    levels: Array
    """Row 0 holds the centres, and each other row one neighbour of each centre."""
    weight_roots: Array
    """For each neighbour."""

    def in_levels(self, transfer: Transfer) -> "PairSample":
        """With an HDR signal turned into levels."""
        if transfer == "sdr":
            return self
        return self._replace(levels=to_levels(IDENTITY, transfer).round()[self.levels])


class Measurement(NamedTuple):
    overview: Array
    """As in `Survey`."""
    thumbnail: Array | None = None
    """Luma's mean in each box of `plan_surroundings`, in 16-bit units."""
    pairs: PairSample | None = None


@dataclass(frozen=True)
class ToneMap:
    """A tone curve, ready to apply."""

    gain_lut: Array
    """Gain minus one, as float32.

    With one axis, the index is A in 16-bit units >> `shift`. With two, there is a row for each
    strength of illumination, and a column for each of A's knots: see `levels_at_knots`.
    """
    shift: int
    dither: bool
    likeness: Array | None = None
    """With two axes: how a tile's counts choose the row, for each knot. See `find_tile_gains`."""
    rings: Rings | None = None
    """With two axes, for the scene that was measured last: luma is first raised to `find_floor`."""

    def is_like(self, other: "ToneMap") -> bool:
        """Whether they differ only in their gains."""
        mine, theirs = (
            (one.gain_lut.shape, one.shift, one.dither, id(one.likeness), one.rings)
            for one in (self, other)
        )
        return mine == theirs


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
    def run_formula(self) -> FormulaRunner: ...

    def place(self, picture: Picture) -> Picture:
        """The picture where the back end works. The other methods take this, or a part of it."""

    def fetch(self, picture: Picture) -> Picture:
        """The way back: a picture that the back end made, on the host."""

    def survey(
        self, picture: Picture, scene: Area, geometry: PyramidLayout | None, expected: Extras
    ) -> Survey:
        """Without a geometry, only the first three summaries may be asked for.

        A GPU waits anew for extras that were not expected.
        """

    def look_ahead(
        self, upcoming: Picture, scene: Area, geometry: PyramidLayout | None, expected: Extras
    ) -> None:
        """A GPU starts to place and survey the next picture, so that two frames share a wait.

        This frame's survey and history must be done with.
        """

    def make_history(self, geometry: PyramidLayout) -> History: ...

    def measure(
        self, scene: Picture, fading: Fading | None, window: int | None, source: Picture
    ) -> Measurement:
        """Without a window, only the overview. ROPE's pairs are from the noisy `source`."""

    def count_pairs(self, scene: Picture, fading: Fading | None, window: int) -> Array:
        """Eq. 5 on the same pairs, as an upper triangle."""

    def lend_result(self, like: Picture) -> Picture | None:
        """A blank picture on the host, if rendering into it saves a copy. It may be kept."""

    def render(
        self, scene: Picture, fading: Fading | None, tone_map: ToneMap, result: Picture
    ) -> None:
        """Fade chroma, apply Eq. 1 in YUV, and round to the result's own bit depth.

        This only starts the work. The result is complete after `finish`, or the next `render`.
        """

    def finish(self) -> None: ...
