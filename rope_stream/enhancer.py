"""Enhancing frames and images, one call at a time."""

import math
import os
from typing import Any, overload

import av
import numpy as np

from rope_stream import arrays
from rope_stream.backends import choose_backend
from rope_stream.errors import InputError
from rope_stream.grader import Grader
from rope_stream.media.frames import FrameAdapter
from rope_stream.picture import Picture, Transfer
from rope_stream.rope.colour import apply_curve, value_channel
from rope_stream.rope.levels import Array
from rope_stream.settings import Settings

USUAL_INTERVAL_S = 1 / 30


class Enhancer:
    """Enhances the frames of one stream in order, and keeps the history that steadies them.

    Keywords are option names. An instance is for one thread at a time.
    """

    def __init__(self, *, config: str | os.PathLike[str] | None = None, **options: Any) -> None:
        self._settings = Settings.load(config, **options)
        self._choice = choose_backend(self._settings.backend)
        self._frames = FrameAdapter()
        self._layout: object = None
        self._time: float | None = None
        self._interval_s = USUAL_INTERVAL_S

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def backend(self) -> str:
        """The name of the back end in use."""
        return self._choice.name

    @overload
    def process(self, frame: av.VideoFrame, time: float | None = None) -> av.VideoFrame: ...
    @overload
    def process(self, frame: Array, time: float | None = None) -> Array: ...
    def process(self, frame: Any, time: float | None = None) -> Any:
        """Return a new frame of the same kind, size and format.

        `time` is when the frame is shown, in seconds. It defaults to a video frame's own time,
        or else to one more interval like the last. A change of size or format starts afresh.
        """
        if not isinstance(frame, av.VideoFrame):
            arrays.check_image(frame)
            self._advance(time)
            return self._process_image(frame, "sdr")
        self._advance(frame.time if time is None and frame.time_base else time)
        return self._frames.transform(frame, self._process_picture, self._process_image)

    def _advance(self, time: float | None) -> None:
        if time is not None and not math.isfinite(time):
            raise InputError(f"A frame's time cannot be {time}. Pass seconds, or leave it out.")
        if time is not None and self._time is not None and time > self._time:
            self._interval_s = float(time - self._time)
        self._time = time

    def _grader_for(self, layout: object) -> Grader:
        if layout != self._layout:
            self._layout, self._grader = layout, Grader(self._settings, self._choice.create())
        return self._grader

    def _process_picture(self, picture: Picture, result: Picture) -> None:
        self._grader_for(picture.layout).grade(picture, self._interval_s, result)

    def _process_image(self, image: Array, transfer: Transfer) -> Array:
        result = image.copy()
        source, target = arrays.colour_channels(image), arrays.colour_channels(result)
        grader = self._grader_for((image.shape, image.dtype, transfer))
        if grader.is_curve_only and (transfer == "sdr" or not self._settings.strength):
            value = arrays.grey_picture(value_channel(source), transfer)
            target[...] = apply_curve(source, grader.find_curve(value, self._interval_s))
        elif source.ndim == 2:
            graded = arrays.grey_picture(np.empty(source.shape, source.dtype), transfer)
            grader.grade(arrays.grey_picture(source, transfer), self._interval_s, graded)
            target[...] = graded.luma
        else:
            picture = arrays.rgb_to_picture(source, transfer)
            graded = picture.empty_like()
            grader.grade(picture, self._interval_s, graded)
            arrays.picture_to_rgb(graded, target)
        return result


def enhance_image(image: Array, **options: Any) -> Array:
    """Enhance one (H, W) grey, (H, W, 3) RGB or (H, W, 4) RGBA array of uint8 or uint16.

    Keywords are option names. The result is a new array of the same shape and type.
    """
    arrays.check_image(image)
    return Enhancer(**options).process(image)
