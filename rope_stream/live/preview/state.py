"""What the viewers of a preview share: the picture, the settings and the pause."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import av

from rope_stream.image.levels import Curve
from rope_stream.live.preview.controls import adjust
from rope_stream.live.preview.display import Geometry
from rope_stream.pipeline.enhancer import Enhancer
from rope_stream.settings.schema import Settings


@dataclass(frozen=True, eq=False)
class View:
    number: int
    """Counts the source's frames, dropped ones included."""
    arrived: float
    before: av.VideoFrame
    after: av.VideoFrame
    curve: Curve
    geometry: Geometry


class PreviewState:
    """The preview's shared state. Its public methods may be called from any thread."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.newest: View | None = None
        self.shown: View | None = None
        """The newest, or the one that a pause holds."""
        self.is_paused = False
        self._listeners: list[Callable[[], None]] = []
        self._lock = threading.Lock()
        self._held_with: Settings | None = None

    def listen(self, on_change: Callable[[], None]) -> None:
        """Called from the session's threads, so it must not wait."""
        self._listeners.append(on_change)

    def change(self, changes: dict[str, Any]) -> None:
        with self._lock:
            self.settings = replace(adjust(self.settings, changes), analysis="fast")
        self._announce()

    def pause(self, is_paused: bool) -> None:
        """Hold the picture. A file stops playing, but a camera and its recording go on."""
        self._held_with, self.is_paused = self.settings, is_paused
        self._announce()

    def _announce(self) -> None:
        for listener in self._listeners:
            listener()

    def _present(self, view: View) -> None:
        self.newest = view
        if not (self.is_paused and self.shown):
            self.shown = view
        self._announce()

    def _refresh_held(self) -> None:
        settings = self.settings
        if self.is_paused and self.shown and self._held_with is not settings:
            self._held_with, enhancer = settings, Enhancer.from_settings(settings)
            after = enhancer.process(self.shown.before)
            self.shown = replace(self.shown, after=after, curve=enhancer.curve)
            self._announce()
