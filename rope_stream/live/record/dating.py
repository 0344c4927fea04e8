"""When recordings ended, though neither their names nor their modification times can be trusted.

A name is wrong if the clock was, and the modification time then holds the true order. That in turn
is lost when an archive is copied without its dates. Copies show by being written in a rush, or out
of order, long after their names say.
"""

import itertools
from collections.abc import Iterable

from rope_stream.live.record.stored import Stored
from rope_stream.media.common.paths import read_time_in_name

CLOSING_S = 60.0
"""The recorder closes a file within this long of its last frame."""
DAY_S = 86_400.0
"""No segment is likely to be longer, nor any pause in copying an archive."""
YEAR_S = 365 * DAY_S


def _find_named_end_s(recording: Stored) -> float:
    began = read_time_in_name(recording.name)
    return began.timestamp() + (recording.length_s or 0) if began else recording.modified_s


def _is_late(recording: Stored) -> bool:
    slack_s = DAY_S if recording.length_s is None else CLOSING_S
    return recording.modified_s - _find_named_end_s(recording) > slack_s


def _is_set_ahead(recording: Stored) -> bool:
    """Whether the recorder dated it in the clock's future, which no copy is."""
    return recording.modified_s > recording.changed_s + CLOSING_S


def _is_in_step(earlier: Stored, later: Stored) -> bool:
    """Whether they were written about as far apart as their names say."""
    named_s = _find_named_end_s(later) - _find_named_end_s(earlier)
    return named_s > 0 and abs(later.modified_s - earlier.modified_s - named_s) <= named_s / 2


def date_recordings(shelf: Iterable[Stored]) -> list[Stored]:
    """Those of one camera and kind, each with the time at which it most likely ended."""
    ordered = sorted(shelf, key=lambda recording: (recording.modified_s, recording.name))
    rushed, in_step = set[Stored](), set[Stored]()
    for earlier, later in itertools.pairwise(ordered):
        if _is_in_step(earlier, later):
            in_step |= {earlier, later}
        elif (
            _is_late(earlier) and _is_late(later) and later.modified_s - earlier.modified_s < DAY_S
        ):
            rushed |= {earlier, later}
    copied = {recording for recording in rushed - in_step if not _is_set_ahead(recording)}
    dated = []
    for recording in ordered:
        named_s = _find_named_end_s(recording)
        # Where the two agree, the name is taken, since a copy may have followed at once.
        goes_by_name = recording in copied or abs(recording.modified_s - named_s) <= CLOSING_S
        dated.append(recording._replace(ended_s=named_s) if goes_by_name else recording)
    return dated


def list_gaps(recordings: Iterable[Stored], now_s: float) -> list[tuple[float, float]]:
    """The spans in which no file was written: those of over a year, and then the one up to now."""
    times = sorted(min(recording.modified_s, now_s) for recording in recordings)
    gaps = [(a, b) for a, b in itertools.pairwise(times) if b - a > YEAR_S]
    return [*gaps, (times[-1], now_s)] if times else []
