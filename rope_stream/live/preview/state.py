"""What the viewers of a preview share: the picture, the settings and the pause."""

import threading
from dataclasses import replace
from typing import Any

from rope_stream.live.monitor import Monitor, View
from rope_stream.live.preview.controls import adjust
from rope_stream.pipeline.enhancer import Enhancer
from rope_stream.settings.schema import Settings


class PreviewState(Monitor):
    """The preview's shared state. Its public methods may be called from any thread."""

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name)
        self.settings = settings
        self.shown: View | None = None
        """The newest, or the one that a pause holds."""
        self.is_paused = False
        self._lock = threading.Lock()
        self._held_with: Settings | None = None

    def change(self, changes: dict[str, Any]) -> None:
        with self._lock:
            self.settings = replace(adjust(self.settings, changes), analysis="fast")
        self.announce()

    def pause(self, is_paused: bool) -> None:
        """Hold the picture. A file stops playing, but a camera and its recording go on."""
        self._held_with, self.is_paused = self.settings, is_paused
        self.announce()

    def present(self, view: View) -> None:
        if not (self.is_paused and self.shown):
            self.shown = view
        super().present(view)

    def _refresh_held(self) -> None:
        settings = self.settings
        if self.is_paused and self.shown and self._held_with is not settings:
            self._held_with, enhancer = settings, Enhancer.from_settings(settings)
            after = enhancer.process(self.shown.before)
            self.shown = replace(self.shown, after=after, curve=enhancer.curve)
            self.announce()
