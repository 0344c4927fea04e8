"""The frames before `--start`. They are enhanced too, so that a part looks as in the whole."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace

from rope_stream.core.errors import InputError
from rope_stream.engine.processor import find_history_length
from rope_stream.media.capture.pacing import Arrival, as_received
from rope_stream.media.common.clip import Clip, Item
from rope_stream.settings.schema import Settings


def find_lead_in_s(settings: Settings, clip: Clip) -> float:
    seconds, frames = find_history_length(settings)
    return max(seconds, frames / float(clip.mean_rate or clip.rate))


def read_lead_in(
    reopen: Callable[[Settings], Clip], settings: Settings, length_s: float
) -> Iterator[Arrival]:
    """Their times end at zero, where the part's begin."""
    if not (length_s := min(length_s, settings.start)):
        return
    before = replace(
        settings, start=settings.start - length_s, duration=length_s, frames=None, bitrate=None
    )
    # If there is no frame there, or none that decodes, the part does without.
    with suppress(InputError), closing(reopen(before)) as clip:
        for item, arrived in as_received(clip):
            if frame := item.frame:
                frame.pts = (frame.pts or 0) - round(length_s / clip.time_base)
                yield Arrival(Item(frame, [], is_lead_in=True), arrived)
