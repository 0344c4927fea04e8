"""Keeping track of all that is in view, whether it moves or stands."""

from collections.abc import Callable, Iterator

from rope_stream.events.detection.background import Difference
from rope_stream.events.detection.patches import Patch
from rope_stream.events.detection.sightings import Moment, Sighting
from rope_stream.events.detection.standing import Stand
from rope_stream.events.detection.tracks import Track
from rope_stream.image.picture import Area


class Tracker:
    def __init__(self) -> None:
        self._tracks: list[Track] = []
        self._stands: list[Stand] = []
        self._time_s = -1.0

    @property
    def visitors(self) -> list[Track]:
        return [track for track in self._tracks if track.is_visitor]

    @property
    def boxes(self) -> list[Area]:
        """Of all that the background must not learn."""
        return [track.last.box for track in self._tracks] + [stand.box for stand in self._stands]

    def follow(
        self,
        time_s: float,
        patches: list[Patch],
        difference: Difference,
        view: Callable[[Patch], Moment],
    ) -> list[Sighting]:
        """Returns the visits that are going on, as far as they have got."""
        self._match(patches)
        self._time_s = time_s
        self._stands = [stand for stand in self._stands if not stand.is_over(time_s)]
        for stand in self._stands:
            stand.look(time_s, difference.differs)
        sightings: list[Sighting] = []
        for track in self._tracks.copy():
            if track.last.time_s == time_s:
                track.add_view(view(track.last))
                sightings += self._list_sightings(track)
            if track.is_lost(time_s):
                self._end(track, difference)
        return sightings

    def lose_sight(self) -> None:
        """The background is taken anew, with whoever stands there in it."""
        unseen = [
            Stand(stand.sighting, stand.box) for stand in self._stands if stand.left_s is None
        ]
        self._stands = unseen
        for track in self.visitors:
            if not any(stand.sighting.start_s == track.sighting.start_s for stand in unseen):
                self._stands.append(Stand(track.sighting, track.confirmed.box))

    def finish(self, difference: Difference) -> list[Sighting]:
        """The visits of those who still stand there."""
        for track in self.visitors:
            self._end(track, difference)
        return [s.sighting._replace(end_s=self._time_s) for s in self._stands if s.is_likely]

    def _match(self, patches: list[Patch]) -> None:
        """A track takes the patches beside it, and goes on as the heaviest. The rest begin anew."""
        free = patches
        for track in sorted(self._tracks, key=lambda own: (not own.is_visitor, -own.last.mass)):
            if near := [patch for patch in free if track.can_take(patch)]:
                track.add(near[0], self._time_s)
                free = [patch for patch in free if patch not in near]
        self._tracks += map(Track, free)

    def _list_sightings(self, track: Track) -> Iterator[Sighting]:
        """Whoever moves on from where a visitor stopped has stood there meanwhile."""
        if not track.is_visitor:
            return
        yield (sighting := track.sighting)
        for stand in [stand for stand in self._stands if stand.is_left_by(track)]:
            self._stands.remove(stand)
            yield stand.sighting._replace(end_s=sighting.end_s)

    def _end(self, track: Track, difference: Difference) -> None:
        self._tracks.remove(track)
        if track.is_visitor and (stand := Stand.find(track, difference)):
            self._stands.append(stand)
