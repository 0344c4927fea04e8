"""The empty scene, and the cells of a sample that differ from it by more than they usually do."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from rope_stream.image.levels import LEVELS, WHITE, Array

BINS = 8
"""The cells are sorted by their level into this many groups, each with its exposure and noise."""
OPENING = 150
"""The samples from which the unrest is first taken."""
TABLE_STEPS = 8
TABLE_LEVELS = np.arange(LEVELS * TABLE_STEPS) / TABLE_STEPS
MEDIAN_TO_SIGMA = 1 / 0.6745
AROUND = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class BackgroundTuning:
    """A cell's tolerance is made of the first five. Raising any of them finds less."""

    noise: float = 4.0
    """Deviations of the noise at the cell's level."""
    unrest: float = 3.0
    """Times the cell's own median change in a second, which is high in leaves and on a clock."""
    levels: float = 1.4
    """A codec moves flat areas by a whole level at once."""
    contrast: float = 0.1
    """Of the cell's level. Faint shadows and drifting light stay below it."""
    edge: float = 0.12
    """Of the range of the cells around it, since edges shift as a camera trembles."""
    between: float = 2.0
    """Tolerances taken off a cell that lies between the background and the coming scene.

    Light that spreads slowly does that. So does a visitor just before a lamp comes on, but by more.
    """
    first_samples: int = 11
    """The first background is their median. Over more, whoever came soon would be part of it."""
    motion: float = 0.7
    """A cell moves if it changes by more than noise, and by this much of `contrast` and `edge`."""
    unrest_lag: int = 5
    """Samples over which the change for `unrest` is taken."""
    least_opening: int = 40
    """Half of this many are enough to show a faint unrest, such as that of leaves."""
    faint_unrest: float = 0.7
    """An unrest is faint up to this fraction of what `levels` and `contrast` allow."""
    unrest_step: float = 0.015
    """The fraction by which its median moves in a sample. Faster makes a loiterer a bush."""
    memory: float = 0.04
    """A sample's weight in the background. Higher follows light sooner, and loses slow things."""
    exposure_step: float = 0.1
    """A change of the whole picture by this fraction is followed at once."""


TUNING = BackgroundTuning()


def _interpolate(cells: Array, knots: ArrayLike, values: ArrayLike) -> Array:
    """By way of a table, which is several times as fast as `np.interp`."""
    table = np.interp(TABLE_LEVELS, knots, values).astype(np.float32)  # type: ignore[arg-type]
    found: Array = table.take((cells * TABLE_STEPS + 0.5).astype(np.intp), mode="clip")
    return found


