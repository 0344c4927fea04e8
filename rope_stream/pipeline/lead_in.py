"""Running the frames before `--start`, so that a part looks as it does in the whole."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

from rope_stream.core.errors import InputError
from rope_stream.engine.processor import find_history_length
from rope_stream.media.common.clip import Clip, Item
from rope_stream.pipeline.enhancer import Enhancer, unchanged_frames
from rope_stream.settings.schema import Settings


def find_lead_in_s(settings: Settings, clip: Clip) -> float:
    seconds, frames = find_history_length(settings)
    return max(seconds, frames / float(clip.mean_rate or clip.rate))


def lead_in(
    enhancer: Enhancer, reopen: Callable[[Settings], Clip], settings: Settings, length_s: float
) -> Iterator[Item]:
    """Yields an empty item for each frame, which gives the caller a chance to stop."""
    if not (length_s := min(length_s, settings.start)):
        return
    before = replace(
        settings, start=settings.start - length_s, duration=length_s, frames=None, bitrate=None
    )
    try:
        with closing(reopen(before)) as clip:
            for item in clip.items:
                if item.frame:
                    enhancer.process(item.frame, (item.frame.time or 0) - length_s)
                    yield Item(None, [])
    except InputError:  # There is no frame there, or none that decodes. The part does without.
        pass
    unchanged_frames(enhancer).reasons.clear()
