"""Whoever crosses the view in a few frames: a car, or anyone in a time-lapse.

Their patches lie too far apart to be followed. But three in a row are alike, and evenly spaced.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from rope_stream.events.detection.patches import Patch


@dataclass(frozen=True)
class DashTuning:
    min_mass: float = 20.0
    min_fill: float = 0.4
    """A body fills this much of its box. An insect's slanting streak does not."""
    min_side: int = 3
    """In cells. A level or upright streak is thinner."""
    max_growth: float = 2.0
    """The most by which the patch's size may differ from its neighbours'."""
    min_step: float = 4.0
    """In cells. Whatever is slower can be followed."""
    unevenness: float = 0.2
    """How far the middle patch may lie from its place on the line, as a fraction of the way."""
    insect_s: float = 1.0
    """An insect may fly straight for this long, so a shorter dash must look unlike one."""
    car_share: float = 0.02
    """A patch that covers this fraction of the view is too large for an insect's."""


TUNING = DashTuning()


def is_solid(patch: Patch) -> bool:
    height, width = patch.box.bottom - patch.box.top, patch.box.right - patch.box.left
    is_thick = min(height, width) >= TUNING.min_side
    return (
        is_thick
        and patch.mass >= TUNING.min_mass
        and patch.size >= TUNING.min_fill * height * width
    )


def _may_be_insect(first: Patch, patch: Patch, last: Patch, view_cells: int) -> bool:
    """Insects fly any way, and are smeared along it. People and cars go across the view."""
    if last.time_s - first.time_s >= TUNING.insect_s:
        return False
    down, across = (abs(b - a) for a, b in zip(first.centre, last.centre, strict=True))
    is_upright = patch.box.bottom - patch.box.top > patch.box.right - patch.box.left
    return down > across / 2 or not (is_upright or patch.size >= TUNING.car_share * view_cells)


def is_dash(before: Sequence[Patch], patch: Patch, after: Sequence[Patch], view_cells: int) -> bool:
    """`before` and `after` are the patches of the samples on either side of it."""

    def is_alike(other: Patch) -> bool:
        smaller, larger = sorted((other.size, patch.size))
        is_apart = other.distance_to(patch) >= TUNING.min_step
        return is_apart and is_solid(other) and larger <= TUNING.max_growth * smaller

    for first, last in itertools.product(filter(is_alike, before), filter(is_alike, after)):
        share = (patch.time_s - first.time_s) / (last.time_s - first.time_s)
        place = [a + share * (b - a) for a, b in zip(first.centre, last.centre, strict=True)]
        is_even = math.dist(place, patch.centre) <= TUNING.unevenness * first.distance_to(last)
        if is_even and not _may_be_insect(first, patch, last, view_cells):
            return True
    return False