class Fit(NamedTuple):
    """How the background's levels show in one sample."""

    knots: Array
    shifts: Array
    sigmas: Array

    @classmethod
    def of(cls, background: Array, cells: Array, is_hidden: Array | None = None) -> "Fit":
        """Medians, so that what passes in front has no say."""
        old, new = background.ravel()[::7], cells.ravel()[::7]
        if is_hidden is not None and (shown := ~is_hidden.ravel()[::7]).mean() > 1 / 4:
            old, new = old[shown], new[shown]
        order = np.argsort(old)
        order = order[np.linspace(0, len(old) - 1, BINS * (len(old) // BINS | 1)).astype(np.intp)]
        old, new, middle = old[order].reshape(BINS, -1), new[order], len(order) // BINS // 2
        knots = old[:, middle] + np.arange(1, BINS + 1) * 1e-3
        shifts = np.partition(new.reshape(BINS, -1) - old, middle)[:, middle]
        errors = np.abs(new.reshape(BINS, -1) - cls(knots, shifts, shifts).expose(old))
        return cls(knots, shifts, MEDIAN_TO_SIGMA * np.partition(errors, middle)[:, middle])

    def expose(self, background: Array) -> Array:
        """Beyond the knots, exposure is taken to be a plain gain."""
        top = WHITE * self.shifts[-1] / (self.knots[-1] + 1)
        shifts = _interpolate(background, [0, *self.knots, WHITE + 1], [0, *self.shifts, top])
        exposed: Array = np.minimum(background + shifts, WHITE)
        return exposed


class Difference(NamedTuple):
    cells: Array
    background: Array
    """At the exposure of those cells."""
    strength: Array
    """Each cell's distance from the background, over its tolerance."""
    differs: Array
    """Whether its strength is above 1."""
    moves: Array
    """Whether it has changed by its tolerance since it last did so."""
    is_upheaval: bool
    """Whether most of the picture has changed, and not as an exposure would change it."""


class Background:
    def __init__(self, opening: Sequence[Array], tolerance_factor: float) -> None:
        self.cells = find_median(opening[: TUNING.first_samples])
        fits = [Fit.of(self.cells, cells) for cells in opening]
        residuals = [cells - f.expose(self.cells) for cells, f in zip(opening, fits, strict=True)]
        pairs = zip(residuals, residuals[TUNING.unrest_lag :], strict=False)
        changes = [np.abs(later - earlier) for earlier, later in pairs]
        self._unrest = _find_first_unrest(changes, self.cells)
        self._usual_sigma = float(
            np.median([fit.sigmas.mean() for fit in fits[: TUNING.first_samples]])
        )
        self._factor = tolerance_factor
        self._residuals: deque[Array] = deque(maxlen=TUNING.unrest_lag)
        self._held = np.array([self.cells, np.zeros_like(self.cells)])
        """Each cell and its residual, as they were when it last moved."""
        self._is_hidden = np.zeros(self.cells.shape, bool)

    def compare(self, cells: Array) -> Difference:
        self._fit = fit = Fit.of(self.cells, cells, self._is_hidden)
        self.exposed = exposed = fit.expose(self.cells)
        # Captions and lamps ignore the exposure, so all between the two counts as unchanged.
        self._range = np.minimum(exposed, self.cells), np.maximum(exposed, self.cells)
        nearest = cells.clip(*self._range)
        (noise, light), residual = self._find_tolerances(), cells - exposed
        least = self._factor * TUNING.levels
        self._tolerance = tolerance = np.maximum(np.maximum(noise, light), least)
        # The difference of two samples holds twice the variance.
        step = np.maximum(2**0.5 * noise, TUNING.motion * light)
        now, step = np.array([cells, residual]), step + TUNING.contrast * np.abs(residual)
        # Exposure changes the cell alone, and a poor fit of it changes the residual alone.
        has_changed = np.abs(now - self._held) > np.maximum(step, least)
        moves = has_changed[0] & has_changed[1]
        np.copyto(self._held, now, where=has_changed[0] | has_changed[1])
        self._learn_unrest(residual)
        sigma, visible = float(fit.sigmas.mean()), TUNING.levels + TUNING.contrast * exposed.mean()
        is_upheaval = sigma > 2 * self._usual_sigma + visible / 2
        self._usual_sigma += TUNING.memory * (min(sigma, self._usual_sigma + 1) - self._usual_sigma)
        strength = np.abs(cells - nearest) / tolerance
        return Difference(cells, exposed, strength, strength > 1, moves, bool(is_upheaval))

    def measure_passing(self, cells: Array, coming: Array) -> Array:
        """As `Difference.strength`, from the nearer of the background and the coming scene.

        Call it after `compare`.
        """
        exposed = Fit.of(coming, cells, self._is_hidden).expose(coming)
        before = cells - cells.clip(*self._range)
        after = cells - cells.clip(np.minimum(exposed, coming), np.maximum(exposed, coming))
        strength: Array = np.minimum(np.abs(before), np.abs(after)) / self._tolerance
        strength[before * after < 0] -= TUNING.between
        return strength

    def learn(self, cells: Array, is_hidden: Array) -> None:
        """Call it after `compare`. Hidden cells follow only the exposure."""
        step = np.abs(self._fit.shifts).sum() / (self._fit.knots + 2 * TUNING.levels).sum()
        weight = 1.0 if step > TUNING.exposure_step else TUNING.memory
        self.cells += weight * (np.where(is_hidden, self.exposed, cells) - self.cells)
        self._is_hidden = is_hidden

    def renew(self, opening: Sequence[Array]) -> None:
        self.cells = find_median(opening[: TUNING.first_samples])
        self._held[1] = 0
        self._is_hidden = np.zeros(self.cells.shape, bool)

    def _find_tolerances(self) -> tuple[Array, Array]:
        """For what varies from sample to sample, and for what the light does slowly."""
        fit, exposed = self._fit, self.exposed
        noise = _interpolate(self.cells, fit.knots, TUNING.noise * fit.sigmas)
        noise = np.maximum(noise, TUNING.unrest * cv2.dilate(self._unrest, AROUND))
        edges = cv2.morphologyEx(exposed, cv2.MORPH_GRADIENT, AROUND)
        light = TUNING.contrast * exposed + TUNING.edge * edges
        return self._factor * noise, self._factor * light

    def _learn_unrest(self, residual: Array) -> None:
        if len(self._residuals) == TUNING.unrest_lag:
            rises = np.sign(np.abs(residual - self._residuals[0]) - self._unrest)
            self._unrest += TUNING.unrest_step * rises * (self._unrest + TUNING.levels / 4)
        self._residuals.append(residual)


def _find_first_unrest(changes: list[Array], cells: Array) -> Array:
    """In a short clip a subject may be restless throughout, as a bush is.

    So there only a faint unrest is believed. For a strong one, the missing samples count as calm.
    """
    calm = [np.zeros_like(cells)]
    faint = np.minimum(
        find_median(changes + calm * (TUNING.least_opening - len(changes))),
        TUNING.faint_unrest * (TUNING.levels + TUNING.contrast * cells),
    )
    return np.maximum(faint, find_median(changes + calm * (OPENING - len(changes))))


def find_median(planes: Sequence[Array]) -> Array:
    middle = len(planes) // 2
    return np.partition(np.stack(planes, axis=-1), middle)[..., middle].copy()
