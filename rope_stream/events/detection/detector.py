"""The path of a sample: compare it with the background, follow its patches, and list the visits."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from rope_stream.events.detection.background import AROUND, Background, Difference
from rope_stream.events.detection.camera import CameraWatch
from rope_stream.events.detection.samples import INTERVAL_S, Sample
from rope_stream.events.detection.tracks import Moment, Patch, Tracker
from rope_stream.image.levels import Array
from rope_stream.image.picture import Area


@dataclass(frozen=True)
class DetectorTuning:
    opening: int = 150
    """The samples from which the background and its unrest are first taken."""
    batch: int = 25
    """Samples that are examined in a row, since a decoder in between would empty the caches."""
    min_cells: float = 5.0
    min_strength: float = 8.0
    """The least size of a patch, and the least sum of its cells' strengths."""
    moving_cells: tuple[float, float] = (2.0, 0.01)
    """A patch moves if this many of its cells do, and this fraction of them."""
    max_patches: int = 40
    ghost_s: float = 1.0
    ghost_outline: float = 1.3
    """After that long at rest, a patch whose outline was this much stronger before is a ghost."""
    cut_off: float = 0.25
    """The worth of a view in which the subject touches the picture's edge."""
    pause_s: float = 1.5
    """Visits that lie closer than this are one event."""


TUNING = DetectorTuning()


class Visit(NamedTuple):
    start_s: float
    end_s: float
    best: Moment


def merge_visits(visits: Iterable[Visit]) -> list[Visit]:
    merged: list[Visit] = []
    for visit in sorted(visits):
        if merged and visit.start_s <= (last := merged[-1]).end_s + TUNING.pause_s:
            merged[-1] = Visit(
                last.start_s, max(last.end_s, visit.end_s), max(last.best, visit.best)
            )
        else:
            merged.append(visit)
    return merged


def _widen(box: Area) -> tuple[slice, slice]:
    return slice(max(box.top - 1, 0), box.bottom + 1), slice(max(box.left - 1, 0), box.right + 1)


def _is_ghost(inside: Array, now: Array, background: Array) -> bool:
    """Whether the patch is where something has left: its outline then lies in the background."""
    steps = [np.diff(inside.view(np.int8), axis=axis) != 0 for axis in (0, 1)]
    new, old = (
        sum(np.abs(np.diff(cells, axis=axis)[steps[axis]]).sum() for axis in (0, 1))
        for cells in (now, background)
    )
    return bool(old > TUNING.ghost_outline * new)


class Detector:
    """Takes the samples of one view in order. Its memory grows only by a few numbers an event."""

    def __init__(self, sensitivity: float, first_s: float = 0.0) -> None:
        """No sample before `first_s` scores as a view of its subject."""
        self._factor, self._first_s = 4 ** (0.5 - sensitivity), first_s
        self._waiting: list[Sample] = []
        self._background: Background | None = None
        self._tracker, self._time_s = Tracker(), -np.inf
        self.camera = CameraWatch()
        self.visits: list[Visit] = []
        """So far. The last ones may still grow and merge."""

    def add(self, sample: Sample) -> None:
        self._waiting.append(sample)
        if len(self._waiting) == (TUNING.batch if self._background else TUNING.opening):
            self._catch_up()

    def finish(self, *, is_end: bool) -> None:
        """At the end of a file, whoever still stands there is listed up to it."""
        if self._waiting:
            self._catch_up()
        for track in self._tracker.tracks if is_end else ():
            if track.is_visitor and not track.is_unseen:
                self._list(Visit(track.start_s, track.seen_s, track.best))

    def _catch_up(self) -> None:
        samples, self._waiting = self._waiting, []
        if not self._background:
            self._background = Background([s.cells for s in samples], TUNING.opening, self._factor)
        for sample in samples:
            self._examine(sample, self._background)

    def _list(self, visit: Visit) -> None:
        recent = []
        while self.visits and self.visits[-1].end_s + TUNING.pause_s >= visit.start_s:
            recent.append(self.visits.pop())
        self.visits += merge_visits([*recent, visit])

    def _examine(self, sample: Sample, background: Background) -> None:
        time_s, cells = sample.time_s, sample.cells
        interval_s, self._time_s = max(time_s - self._time_s, INTERVAL_S), time_s
        difference = background.compare(cells)
        is_hidden, is_renewed = np.zeros((2, *cells.shape), bool)
        if self.camera.has_come_to_rest(sample) or difference.is_upheaval:
            self._tracker.lose_sight()
            background.learn(cells, is_hidden, ~is_hidden)
            return
        labels, patches = self._find_patches(sample, difference)
        tracks = self._tracker.follow([*patches.values()], time_s, interval_s)
        for label, track in zip(patches, tracks, strict=True):
            part = _widen(track.box)
            own = labels[part] == label
            is_hidden[part] |= own
            if track.is_background or (
                time_s - track.active_s >= TUNING.ghost_s
                and (track.is_at_origin or patches[label].is_large)
                and _is_ghost(
                    own & (difference.strength[part] > 1), cells[part], background.exposed[part]
                )
            ):
                is_renewed[part] |= own
                self._tracker.drop(track)
            elif track.is_visitor and track.active_s == time_s:
                self._list(Visit(track.start_s, time_s, track.best))
        background.learn(cells, is_hidden, is_renewed)

    def _find_patches(
        self, sample: Sample, difference: Difference
    ) -> tuple[Array, dict[int, Patch]]:
        """By their labels. The labels also cover a cell around each."""
        differs, (height, width) = difference.strength > 1, sample.cells.shape
        count, labels = cv2.connectedComponents(cv2.dilate(differs.view(np.uint8), AROUND))
        rows, columns = np.nonzero(differs)
        owners = labels[differs]
        sizes, strengths, moving = (
            np.bincount(owners, weights, count)
            for weights in (None, difference.strength[differs], difference.moves[differs])
        )
        is_kept = (sizes >= TUNING.min_cells * self._factor) & (strengths >= TUNING.min_strength)
        patches = {}
        for label in sorted(np.flatnonzero(is_kept), key=lambda n: -sizes[n])[: TUNING.max_patches]:
            ys, xs, size = rows[own := owners == label], columns[own], int(sizes[label])
            box = Area(int(ys[0]), int(ys[-1]) + 1, int(xs.min()), int(xs.max()) + 1)
            is_whole = box.top > 0 and box.left > 0 and box.bottom < height and box.right < width
            score = size * sample.measure_sharpness(box) * (1 if is_whole else TUNING.cut_off)
            score = score if sample.time_s >= self._first_s else 0
            moves = moving[label] >= max(TUNING.moving_cells[0], TUNING.moving_cells[1] * size)
            patches[int(label)] = Patch(
                Moment(score, sample.time_s, box), size / differs.size, bool(moves)
            )
        return labels, patches
