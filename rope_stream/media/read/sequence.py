"""A numbered sequence of stills, read as a clip."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.core.size_limits import MAX_VIDEO_PIXELS
from rope_stream.image.levels import Array
from rope_stream.media.common.clip import PIPE, Clip, Item
from rope_stream.media.common.paths import exists, in_number_order, is_folder
from rope_stream.media.frames.geometry import crop_image
from rope_stream.media.read.conform import conform
from rope_stream.media.read.reader import peek
from rope_stream.media.read.untimed import DEFAULT_RATE, exact_rate
from rope_stream.media.stills.reader import is_readable_still_name, is_still, read_still
from rope_stream.settings.groups import ReadOptions

NUMBER_FIELD = re.compile(r"%0?\d*d")
_FORMATS = {
    1: {1: "gray", 3: "rgb24", 4: "rgba"},
    2: {1: "gray16le", 3: "rgb48le", 4: "rgba64le"},
}


def find_sequence(inputs: list[str]) -> list[str]:
    """The stills that a list or a pattern stands for, or none for videos or one ordinary file.

    A name like frame%04d.png is a pattern only if no file has that very name.
    """
    if len(inputs) != 1:
        if not inputs:
            raise InputError("The list of inputs is empty. Name a video or a still.")
        if len(kinds := {is_still(name) for name in inputs}) > 1:
            raise InputError("Stills and videos cannot be joined. Give one kind at a time.")
        return inputs if kinds == {True} else []
    path = Path(inputs[0])
    if inputs[0] in (PIPE, "") or not is_folder(path.parent):
        return []
    parts = NUMBER_FIELD.split(path.name)
    if exists(path) or len(parts) != 2 or not is_readable_still_name(path.name):
        return []
    pattern = re.compile(r"\d+".join(map(re.escape, parts)))
    try:
        found = [str(file) for file in path.parent.iterdir() if pattern.fullmatch(file.name)]
    except OSError as error:
        raise InputError(f"Cannot list {path.parent}: {error.strerror}. Check it.") from None
    return sorted(found, key=in_number_order)


def clip_of_images(
    name: str, numbered: Iterable[tuple[int, Array]], rate: Fraction, run_log: RunLog
) -> Clip | None:
    def to_item(number: int, pixels: Array) -> Item:
        if pixels.shape[2:] == (2,):
            pixels = pixels[..., [0, 0, 0, 1]]
        format = _FORMATS[pixels.itemsize][pixels.shape[2] if pixels.ndim == 3 else 1]
        frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), format=format)
        frame.pts, frame.duration, frame.time_base = number, 1, 1 / rate
        return Item(frame, [])

    first, items = peek(conform(itertools.starmap(to_item, numbered), run_log))
    if first is None:
        return None
    return Clip(name=name, first=first, items=items, time_base=1 / rate, rate=rate)


def open_sequence(name: str, files: list[str], options: ReadOptions, run_log: RunLog) -> Clip:
    rate = exact_rate(options.fps) if options.fps else DEFAULT_RATE
    end = options.duration and math.ceil((options.start + options.duration) * rate - 1e-6)
    whole_frames = len(files)
    files = files[math.ceil(options.start * rate - 1e-6) : end or None][: options.frames]

    def read() -> Iterator[tuple[int, Array]]:
        for number, file in enumerate(files):
            try:
                pixels = read_still(file, run_log, MAX_VIDEO_PIXELS).pixels
            except InputError:
                if not number:
                    raise
                run_log.notice(f"{file} cannot be read and is left out.")
                run_log.damage_at(float(number / rate))
            else:
                yield number, crop_image(pixels, options.crop, file)

    path = Path(name).absolute()
    title = str(path.with_name(NUMBER_FIELD.sub("", path.name).strip("._- ") or "frames"))
    if not (clip := clip_of_images(title, read(), rate, run_log)):
        raise InputError(f"The sequence {name} ends before --start. Use an earlier one.")
    run_log.notice(f"The stills are joined at {float(rate):g} frames a second; --fps sets that.")
    return replace(clip, options=options, expected_frames=len(files), whole_frames=whole_frames)
