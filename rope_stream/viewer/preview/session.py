"""A preview's work: follow the source, enhance its newest frame, and hand that to the viewers."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.memory import freeze_gc
from rope_stream.core.queues import Mailbox
from rope_stream.core.run_log import RunLog, list_places
from rope_stream.core.threads import Stages
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.capture.pacing import WATCHING_LAG, Arrival, at_own_speed
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.clip import PIPE, Clip, Item
from rope_stream.media.common.paths import exists, name_moment, numbered_names
from rope_stream.media.frames.geometry import Box, Geometry
from rope_stream.media.read.reader import open_clip
from rope_stream.media.read.reconnection import Reconnector
from rope_stream.media.stills.reader import is_still
from rope_stream.media.write.destination import Output, check_destination
from rope_stream.pipeline.enhancer import Enhancer
from rope_stream.pipeline.frame_loop import Enhanced, FrameLoop
from rope_stream.pipeline.lead_in import read_lead_in
from rope_stream.pipeline.live.monitor import View
from rope_stream.pipeline.live.runner import find_source, for_real_time, warm_up
from rope_stream.settings.cameras import Camera
from rope_stream.settings.schema import Settings
from rope_stream.viewer.preview.recorder import PreviewRecorder
from rope_stream.viewer.preview.state import PreviewState

POLL_S = 0.03
STOP_S = 10.0
LEAD_IN_S = 0.5
"""Enough for the denoiser to settle. More would hold up playing after a seek."""


class Viewer(Protocol):
    """A window or a page. Entering it checks that it can work, before any camera is opened."""

    def __enter__(self) -> object: ...
    def __exit__(self, *_: object) -> None: ...
    def show(self, session: "Session") -> None:
        """Show a session that has a picture, until it ends or the user leaves."""


class _Waiting(NamedTuple):
    item: Item
    number: int
    arrived: float


class Session(PreviewState):
    """Runs on its own threads inside `with`."""

    is_photograph = False
    is_upload = False
    """Whether the file is a copy that will be deleted, whose own name means nothing to the user."""

    def __init__(
        self, camera: Camera, output: str | None, log: Callable[[str], None], *, loops: bool
    ) -> None:
        self._log, self._run_log, self._output = log, RunLog(log), output
        self._source = source = find_source(camera)
        name = camera.name or (source.name if isinstance(source, Feed) else Path(source).name)
        file = source if isinstance(source, str) and os.path.isfile(source) else None  # noqa: PTH113
        super().__init__(name, settings := for_real_time(camera.settings, self._run_log), file)
        if isinstance(source, str) and is_still(source) != self.is_photograph:
            raise InputError(f"{source} is a still. Use `rope-stream open` to see it.")
        if Output.parse(output).is_stream:
            raise SettingsError(
                "preview records to a file. Use `rope-stream enhance` for a stream."
            )
        if output:
            inputs = [source] if isinstance(source, str) else []
            check_destination(output, inputs, overwrite=settings.overwrite)
        self._loops = loops and not (
            output or settings.duration or settings.frames or source == PIPE
        )
        self.received = 0
        self.ended = threading.Event()
        self._stop = threading.Event()
        self.can_save = self._loops and file is not None
        self.can_seek = self.can_save and not self.is_photograph
        self.rate, self.length_s = 0.0, 0.0
        self.has_length = False
        """Whether the file states its length. Otherwise `length_s` grows as it plays."""
        self._failure: BaseException | None = None
        self._threads = [
            threading.Thread(target=work, name="rope-stream", daemon=True)
            for work in (self._run, lambda: self._held.run(self._stop))
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join(STOP_S if self.shown else 10 * POLL_S)
        if self._failure:
            raise self._failure
        if (dropped := self.received - self.frames) and (self._output or not self.settings.quiet):
            self._log(f"To stay current, {dropped} of {self.received} frames were dropped.")

    @property
    def state(self) -> str:
        """A camera goes on behind a paused page. A file waits."""
        state = super().state
        if self.is_camera or state not in ("live", "stalled"):
            return state
        return "paused" if self.is_paused else "live"

    @property
    def status(self) -> str:
        if self.is_stale:
            return self.state
        return "paused" if self.is_paused else "playing"

    @property
    def is_recording(self) -> bool:
        return bool(self._output) and not self.is_stale

    def name_snapshot(self, view: View, suffix: str) -> str:
        if self.is_camera:
            return super().name_snapshot(view, suffix)
        return name_moment(self.name, view.time_s, suffix)

    @property
    def region(self) -> Box | None:
        return Box.parse(self.settings.crop) if self.settings.crop else None

    def crop(self, region: Any) -> None:
        """Show and export only this region. None is the whole picture."""
        checked = replace(self.settings, crop=region, start=0, bitrate=None)
        self._check_crop(checked)
        with self._lock:
            self.settings = replace(self.settings, crop=checked.crop)
            self.reopen()

    def _check_crop(self, settings: Settings) -> None:
        open_clip(self._source, settings, RunLog()).close()

    def wait_for_picture(self) -> bool:
        while not (self.shown or self.ended.wait(POLL_S)):
            pass
        return self.shown is not None

    def _run(self) -> None:
        try:
            self._work()
        except BaseException as error:
            self._failure = error
        finally:
            self.has_stopped = True
            self.ended.set()
            self.announce()

    def _work(self) -> None:
        warm_up(self.settings)
        freeze_gc()
        names = self._name_recordings()
        while self._follow(names) and self._loops and not self._stop.is_set():
            pass
        if damage := self._run_log.damage:
            self._log(f"Warning: {self.name} is {list_places(damage)}.")

    def _follow(self, names: Iterator[str]) -> bool:
        """Play the source to its end, or to a seek. Returns whether it could be played again."""
        with self._lock:
            start_s = None
            if not self.is_paused:
                start_s, self.resume_at_s = self.resume_at_s, None
        settings = self.settings if start_s is None else replace(self.settings, start=start_s)
        reception = Reception(self._stop, WATCHING_LAG.max_decode_lag_s)
        self.reconnector = Reconnector(self._source, settings, self._run_log, reception, self._log)
        try:
            with closing(self.reconnector.clips()) as clips:
                for clip in clips:
                    self._play(clip, next(names, None), settings)
        except InputError:
            if not start_s:  # Otherwise the seek went past the last frame.
                raise
        return not self.is_camera

    def _name_recordings(self) -> Iterator[str]:
        """Each connection gets a file, since its tracks and clock may differ from the last."""
        if self._output:
            yield self._output
            later = itertools.islice(numbered_names(Path(self._output)), 1, None)
            yield from (str(name) for name in later if not exists(name))

    def _play(self, clip: Clip, output: str | None, opened: Settings) -> None:
        recorder = PreviewRecorder(clip, output, self.settings, self._run_log) if output else None
        self.is_camera = clip.is_live
        self.expect(clip)
        self.rate = float(clip.mean_rate or clip.rate)
        self.length_s = max(self.length_s, clip.whole_frames / self.rate)
        self.has_length = clip.whole_frames > 0
        inbox, geometry = Mailbox(_merge_packets), Geometry.of(clip)
        is_read, stop_reading = threading.Event(), threading.Event()
        number = self.received

        def present(frame: Enhanced) -> None:
            self.drops, time_s = number - self.frames - 1, clip.time_of(frame.before)
            # Some files do not state their length.
            self.length_s = max(self.length_s, time_s + 1 / self.rate)
            self.present(View.of(frame, number, geometry, time_s, loop.settings))

        def take(reading: Iterator[None]) -> Iterator[Arrival]:
            nonlocal number
            while not (self._stop.is_set() or (recorder and recorder.has_failed)):
                if self.resume_at_s is not None and not self.is_paused:
                    return
                was_read, waiting = is_read.is_set(), inbox.take(POLL_S)
                # Another crop needs the file opened again, which is then on its way.
                if (wanted := self.settings) is not loop.settings and wanted.crop == opened.crop:
                    loop.restart(wanted)
                if waiting:
                    loop.note_dropped(max(waiting.number - number - 1, 0))
                    number = waiting.number
                    yield Arrival(waiting.item, waiting.arrived)
                elif was_read:
                    next(reading, None)  # Raises whatever ended it.
                    return

        settings = self.settings if self.settings.crop == opened.crop else opened
        enhancer = Enhancer.from_settings(settings)
        loop = FrameLoop(enhancer, clip, settings, self._run_log, None, present, is_watched=True)
        with Stages() as stages:
            try:
                if self.file:
                    reopen = partial(open_clip, self.file, run_log=RunLog())
                    lead_in = read_lead_in(reopen, replace(settings, start=opened.start), LEAD_IN_S)
                    deque(loop.run(lead_in), 0)
                reading = stages.start(self._read(clip, inbox, stop_reading, is_read))
                for item, _ in loop.run(take(reading)):
                    if recorder:
                        recorder.add(item)
            finally:
                stop_reading.set()
                clip.hang_up()
                if recorder:
                    recorder.finish(self._log)

    def _read(
        self,
        clip: Clip,
        inbox: Mailbox[_Waiting],
        stop_reading: threading.Event,
        is_read: threading.Event,
    ) -> Iterator[None]:
        skipped = 0
        try:
            for item, arrived in at_own_speed(
                clip, stop_reading, lambda: self.is_paused and not clip.is_live
            ):
                self.received += (item.frame is not None) + clip.skipped - skipped
                skipped = clip.skipped
                inbox.put(_Waiting(item, self.received, arrived))
        finally:
            is_read.set()
        yield


def _merge_packets(old: _Waiting, new: _Waiting) -> _Waiting:
    newest = new if new.item.frame else old
    return newest._replace(item=newest.item._replace(packets=old.item.packets + new.item.packets))
