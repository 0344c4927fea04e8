"""A photograph on the page: a preview that is always paused."""

import time
from dataclasses import replace
from pathlib import Path

import av

from rope_stream.core.run_log import RunLog
from rope_stream.image.levels import Array
from rope_stream.media.common.paths import RESULT_MARK, mark_name
from rope_stream.media.frames.geometry import Geometry, crop_image
from rope_stream.media.stills.reader import read_still
from rope_stream.media.stills.srgb import to_srgb
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.live.monitor import Monitor, View
from rope_stream.settings.schema import Settings
from rope_stream.viewer.preview.session import POLL_S, Session


class Photograph(Session):
    is_photograph = True

    @property
    def is_settling(self) -> bool:
        return not (self.shown and self.shown.settings is self.settings)

    @property
    def status(self) -> str:
        return "refining" if self.is_settling else "photograph"

    def pause(self, is_paused: bool) -> None:
        """There is nothing to play."""

    def name_snapshot(self, view: View, suffix: str) -> str:
        return mark_name(Path(self.name), RESULT_MARK + suffix).name

    def _check_crop(self, crop: str | None) -> None:
        crop_image(self._still.pixels, crop, self.name)

    def _rebuild(self) -> None:
        self.announce()

    def _work(self) -> None:
        self.is_paused, self._still = True, read_still(self.files[0], RunLog())
        while not self._stop.is_set():
            if self.is_settling:
                self._show(self.settings)
            self._stop.wait(POLL_S)

    def _show(self, settings: Settings) -> None:
        before = crop_image(self._still.pixels, settings.crop, self.name)
        enhancer = FrameEnhancer.for_still(settings, before)
        after, reason = enhancer.process(before), enhancer.unchanged.reason
        geometry = Geometry((before.shape[1], len(before)))
        frames = self._to_frame(before), self._to_frame(after)
        view = View(self.frames + 1, time.monotonic(), *frames, enhancer.curve, geometry)
        self.shown, self.received = replace(view, settings=settings, unchanged=reason), view.number
        Monitor.present(self, self.shown)

    def _to_frame(self, pixels: Array) -> av.VideoFrame:
        return av.VideoFrame.from_ndarray(to_srgb(replace(self._still, pixels=pixels)), "rgb24")
