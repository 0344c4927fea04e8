"""A preview's work: follow the source, enhance its newest frame, and hand that to the viewers."""

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, Protocol, Self

from rope_stream.core.errors import InputError, SettingsError
from rope_stream.core.memory import freeze_gc
from rope_stream.core.run_log import RunLog, list_places
from rope_stream.core.threads import Stages
from rope_stream.live.cameras import find_source
from rope_stream.live.display import Geometry
from rope_stream.live.monitor import View
from rope_stream.live.preview.mailbox import Mailbox
from rope_stream.live.preview.recorder import PreviewRecorder
from rope_stream.live.preview.state import PreviewState
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.capture.pacing import WATCHING_LAG, at_own_speed
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE, Clip, Item
from rope_stream.media.common.paths import exists, numbered_names
from rope_stream.media.decode.reconnection import Reconnector
from rope_stream.media.output.destination import check_destination
from rope_stream.media.stills.reader import is_still
from rope_stream.pipeline.enhancer import Enhancer, process_with_notices, unchanged_frames
from rope_stream.pipeline.realtime import for_real_time, warm_up
from rope_stream.pipeline.shedding import Governor
from rope_stream.settings.cameras import Camera

POLL_S = 0.03
STOP_S = 10.0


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

    def __init__(
        self, camera: Camera, output: str | None, log: Callable[[str], None], *, loops: bool
    ) -> None:
        self._log, self._run_log, self._output = log, RunLog(log), output
        self._source = source = find_source(camera)
        name = camera.name or (source.name if isinstance(source, Feed) else Path(source).name)
        super().__init__(name, settings := for_real_time(camera.settings, self._run_log))
        if isinstance(source, str) and is_still(source):
            raise InputError(f"{source} is a still. Use `rope-stream enhance --compare` to see it.")
        if output == PIPE or is_address(output or ""):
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
        self._is_camera = False
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="rope-stream", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(STOP_S if self.shown else 10 * POLL_S)
        if self._failure:
            raise self._failure
        if (dropped := self.received - self.frames) and (self._output or not self.settings.quiet):
            self._log(f"To stay current, {dropped} of {self.received} frames were dropped.")

    @property
    def state(self) -> str:
        """A camera goes on behind a paused page. A file waits."""
        state = super().state
        if self._is_camera or state not in ("live", "stalled"):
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

    def wait_for_picture(self) -> bool:
        while not (self.shown or self.ended.wait(POLL_S)):
            pass
        return self.shown is not None

    def _run(self) -> None:
        try:
            warm_up(self.settings)
            freeze_gc()
            names, reception = (
                self._name_recordings(),
                Reception(self._stop, WATCHING_LAG.max_decode_lag_s),
            )
            while True:
                self.reconnector = Reconnector(
                    self._source, self.settings, self._run_log, reception, self._log
                )
                with closing(self.reconnector.clips()) as clips:
                    for clip in clips:
                        self._play(clip, next(names, None))
                if self._stop.is_set() or not self._loops or clip.is_live:
                    break
            if damage := self._run_log.damage:
                self._log(f"Warning: {self.name} is {list_places(damage)}.")
        except BaseException as error:
            self._failure = error
        finally:
            self.has_stopped = True
            self.ended.set()
            self.announce()

    def _name_recordings(self) -> Iterator[str]:
        """Each connection gets a file, since its tracks and clock may differ from the last."""
        if self._output:
            yield self._output
            later = itertools.islice(numbered_names(Path(self._output)), 1, None)
            yield from (str(name) for name in later if not exists(name))

    def _play(self, clip: Clip, output: str | None) -> None:
        recorder = PreviewRecorder(clip, output, self.settings, self._run_log) if output else None
        self._is_camera = clip.is_live
        self.expect(clip)
        inbox, geometry = Mailbox(_merge_packets), Geometry(clip)
        is_read, stop_reading = threading.Event(), threading.Event()
        settings, last_number = None, self.received
        with Stages() as stages:
            try:
                reading = stages.start(self._read(clip, inbox, stop_reading, is_read))
                while not (self._stop.is_set() or (recorder and recorder.failure)):
                    was_read, waiting = is_read.is_set(), inbox.take(POLL_S)
                    if settings is not self.settings:
                        # A new enhancer has no history, so the change shows in the very next frame.
                        settings = self.settings
                        enhancer = Enhancer.from_settings(settings)
                        governor = Governor(enhancer, clip, settings, self._run_log)
                    if waiting:
                        frames, last_number = max(waiting.number - last_number, 1), waiting.number
                        with governor.timing(waiting.item.frame, frames):
                            item = self._enhance(waiting, enhancer, geometry)
                            if recorder:
                                recorder.add(item)
                    elif was_read:
                        next(reading, None)  # Raises whatever ended it.
                        break
                    self._refresh_held()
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

    def _enhance(self, waiting: _Waiting, enhancer: Enhancer, geometry: Geometry) -> Item:
        item, number, arrived = waiting
        if not item.frame:
            return item
        after = process_with_notices(enhancer, item.frame, self._run_log)
        unchanged_frames(enhancer).explain_live(self._run_log)
        self.drops = number - self.frames - 1
        self.present(View(number, arrived, item.frame, after, enhancer.curve, geometry))
        return item._replace(frame=after)


def _merge_packets(old: _Waiting, new: _Waiting) -> _Waiting:
    newest = new if new.item.frame else old
    return newest._replace(item=newest.item._replace(packets=old.item.packets + new.item.packets))
