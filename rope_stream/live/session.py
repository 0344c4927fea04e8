"""A preview's work: follow the source, enhance its newest frame, and hand that to the viewers."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import av

from rope_stream.enhancer import Enhancer, process_noting
from rope_stream.errors import InputError, SettingsError
from rope_stream.journal import Journal, list_places
from rope_stream.live.cameras import Camera
from rope_stream.live.controls import adjust
from rope_stream.live.display import Geometry
from rope_stream.live.newest import Newest
from rope_stream.live.tape import Tape
from rope_stream.media.addresses import is_address
from rope_stream.media.clip import PIPE, Clip, Item
from rope_stream.media.destination import check_destination
from rope_stream.media.feeds import Feed
from rope_stream.media.following import Follower
from rope_stream.media.pacing import FOR_WATCHING, at_own_speed
from rope_stream.media.paths import exists, later_names
from rope_stream.media.stills import is_still
from rope_stream.memory import set_libraries_aside
from rope_stream.realtime import for_real_time, warm_up
from rope_stream.rope.levels import Curve
from rope_stream.settings import Settings
from rope_stream.stages import Stages

POLL_S = 0.03
STOP_S = 10.0


@dataclass(frozen=True, eq=False)
class View:
    number: int
    """Counts the source's frames, dropped ones included."""
    arrived: float
    before: av.VideoFrame
    after: av.VideoFrame
    curve: Curve
    geometry: Geometry


class Viewer(Protocol):
    """Entering one checks that it can work, before any camera is opened."""

    def __enter__(self) -> object: ...
    def __exit__(self, *_: object) -> None: ...
    def show(self, session: "Session") -> None:
        """For a session that has a picture. Returns when it ends or the user leaves."""


class _Waiting(NamedTuple):
    item: Item
    number: int
    arrived: float


class Session:
    """Runs on its own threads inside `with`. Its other methods may be called from any thread."""

    def __init__(
        self, camera: Camera, output: str | None, log: Callable[[str], None], *, loops: bool
    ) -> None:
        self._log, self._journal, self._output = log, Journal(log), output
        self._source = source = camera.find_source()
        self.name = camera.name or (source.name if isinstance(source, Feed) else Path(source).name)
        self.settings = settings = for_real_time(camera.settings, self._journal)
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
        self.newest: View | None = None
        self.shown: View | None = None
        """The newest, or the one that a pause holds."""
        self.is_paused = False
        self.enhanced = self.received = 0
        self.ended = threading.Event()
        self._listeners: list[Callable[[], None]] = []
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._follower = self._follow()
        self._failure: BaseException | None = None
        self._held_with: Settings | None = None
        self._thread = threading.Thread(target=self._run, name="rope-stream", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(STOP_S if self.shown else 10 * POLL_S)
        if self._failure:
            raise self._failure
        if (dropped := self.received - self.enhanced) and (self._output or not self.settings.quiet):
            self._log(f"To stay current, {dropped} of {self.received} frames were dropped.")

    @property
    def status(self) -> str:
        if self.is_paused:
            return "paused"
        return "reconnecting" if self._follower.is_reconnecting else "playing"

    @property
    def is_recording(self) -> bool:
        return bool(self._output)

    def wait_for_picture(self) -> bool:
        while not (self.shown or self.ended.wait(POLL_S)):
            pass
        return self.shown is not None

    def listen(self, on_change: Callable[[], None]) -> None:
        """Called from the session's threads, so it must not wait."""
        self._listeners.append(on_change)

    def change(self, changes: dict[str, Any]) -> None:
        with self._lock:
            self.settings = replace(adjust(self.settings, changes), analysis="fast")
        self._announce()

    def pause(self, is_paused: bool) -> None:
        """A file waits. A camera, and its recording, go on behind the held picture."""
        self._held_with, self.is_paused = self.settings, is_paused
        self._announce()

    def _announce(self) -> None:
        for listener in self._listeners:
            listener()

    def _follow(self) -> Follower:
        return Follower(self._source, self.settings, self._journal, self._stop, self._log)

    def _run(self) -> None:
        try:
            warm_up(self.settings)
            set_libraries_aside()
            names = self._name_recordings()
            while True:
                with closing(self._follower.clips(FOR_WATCHING.patience_s)) as clips:
                    for clip in clips:
                        self._play(clip, next(names, None))
                if self._stop.is_set() or not self._loops or clip.is_live:
                    break
                self._follower = self._follow()
            if damage := self._journal.damage:
                self._log(f"Warning: {self.name} is {list_places(damage)}.")
        except BaseException as error:
            self._failure = error
        finally:
            self.ended.set()
            self._announce()

    def _name_recordings(self) -> Iterator[str]:
        """Each connection gets a file, since its tracks and clock may differ from the last."""
        if self._output:
            yield self._output
            later = later_names(Path(self._output))
            yield from (str(name) for name in later if not exists(name))

    def _play(self, clip: Clip, output: str | None) -> None:
        tape = Tape(clip, output, self.settings, self._journal) if output else None
        inbox, geometry = Newest(_keep_the_sound), Geometry(clip)
        is_read, hurry = threading.Event(), threading.Event()
        settings = None
        with Stages() as stages:
            try:
                reading = stages.start(self._read(clip, inbox, hurry, is_read))
                while not (self._stop.is_set() or (tape and tape.failure)):
                    was_read, waiting = is_read.is_set(), inbox.take(POLL_S)
                    if settings is not self.settings:
                        # A new enhancer has no history, so the change shows in the very next frame.
                        settings = self.settings
                        enhancer = Enhancer(**asdict(settings))
                    if waiting:
                        item = self._enhance(waiting, enhancer, geometry)
                        if tape:
                            tape.add(item)
                    elif was_read:
                        next(reading, None)  # Raises whatever ended it.
                        break
                    self._refresh_held()
            finally:
                hurry.set()
                clip.hang_up()
                if tape:
                    tape.finish(self._log)

    def _read(
        self, clip: Clip, inbox: Newest[_Waiting], hurry: threading.Event, is_read: threading.Event
    ) -> Iterator[None]:
        skipped = 0
        try:
            for item, arrived in at_own_speed(clip, hurry, lambda: self.is_paused):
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
        after = process_noting(enhancer, item.frame, self._journal)
        self.enhanced += 1
        self.newest = View(number, arrived, item.frame, after, enhancer.curve, geometry)
        if not (self.is_paused and self.shown):
            self.shown = self.newest
        self._announce()
        return item._replace(frame=after)

    def _refresh_held(self) -> None:
        settings = self.settings
        if self.is_paused and self.shown and self._held_with is not settings:
            self._held_with, enhancer = settings, Enhancer(**asdict(settings))
            after = enhancer.process(self.shown.before)
            self.shown = replace(self.shown, after=after, curve=enhancer.curve)
            self._announce()


def _keep_the_sound(old: _Waiting, new: _Waiting) -> _Waiting:
    newest = new if new.item.frame else old
    return newest._replace(item=Item(newest.item.frame, old.item.packets + new.item.packets))
