"""Enhancing frames and images, one call at a time."""

import logging
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import av

from rope_stream.backends import NUMBA_REMEDY, choose_backend, give_up_numba
from rope_stream.backends.images import full_range_picture
from rope_stream.backends.interface import Backend
from rope_stream.core.errors import CompilingError, GpuMemoryError, InputError, SettingsError
from rope_stream.core.queues import with_next
from rope_stream.core.run_log import RunLog
from rope_stream.engine.processor import FrameProcessor, Workload, is_curve_only
from rope_stream.image import arrays
from rope_stream.image.levels import IDENTITY, Array, Curve
from rope_stream.image.picture import Picture, Transfer, is_on_gpu
from rope_stream.media.frames.adapter import (
    FrameAdapter,
    blank_like,
    can_wrap,
    image_to_rgb,
    rgb_to_image,
    wrap,
)
from rope_stream.media.frames.device import blank_on_host, export_planes, is_on_device
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.geometry import Geometry, crop_image
from rope_stream.media.frames.planes import as_picture, plane_arrays
from rope_stream.media.frames.sidedata import display_matrix
from rope_stream.media.read.conform import crop_frame
from rope_stream.pipeline.unchanged import UnchangedTally
from rope_stream.settings.groups import PictureOptions
from rope_stream.settings.schema import OPTIONS, Config, Settings

Frame = TypeVar("Frame")
"""A video frame, a Pillow image, or any array that offers DLPack."""

DEFAULT_INTERVAL_S = 1 / 30
SMALL_STILL_PIXELS = 1_000_000


class _Input(NamedTuple):
    frame: Any
    """As the caller gave it."""
    working: Any
    """Cropped, and in a format that the back ends take."""
    picture: Picture | None
    """A view of that, if it is a YUV or grey video frame."""
    restore: arrays.Restore = lambda result: result

    def overlaps(self, upcoming: "_Input") -> bool:
        if not (self.picture and upcoming.picture):
            return False
        return self.picture.layout == upcoming.picture.layout


class _Output(NamedTuple):
    given: _Input
    working: Any
    curve: Curve


