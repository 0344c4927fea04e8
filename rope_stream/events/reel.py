"""reel.mp4: the visits' clips one after another, with the time of day on each frame."""

from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path

import av
import cv2

from rope_stream.core.run_log import Progress, RunLog
from rope_stream.events.clips import Exhibit
from rope_stream.image.levels import Array
from rope_stream.media.card.dates import format_day_time
from rope_stream.media.card.joined import Reshape, lay_end_to_end, open_joined
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.display import fit
from rope_stream.media.frames.geometry import Size
from rope_stream.media.frames.planes import copy_properties, plane_arrays
from rope_stream.media.read.reader import open_clip
from rope_stream.media.write.destination import Destination
from rope_stream.media.write.reshaping import Sharer, find_size
from rope_stream.media.write.writer import Writer
from rope_stream.settings.groups import WHOLE_VIDEO, WriteOptions

SMALLEST = (640, 640)
"""A picture is enlarged to fit this, so that its caption can be read."""
BLACK, GREY, WHITE = 16, 128, 235
CAPTION_LINES = 22
"""The caption is as high as one of this many lines would be, in a picture of 16:9."""


def _write_caption(planes: list[Array], text: str) -> None:
    """At the bottom left, since a camera's own clock is mostly at the top."""
    luma, *chroma = planes
    height = max(round(luma.shape[1] * 9 / 16 / CAPTION_LINES), 12)
    style = cv2.FONT_HERSHEY_SIMPLEX, height / 30
    (width, _), _ = cv2.getTextSize(text, *style, thickness := max(round(height / 14), 1))
    rows, columns = height * 3 // 4, (width + height) // 2
    band = luma[-2 * rows :, : 2 * columns].copy()
    band[...] = BLACK
    place = height // 2, len(band) - height * 2 // 5
    cv2.putText(band, text, place, *style, (WHITE,), thickness, cv2.LINE_AA)
    luma[-2 * rows :, : 2 * columns] = band
    for plane in chroma:
        plane[-rows:, :columns] = GREY


def _frame_on_black(frame: av.VideoFrame, size: Size) -> av.VideoFrame:
    result = av.VideoFrame(*size, "yuv420p")
    copy_properties(frame, result)
    top, left = (result.height - frame.height) // 4, (result.width - frame.width) // 4
    for number, (new, old) in enumerate(zip(*map(plane_arrays, (result, frame)), strict=True)):
        new.fill(GREY if number else BLACK)
        y, x = (top, left) if number else (2 * top, 2 * left)
        new[y : y + old.shape[0], x : x + old.shape[1]] = old
    return result


def _find_time_of_day(exhibit: Exhibit, time_s: float) -> datetime:
    begun = [mark for mark in exhibit.clock if mark[0] <= time_s + 0.001]
    since_s, began = begun[-1] if begun else exhibit.clock[0]
    return datetime.fromisoformat(began) + timedelta(seconds=time_s - since_s + 0.001)


def _choose_format(names: list[str]) -> tuple[Size, Fraction]:
    """The largest picture's size, and the highest frame rate."""
    sizes, rates = [], []
    for name in names:
        with open_clip(name) as clip:
            sizes.append(find_size(clip, is_shared=True))
            rates.append(clip.mean_rate or clip.rate)
    size = max(sizes, key=lambda size: size[0] * size[1])
    width, height = max(size, fit(size, SMALLEST))
    return (width // 2 * 2, height // 2 * 2), max(rates)


def write_reel(
    exhibits: list[Exhibit], folder: Path, destination: Destination, on_progress: Progress
) -> None:
    by_name = {str(folder / exhibit.clip): exhibit for exhibit in exhibits}
    size, rate = _choose_format([*by_name])

    def prepare(clip: Clip) -> Reshape:
        own, exhibit = find_size(clip, is_shared=True), by_name[clip.name]
        sharer = Sharer(clip, min(size[0] / own[0], size[1] / own[1]), RunLog())

        def reshape(frame: av.VideoFrame) -> av.VideoFrame:
            time = _find_time_of_day(exhibit, clip.time_of(frame))
            result = _frame_on_black(sharer.convert(frame), size)
            _write_caption(
                [*plane_arrays(result)], format_day_time(time, is_guess=exhibit.is_guessed)
            )
            return result

        return reshape

    with open_joined(lay_end_to_end(by_name, WHOLE_VIDEO), WHOLE_VIDEO, RunLog(), prepare) as clip:
        plain = replace(
            clip, display_matrix=None, pixel_aspect=Fraction(1), rate=rate, usual_rate=float(rate)
        )
        with closing(Writer(plain, destination, WriteOptions(share=True), RunLog())) as writer:
            for packet in writer.encode(clip.items):
                writer.write(packet)
                on_progress(writer.frames, clip.expected_frames)
