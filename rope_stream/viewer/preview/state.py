"""What the viewers of a preview share: the picture, the settings, the pause and the marks."""

from collections import deque
from typing import Any

from rope_stream.pipeline.live.monitor import Monitor, View
from rope_stream.pipeline.source import Source
from rope_stream.settings.schema import Settings
from rope_stream.viewer.preview.controls import adjust
from rope_stream.viewer.preview.held_frame import QUICK_FRAMES, HeldFrame, Request, Timed

MAX_STEPS = 30


class PreviewState(Monitor):
    """The preview's shared state. Its public methods may be called from any thread."""

    def __init__(self, name: str, settings: Settings, file: Source | None) -> None:
        """`file` is None if the source cannot be read again."""
        super().__init__(name)
        self.settings, self.file = settings, file
        self.shown: View | None = None
        """The newest, or the one that a pause holds."""
        self.is_paused = self.is_camera = False
        self.received = 0
        """Frames that the source has sent, whether or not they were shown."""
        self.part: tuple[float, float | None] = settings.start, None
        """The marks for an export, in seconds."""
        self.resume_at_s: float | None = None
        """Set if playing is to go on from somewhere else."""
        self._held = HeldFrame(file, self._hold)
        self._lock = self._held.lock
        self._history: deque[Timed] = deque(maxlen=QUICK_FRAMES)
        self._target: tuple[float, int] | None = None
        """A time and steps from it that were asked for, and are not shown yet."""

    @property
    def files(self) -> list[str]:
        return self.file.files if self.file else []

    @property
    def is_settling(self) -> bool:
        return self._held.wanted is not None

    @property
    def sought_s(self) -> float | None:
        """Where a seek that is under way leads."""
        target = self._target
        return target and target[0]

    def change(self, changes: dict[str, Any]) -> None:
        with self._lock:
            self.settings = adjust(self.settings, changes).changed(analysis="fast")
            self._rebuild()

    def pause(self, is_paused: bool) -> None:
        """Hold the picture. A file stops playing, but a camera and its recording go on."""
        with self._lock:
            if is_paused != self.is_paused:
                self.is_paused = is_paused
                self._rebuild()

    def seek(self, time_s: float) -> None:
        with self._lock:
            self.resume_at_s, self._target = time_s, (time_s, 0)
            self._rebuild()

    def reopen(self) -> None:
        """Read the file again, from where it is."""
        with self._lock:
            self._target = self._target or (self.shown.time_s if self.shown else 0, 0)
            self.resume_at_s = self._target[0]
            self._rebuild()

    def step(self, frames: int) -> None:
        with self._lock:
            time_s, steps = self._target or (self.shown.time_s if self.shown else 0, 0)
            self._target = time_s, min(max(steps + frames, -MAX_STEPS), MAX_STEPS)
            self.is_paused = True
            self.resume_at_s = time_s
            self._rebuild()

    def mark(self, start_s: float, end_s: float | None) -> None:
        with self._lock:
            self.part = start_s, end_s
            self.announce()

    def present(self, view: View) -> None:
        with self._lock:
            if not (self.is_paused and self.shown):
                self.shown = view
                self._history.append((view.time_s, view.before))
                if self.resume_at_s is None:  # Otherwise it is still from before a seek.
                    self._target = None
            super().present(view if self.is_camera else self.shown or view)

    def _rebuild(self) -> None:
        request = None
        if self.is_paused and self.shown:
            target = self._target or (self.shown.time_s, 0)
            request = Request(self.shown, self.settings, tuple(self._history), *target)
        self._held.ask(request)
        self.announce()

    def _hold(self, request: Request, view: View, recent: tuple[Timed, ...]) -> None:
        with self._lock:
            if self._held.wanted is request:
                self.shown, self._history = view, deque(recent, QUICK_FRAMES)
                if self._target:
                    self.resume_at_s, self._target = view.time_s, None
                if not self.is_camera:
                    self.newest = view
                self.announce()
