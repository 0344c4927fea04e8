"""Grouping the cells that differ from the scene into patches."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.events.detection.background import AROUND
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area


@dataclass(frozen=True)
class PatchTuning:
    """A cell's strength is its distance from the scene over its tolerance. Above 1 it differs."""

    max_excess: float = 3.0
    """A cell adds its strength above 1 to a patch's mass, up to this. So a glint stays light."""
    min_mass: float = 0.5
    """Lower follows fainter things, and more noise."""
    core: float = 0.2
    """A patch's box holds the cells with this fraction of its peak strength, and not its shadow."""
    moving_cells: float = 2.0
    """A patch moves if this many of its cells do."""
    max_patches: int = 16
    reach: float = 3.0
    """Patches may be one thing if the gap between them is at most this many cells."""
    reach_per_size: float = 0.5
    """The gap may be wider by this fraction of the smaller one's length."""


TUNING = PatchTuning()


class Patch(NamedTuple):
    """Neighbouring cells that differ from the scene. Lengths are in cells."""

    time_s: float
    box: Area
    centre: tuple[float, float]
    size: int
    mass: float
    peak: float
    moves: bool

    def distance_to(self, other: "Patch") -> float:
        return math.dist(self.centre, other.centre)


def are_near(a: Area, b: Area, further: float = 0) -> bool:
    gap = max(a.left - b.right, b.left - a.right, a.top - b.bottom, b.top - a.bottom)
    length = min(max(box.right - box.left, box.bottom - box.top) for box in (a, b))
    return gap <= TUNING.reach + TUNING.reach_per_size * length + further


def widen(box: Area, cells: int = 1) -> tuple[slice, slice]:
    top, left = max(box.top - cells, 0), max(box.left - cells, 0)
    return slice(top, box.bottom + cells), slice(left, box.right + cells)


def weigh_cells(strengths: Array) -> Array:
    """What each adds to a mass."""
    weights: Array = np.minimum(strengths - 1, TUNING.max_excess)
    return weights


def group_cells(differs: Array) -> Array:
    """A label for each group, which also covers a cell around it. 0 is where nothing differs."""
    return cv2.connectedComponents(cv2.dilate(differs.view(np.uint8), AROUND))[1]


def find_bodies(differs: Array, boxes: list[Area]) -> Array:
    """The whole of each group that reaches to one of the boxes, and a cell around it."""
    if not boxes:
        return np.zeros(differs.shape, bool)
    labels = group_cells(differs)
    is_reached = np.zeros(labels.max() + 1, bool)
    for box in boxes:
        is_reached[labels[widen(box)]] = True
    is_reached[0] = False
    return is_reached.take(labels)


def find_patches(time_s: float, strength: Array, moves: Array) -> list[Patch]:
    """The heaviest first."""
    if not (places := np.flatnonzero(differs := strength > 1)).size:
        return []
    owners, strengths = group_cells(differs).take(places), strength.take(places)
    weights = weigh_cells(strengths)
    masses, patches = np.bincount(owners, weights), []
    count = min(np.count_nonzero(masses >= TUNING.min_mass), TUNING.max_patches)
    for label in np.argsort(-masses)[:count]:
        own, mass = np.flatnonzero(owners == label), float(masses[label])
        rows, columns = np.divmod(places[own], strength.shape[1])
        is_core = strengths[own] >= TUNING.core * (peak := float(strengths[own].max()))
        ys, xs = rows[is_core], columns[is_core]
        box = Area(int(ys[0]), int(ys[-1]) + 1, int(xs.min()), int(xs.max()) + 1)
        centre = float(weights[own] @ rows) / mass, float(weights[own] @ columns) / mass
        is_moving = np.count_nonzero(moves.take(places[own])) >= TUNING.moving_cells
        patches.append(Patch(time_s, box, centre, len(own), mass, peak, bool(is_moving)))
    return patches
