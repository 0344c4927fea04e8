"""A preview's work: follow the source, enhance its newest frame, and hand that to the viewers."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol, Self

from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.memory import freeze_gc
from rope_stream.core.run_log import RunLog, count_of, list_places
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.clip import PIPE, Clip
from rope_stream.media.common.paths import is_folder, name_moment
from rope_stream.media.frames.geometry import Box
from rope_stream.media.stills.reader import is_still
from rope_stream.media.write.destination import Output, check_destination
from rope_stream.pipeline.live.monitor import View
from rope_stream.pipeline.live.runner import Sink
from rope_stream.pipeline.real_time import for_real_time, warm_up
from rope_stream.pipeline.shedding import DropCounter
from rope_stream.pipeline.source import Source
from rope_stream.settings.cameras import Camera
from rope_stream.settings.schema import parse_option
from rope_stream.viewer.preview.player import NEWEST_ONLY, Player
from rope_stream.viewer.preview.recorder import PreviewRecorder
from rope_stream.viewer.preview.state import PreviewState
from rope_stream.viewer.preview.uploads import UploadFolder

POLL_S = 0.03
STOP_S = 10.0


class Viewer(Protocol):
    """A window or a page. Entering it checks that it can work, before any camera is opened."""

    def __enter__(self) -> object: ...
    def __exit__(self, *_: object) -> None: ...
    def show(self, session: "Session") -> None:
        """Show a session that has a picture, until it ends or the user leaves."""


class Session(PreviewState):
    """Runs on its own threads inside `with`."""

    is_photograph = False
    uploads: UploadFolder | None = None
    """It is set if the file is a copy in there, which will be deleted."""
    photographs: Sequence[str] = ()
    """Those of the folder that it belongs to."""

    def __init__(
        self,
        camera: Camera,
        output: str | None,
        log: Callable[[str], None],
        *,
        loops: bool,
        source: Source | None = None,
    ) -> None:
        """With a `source`, the camera gives only the settings."""
        self._log, self._run_log, self._output = log, RunLog(log), output
        self._source = source = source or Source.find(camera.written, camera.settings.for_camera)
        name = camera.name or (source.name if source.feed else Path(source.name).name)
        if source.pieces:
            name += f" and {count_of(len(source.pieces) - 1, 'more clip')}"
        file = source if source.files and not is_folder(source.name) else None
        super().__init__(name, settings := for_real_time(camera.settings, self._run_log), file)
        if not source.feed and is_still(source.name) != self.is_photograph:
            raise InputError(f"{source.name} is a still. Use `rope-stream open` to see it.")
        if Output.parse(output).is_stream:
            raise SettingsError(
                "preview records to a file. Use `rope-stream enhance` for a stream."
            )
        if output:
            check_destination(output, source.files, overwrite=settings.overwrite)
        self._loops = loops and not (
            output or settings.duration or settings.frames or source.name == PIPE
        )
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
        return name_moment(
            self._source.name if self._source.pieces else self.name, view.time_s, suffix
        )

    @property
    def region(self) -> Box | None:
        return Box.parse(self.settings.crop) if self.settings.crop else None

    def crop(self, region: Any) -> None:
        """Show and export only this region. None is the whole picture."""
        self._check_crop(crop := parse_option("crop", region))
        with self._lock:
            self.settings = self.settings.changed(crop=crop)
            self.reopen()

    def _check_crop(self, crop: str | None) -> None:
        self._source.open(self.settings.for_reading._replace(start=0, crop=crop)).close()

    def expect(self, clip: Clip) -> None:
        self.is_camera, self.has_length = clip.is_live, clip.whole_frames > 0
        super().expect(clip)
        self.rate = float(clip.mean_rate or clip.rate)
        self.length_s = max(self.length_s, clip.whole_frames / self.rate)

    def present(self, view: View) -> None:
        self.length_s = max(self.length_s, view.time_s + 1 / self.rate)
        super().present(view)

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
        sinks, drops = [], DropCounter(self._run_log)
        if self._output:
            sinks.append(PreviewRecorder(self._output, self.settings, self._run_log).receiving)
        while self._follow(sinks, drops) and self._loops and not self._stop.is_set():
            pass
        if damage := self._run_log.damage:
            self._log(f"Warning: {self.name} is {list_places(damage)}.")

    def _follow(self, sinks: Sequence[Sink], drops: DropCounter) -> bool:
        """Play the source to its end, or to a seek. Returns whether it could be played again."""
        with self._lock:
            start_s = None
            if not self.is_paused:
                start_s, self.resume_at_s = self.resume_at_s, None
        settings, reading = self.settings, self.settings.for_reading
        if start_s is not None:
            reading = reading._replace(start=start_s)
        player = Player(
            self._source,
            settings,
            self,
            self._run_log,
            drops,
            NEWEST_ONLY,
            sinks,
            threads=None,
            state=self,
            stop=self._stop,
        )
        try:
            player.run(reading, Reception(self._stop), waits_at_first=False)
        except InputError:
            if not start_s:  # Otherwise the seek went past the last frame.
                raise
        return not self.is_camera
