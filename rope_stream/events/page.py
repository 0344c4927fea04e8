"""index.html: the night as a timeline for each camera, and a grid of the best frames."""

from collections import defaultdict
from datetime import UTC, datetime
from typing import NamedTuple

from rope_stream.core.pages import render_page
from rope_stream.events.clips import Exhibit
from rope_stream.events.search import Result
from rope_stream.media.card.dates import format_day_time
from rope_stream.media.common.results import REEL

MAX_PAUSE_S = 5
"""Files that lie closer than this are drawn as one bar."""


class Bar(NamedTuple):
    """In per cent of the timeline."""

    left: float
    width: float
    visit: int | None = None
    """Its place in the grid. None for what was recorded."""


def write_page(
    exhibits: list[Exhibit], results: list[Result], failures: list[str], *, has_reel: bool
) -> str:
    spans: dict[str, list[tuple[float, float, int | None]]] = defaultdict(list)
    for video in sorted((own.video for own in results if own.video), key=lambda own: own.began):
        own, start_s, end_s = (
            spans[str(video.camera)],
            video.began.timestamp(),
            video.ended.timestamp(),
        )
        if own and start_s - own[-1][1] < MAX_PAUSE_S:
            start_s, earlier_end_s, _ = own.pop()
            end_s = max(end_s, earlier_end_s)
        own.append((start_s, end_s, None))
    for number, exhibit in enumerate(exhibits):
        start_s = exhibit.time.timestamp()
        spans[exhibit.camera].append((start_s, start_s + exhibit.length_s, number))
    times_s = [time_s for own in spans.values() for span in own for time_s in span[:2]] or [0]
    first_s, last_s = min(times_s), max(times_s)
    scale = 100 / max(last_s - first_s, 1)
    cameras = {
        camera: [
            Bar(scale * (start_s - first_s), scale * (end_s - start_s), n)
            for start_s, end_s, n in own
        ]
        for camera, own in spans.items()
    }
    ticks = (first_s, (first_s + last_s) / 2, last_s)
    return render_page(
        "events.html",
        exhibits=exhibits,
        labels=[format_day_time(own.time, is_guess=own.is_guessed) for own in exhibits],
        cameras=cameras,
        ticks=[format_day_time(datetime.fromtimestamp(time_s, UTC)) for time_s in ticks],
        reel=REEL if has_reel else "",
        results=results,
        failures=failures,
    )