class FrameEnhancer:
    """`Enhancer` as the package uses it, with options that are parsed already."""

    def __init__(self, options: PictureOptions, backend: str, threads: int | None) -> None:
        self.options, self._wanted_backend, self._threads = options, backend, threads
        self._choice = choose_backend(backend)
        self._crop: str | None = None
        self._is_bgr = False
        self._frames = FrameAdapter()
        self._layout: object = None
        self._backend: Backend | None = None
        self._processor: FrameProcessor | None = None
        self._time: float | None = None
        self._interval_s = DEFAULT_INTERVAL_S
        self._curve = IDENTITY
        self.unchanged = UnchangedTally()
        self.workload = Workload.FULL

    @staticmethod
    def of(settings: Settings, threads: int | None = None) -> "FrameEnhancer":
        """For frames that their reader has cropped already. --threads beats `threads`."""
        return FrameEnhancer(settings.for_picture, settings.backend, settings.threads or threads)

    @staticmethod
    def for_still(settings: Settings, image: Array) -> "FrameEnhancer":
        if settings.backend != "auto" or image.shape[0] * image.shape[1] > SMALL_STILL_PIXELS:
            return FrameEnhancer.of(settings)
        enhancer = FrameEnhancer(settings.for_picture, "numpy", settings.threads)
        reason = "it does a small still before others load"
        enhancer._choice = enhancer._choice._replace(reason=reason)
        return enhancer

    @property
    def backend(self) -> str:
        """The name of the back end in use."""
        return self._choice.name

    @property
    def backend_reason(self) -> str:
        """Why that one, and not a faster one."""
        return self._choice.reason

    @property
    def curve(self) -> Curve:
        """The output level, 0-255, that the last frame's curve gave each of 256 input levels."""
        return self._curve.copy()

    def process(self, frame: Frame, time: float | None = None) -> Frame:
        """Return a new frame of the same kind and format, on the same device.

        `time` is when the frame is shown, in seconds. It defaults to a video frame's own time,
        or else to one more interval like the last. A change of size or format starts afresh.
        """
        result: Frame = self._close(self._enhance(self._open(frame), time))
        return result

    def process_all(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """As `process` on each frame, with the same pixels, but faster on a GPU or several cores.

        It takes up to two video frames ahead of the one that it yields, which delays live video.
        """
        unfinished: _Output | None = None
        for given, upcoming in with_next(map(self._open, frames), lambda one: bool(one.picture)):
            overlapping = upcoming.picture if upcoming and given.overlaps(upcoming) else None
            output = self._enhance(given, None, overlapping)
            if unfinished:
                yield self._close(unfinished)
            if overlapping:
                unfinished = output
            else:
                unfinished = None
                yield self._close(output)

    def _open(self, frame: Any) -> _Input:
        region = self._crop
        if not isinstance(frame, av.VideoFrame):
            image, restore = arrays.adopt(frame, is_bgr=self._is_bgr)
            working = crop_image(image, region, "the image") if region else image
            return _Input(image, working, None, restore)
        if is_on_device(frame) and self.backend == "cuda" and not region:
            from rope_stream.backends.cuda.gpu import view_nv12

            like = blank_on_host(frame)
            return _Input(
                like, like, replace(as_picture(like), planes=view_nv12(export_planes(frame)))
            )
        plain = self._frames.to_working_format(frame)
        if region:
            geometry = Geometry((frame.width, frame.height), display_matrix=display_matrix(frame))
            plain = crop_frame(plain, geometry.find_crop(region, "the frame"))
        return _Input(frame, plain, None if plain.format.is_rgb else as_picture(plain))

    def _close(self, output: _Output) -> Any:
        self._curve, (frame, working, _, restore) = output.curve, output.given
        if isinstance(frame, av.VideoFrame) and working is not frame:
            return self._frames.restore_format(output.working, frame)
        return restore(output.working)

    def _enhance(
        self, given: _Input, time: float | None, upcoming: Picture | None = None
    ) -> _Output:
        """See `FrameProcessor.process` for `upcoming`."""
        frame = given.frame
        if time is None and isinstance(frame, av.VideoFrame) and frame.time_base:
            time = frame.time
        self._advance(time)
        while True:
            try:
                return _Output(given, self._process(given, upcoming), self._curve)
            except BaseException as error:
                # The history may be half updated, and other threads may still be writing to it.
                self._layout = None
                if not self._fall_back(error, given.picture.luma if given.picture else frame):
                    raise

    def _fall_back(self, error: BaseException, pixels: av.VideoFrame | Array) -> bool:
        """Change to a back end that can go on after this error. Returns whether there is one."""
        if isinstance(error, CompilingError):
            give_up_numba(error)
            self._choice = choose_backend(self._wanted_backend)
            logging.getLogger("rope_stream").warning(
                f"{error}, so NumPy does its work, which is much slower. {NUMBA_REMEDY}."
            )
            return True
        if (
            isinstance(error, GpuMemoryError)
            and self._wanted_backend == "auto"
            and not is_on_gpu(pixels)
        ):
            self._choice = choose_backend("auto", gpu_is_full=True)
            return True
        return False

    def _process(self, given: _Input, upcoming: Picture | None) -> av.VideoFrame | Array:
        frame = given.working
        if given.picture:
            return self._process_frame(frame, given.picture, upcoming)
        if isinstance(frame, av.VideoFrame):
            image = self._process_image(rgb_to_image(frame), Layout.of(frame).transfer)
            return image_to_rgb(image, frame)
        if is_on_gpu(frame) and self.backend != "cuda":
            raise InputError(
                f"An array on a GPU needs the cuda back end, and this is {self.backend} "
                f"({self.backend_reason}). Move it to the CPU, or use the cuda back end."
            )
        return self._process_image(frame, "sdr", is_bgr=self._is_bgr)

    def _advance(self, time: float | None) -> None:
        if time is not None and not math.isfinite(time):
            raise InputError(f"A frame's time cannot be {time}. Pass seconds, or leave it out.")
        if time is not None and self._time is not None and time > self._time:
            self._interval_s = float(time - self._time)
        self._time = time

    def _prepare(self, layout: object) -> Backend:
        if layout != self._layout or not self._backend:
            if self._backend:
                self._backend.finish()  # After a fall back, the last frame is still to come.
            self._backend = self._choice.create(self._threads)
            self._layout, self._processor = layout, None
        return self._backend

    def _process_picture(
        self, picture: Picture, result: Picture | None, upcoming: Picture | None = None
    ) -> None:
        assert self._backend
        self._processor = self._processor or FrameProcessor(self.options, self._backend, picture)
        analysis = self._processor.process(
            picture, self._interval_s, result, self.workload, upcoming
        )
        self._curve = analysis.curve
        if not self.options.brightness:
            self.unchanged.add(analysis.target)

    def _process_frame(
        self, frame: av.VideoFrame, picture: Picture, upcoming: Picture | None
    ) -> av.VideoFrame:
        backend = self._prepare(picture.layout)
        if can_wrap(frame) and (target := backend.lend_result(picture)):
            result = wrap(target.planes, frame)
        else:
            result = blank_like(frame)
            target = Picture(tuple(plane_arrays(result)[:3]), picture.encoding, picture.subsampling)
        self._process_picture(picture, target, upcoming)
        return result

    def _process_image(self, image: Array, transfer: Transfer, *, is_bgr: bool = False) -> Array:
        images = self._prepare((image.shape, image.dtype, transfer)).images
        with images.open(image) as (whole, copy):
            source, target = arrays.colour_channels(whole), arrays.colour_channels(copy)
            if is_bgr and source.ndim == 3:
                source, target = source[..., ::-1], target[..., ::-1]
            if is_curve_only(self.options) and (transfer == "sdr" or not self.options.strength):
                value = full_range_picture((images.find_value(source),), image, transfer)
                self._process_picture(value, None)
                images.apply_curve(source, self._curve, target)
            else:
                picture, mapped = images.split(source, transfer)
                self._process_picture(picture, mapped)
                images.merge(mapped, target)
            return images.collect(copy, image)


def means_bgr(channels: str) -> bool:
    if (order := str(channels).lower()) not in ("rgb", "bgr"):
        raise SettingsError(f'channels cannot be {channels!r:.40}: use "rgb" or "bgr".')
    return order == "bgr"


class Enhancer(FrameEnhancer):
    """Enhances the frames of one stream in order, and keeps the history that steadies them.

    Keywords are option names, and `channels` is "bgr" for arrays in OpenCV's order. An instance
    is for one thread at a time.
    """

    def __init__(self, *, config: Config = None, channels: str = "rgb", **options: Any) -> None:
        is_bgr, settings = means_bgr(channels), Settings.load(config, **options)
        super().__init__(settings.for_picture, settings.backend, settings.threads)
        self._crop, self._is_bgr = settings.crop, is_bgr

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        if name in OPTIONS or name == "channels":
            warnings.warn(
                f"Setting enhancer.{name} has no effect, since an Enhancer's options are fixed. "
                f"Make a new one: Enhancer({name}={value!r}).",
                stacklevel=2,
            )


@contextmanager
def noticing_fallback(enhancer: FrameEnhancer, run_log: RunLog) -> Iterator[None]:
    """Gives a notice if the back end has to change meanwhile."""
    before = enhancer.backend
    yield
    if enhancer.backend != before:
        run_log.notice(f"Back end: now {enhancer.backend} ({enhancer.backend_reason}).")


def process_with_notices(enhancer: FrameEnhancer, frame: Frame, run_log: RunLog) -> Frame:
    with noticing_fallback(enhancer, run_log):
        return enhancer.process(frame)


def enhance_image(image: Frame, **options: Any) -> Frame:
    """Enhance one Pillow image, or one (H, W) grey, (H, W, 3) RGB or (H, W, 4) RGBA array.

    An array is uint8, uint16, or float from 0 to 1, and may be any that offers DLPack. Keywords
    are as for `Enhancer`. The result is a new one of the same kind, shape and type.
    """
    return Enhancer(**options).process(image)
