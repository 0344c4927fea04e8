"""The preview in a window. It has to run on the main thread, for the sake of macOS."""

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Self

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")

import pygame

from rope_stream.core.errors import OutputError
from rope_stream.media.frames.display import Display, fit
from rope_stream.media.write.destination import write_under_free_name
from rope_stream.pipeline.live.monitor import View
from rope_stream.viewer.preview import controls
from rope_stream.viewer.preview.meter import Meter
from rope_stream.viewer.preview.session import Session
from rope_stream.viewer.window.overlay import ACCENT, ALARM, FAINT, INK, STRIP, Overlay

INPUT_POLL_S = 0.015
FIGURES_S = 0.5
MESSAGE_S = 3.0
WIPE_STEP = 0.05
SMALLEST = (960, 540)
MIN_WIDTH = 560
"""The strip under the picture needs it, even for an upright source."""
FRACTION_OF_DESKTOP = 0.9
BACKGROUND = (8, 9, 13)


class Window:
    """Entering checks that there is a display, and `show` opens the window."""

    def __init__(self, log: Callable[[str], None]) -> None:
        self._log = log
        self.meter = Meter()
        self._display = Display()
        self._wipe = 0.5
        self._is_open, self._has_help = True, False
        self._picture = pygame.Rect(0, 0, 1, 1)
        self._rendered: tuple[View, tuple[int, int], list[pygame.Surface]] | None = None
        self._figures, self._figures_at = "", 0.0
        self._message, self._message_until = "H shows the keys", 0.0

    def __enter__(self) -> Self:
        if sys.platform == "linux" and not os.environ.get("WAYLAND_DISPLAY"):
            # Otherwise SDL falls back to Wayland, which prints errors.
            os.environ.setdefault("SDL_VIDEODRIVER", "x11")
            # Plain shared memory is quicker than a detour through OpenGL.
            os.environ.setdefault("SDL_FRAMEBUFFER_ACCELERATION", "0")
        try:
            pygame.display.init()
            has_display = (
                "SDL_VIDEODRIVER" in os.environ or pygame.display.get_driver() != "offscreen"
            )
        except pygame.error:
            has_display = False
        if not has_display:
            raise OutputError("There is no display for a window. Add --web to watch in a browser.")
        pygame.font.init()
        return self

    def __exit__(self, *_: object) -> None:
        pygame.quit()

    def show(self, session: Session) -> None:
        assert session.shown
        self._session, self._overlay, changed = session, Overlay(), threading.Event()
        self._open(session.shown)
        session.listen(changed.set)
        while self._is_open and not session.ended.is_set():
            # Cleared only if seen, or a frame that came just after the wait would be missed.
            if is_new := changed.wait(INPUT_POLL_S):
                changed.clear()
            handled = [self._handle(event) for event in pygame.event.get()]
            if is_new or any(handled) or time.monotonic() - self._figures_at > FIGURES_S:
                self._draw(session.shown)

    def _open(self, view: View) -> None:
        size, desktop = view.geometry.size, pygame.display.get_desktop_sizes()[0]
        if size[0] < SMALLEST[0] and size[1] < SMALLEST[1]:
            size = fit(size, SMALLEST)
        largest = (
            int(desktop[0] * FRACTION_OF_DESKTOP),
            int(desktop[1] * FRACTION_OF_DESKTOP) - STRIP,
        )
        width, height = min(size, fit(size, largest))
        try:
            pygame.display.set_mode((max(width, MIN_WIDTH), height + STRIP), pygame.RESIZABLE)
        except pygame.error as error:
            raise OutputError(f"The window will not open ({error}). Add --web instead.") from None
        name = self._session.name.encode(errors="replace").decode()
        pygame.display.set_caption(f"rope-stream: {name}")
        pygame.key.set_repeat(400, 80)
        self._say(self._message)

    def _handle(self, event: pygame.Event) -> bool:
        """Whether it calls for drawing again."""
        if event.type == pygame.QUIT:
            self._is_open = False
        elif event.type == pygame.KEYDOWN:
            self._press(event.key)
        elif (event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT) or (
            event.type == pygame.MOUSEMOTION and event.buttons[0]
        ):
            self._move_wipe((event.pos[0] - self._picture.left) / self._picture.width)
        else:
            return event.type in (pygame.WINDOWEXPOSED, pygame.WINDOWSIZECHANGED)
        return True

    def _press(self, key: int) -> None:
        session = self._session
        match key:
            case pygame.K_q | pygame.K_ESCAPE:
                self._is_open = False
            case pygame.K_SPACE:
                session.pause(not session.is_paused)
            case pygame.K_UP | pygame.K_DOWN:
                session.change(controls.stronger(session.settings, 1 if key == pygame.K_UP else -1))
            case pygame.K_LEFT | pygame.K_RIGHT:
                self._move_wipe(self._wipe + (WIPE_STEP if key == pygame.K_RIGHT else -WIPE_STEP))
            case pygame.K_PLUS | pygame.K_EQUALS | pygame.K_KP_PLUS:
                session.change(controls.brighter(session.settings, 1))
            case pygame.K_MINUS | pygame.K_KP_MINUS:
                session.change(controls.brighter(session.settings, -1))
            case pygame.K_l:
                session.change(controls.next_local(session.settings))
            case pygame.K_w:
                session.change(controls.next_white_balance(session.settings))
            case pygame.K_d:
                session.change(controls.next_denoise(session.settings))
            case pygame.K_p:
                session.change(controls.next_preset(session.settings))
            case pygame.K_s if view := session.shown:
                try:
                    png = self._display.snapshot(view.after, view.geometry)
                    name = session.name_snapshot(view, ".png")
                    said = f"Wrote {write_under_free_name(name, png, session.files)}."
                except OutputError as error:
                    said = str(error)
                self._log(said)
                self._say(said)
            case pygame.K_h | pygame.K_F1:
                self._has_help = not self._has_help

    def _move_wipe(self, fraction: float) -> None:
        self._wipe = min(max(fraction, 0), 1)

    def _say(self, message: str) -> None:
        self._message, self._message_until = message, time.monotonic() + MESSAGE_S

    def _draw(self, view: View) -> None:
        screen = pygame.display.get_surface()
        assert screen
        is_new = not self._rendered or self._rendered[0].number != view.number
        self._draw_picture(screen, view)
        if self._session.is_stale:
            self._overlay.draw_no_signal(screen)
        self._overlay.draw_curve(screen, view.curve)
        self._draw_text(screen)
        if self._has_help:
            self._overlay.draw_help(screen)
        pygame.display.flip()
        if is_new or self._session.is_paused:
            self.meter.count(view.number, view.arrived, is_paused=self._session.is_paused)

    def _draw_picture(self, screen: pygame.Surface, view: View) -> None:
        stage = pygame.Rect(0, 0, screen.width, max(screen.height - STRIP, 1))
        size = fit(view.geometry.size, stage.size)
        if not self._rendered or self._rendered[:2] != (view, size):
            halves = (
                self._display.render(f, view.geometry, size) for f in (view.before, view.after)
            )
            self._rendered = (
                view,
                size,
                [pygame.image.frombuffer(h.data, size, "BGR") for h in halves],
            )
        before, after = self._rendered[2]
        self._picture = picture = before.get_rect(center=stage.center)
        screen.fill(
            BACKGROUND, None if size != stage.size else (0, stage.bottom, stage.width, STRIP)
        )
        x = round(self._wipe * picture.width)
        screen.blit(before, picture, (0, 0, x, picture.height))
        screen.blit(after, picture.move(x, 0), (x, 0, picture.width - x, picture.height))
        self._overlay.draw_wipe(screen, picture, picture.left + x)

    def _draw_text(self, screen: pygame.Surface) -> None:
        session, meter, now = self._session, self.meter, time.monotonic()
        if now - self._figures_at > FIGURES_S:
            self._figures = (
                f"{meter.fps:.0f} fps   {meter.latency_ms:.0f} ms   {meter.dropped} dropped"
            )
            self._figures_at = now
        state = [
            (self._figures, FAINT),
            ("recording" if session.is_recording else "", ALARM),
            ("" if session.status == "playing" else session.status, ACCENT),
            (self._message if now < self._message_until else "", ACCENT),
        ]
        self._overlay.draw_lines(screen, [[(controls.describe(session.settings), INK)], state])
