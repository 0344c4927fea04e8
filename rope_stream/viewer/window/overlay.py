"""What the window draws: the wipe and the help over the picture, and the readings under it."""

import functools

import pygame

from rope_stream.image.levels import WHITE, Curve

INK, FAINT, ACCENT, ALARM = (238, 240, 245), (150, 156, 170), (255, 190, 92), (255, 105, 97)
PANEL = (12, 14, 20, 190)
DIMMING = (80, 80, 80)
MARGIN, PADDING, HANDLE = 12, 8, 14
STRIP = 72
"""The height of the strip under the picture."""
KEYS = {
    "drag, left, right": "move the wipe",
    "space": "pause",
    "up, down": "strength",
    "plus, minus": "brightness",
    "L": "local contrast",
    "W": "white balance",
    "D": "denoising",
    "P": "preset",
    "S": "save a snapshot",
    "H": "this help",
    "Q, Esc": "quit",
}

Colour = tuple[int, int, int]


class Overlay:
    def __init__(self) -> None:
        self._font = pygame.font.Font(None, 22)
        self._label = functools.lru_cache(maxsize=32)(self._render_label)

    def draw_wipe(self, screen: pygame.Surface, picture: pygame.Rect, x: int) -> None:
        pygame.draw.line(screen, INK, (x, picture.top), (x, picture.bottom - 1), 2)
        middle = picture.centery
        pygame.draw.aacircle(screen, INK, (x, middle), HANDLE)
        for side in (-1, 1):
            tip, base = x + 9 * side, x + 3 * side
            pygame.draw.polygon(
                screen, PANEL[:3], [(tip, middle), (base, middle - 5), (base, middle + 5)]
            )
        before, after = self._label("before", FAINT), self._label("after", FAINT)
        top = picture.top + MARGIN
        screen.blit(before, before.get_rect(topright=(x - PADDING, top)))
        screen.blit(after, (x + PADDING, top))

    def draw_no_signal(self, screen: pygame.Surface) -> None:
        screen.fill(DIMMING, special_flags=pygame.BLEND_MULT)
        label = self._label("No signal", ALARM)
        screen.blit(label, label.get_rect(center=(screen.width // 2, screen.height // 3)))

    def draw_curve(self, screen: pygame.Surface, curve: Curve) -> None:
        side = STRIP - 2 * PADDING
        panel = _panel(side + 2 * PADDING, side + 2 * PADDING)

        def point(level: float, output: float) -> tuple[float, float]:
            return PADDING + level / WHITE * side, PADDING + (1 - output / WHITE) * side

        pygame.draw.aaline(panel, FAINT, point(0, 0), point(WHITE, WHITE))
        points = [point(level, curve[level]) for level in range(0, WHITE + 1, 3)]
        pygame.draw.lines(panel, ACCENT, False, points, 2)
        screen.blit(panel, panel.get_rect(bottomright=screen.size))

    def draw_lines(self, screen: pygame.Surface, lines: list[list[tuple[str, Colour]]]) -> None:
        for row, parts in enumerate(lines):
            left, top = PADDING, screen.height - STRIP + PADDING + row * (STRIP - 2 * PADDING) // 2
            for text, colour in parts:
                if text:
                    left = screen.blit(self._label(text, colour), (left, top)).right + PADDING

    def draw_help(self, screen: pygame.Surface) -> None:
        step, column = self._font.get_linesize() + PADDING, 150
        panel = _panel(2 * column + 4 * PADDING, step * len(KEYS) + 3 * PADDING)
        for row, (key, meaning) in enumerate(KEYS.items()):
            top = 2 * PADDING + row * step
            panel.blit(self._font.render(key, True, ACCENT), (2 * PADDING, top))
            panel.blit(self._font.render(meaning, True, INK), (2 * PADDING + column, top))
        screen.blit(panel, panel.get_rect(center=screen.get_rect().center))

    def _render_label(self, text: str, colour: Colour) -> pygame.Surface:
        letters = self._font.render(text, True, colour)
        panel = _panel(letters.width + 2 * PADDING, letters.height + PADDING)
        panel.blit(letters, (PADDING, PADDING // 2))
        return panel


def _panel(width: int, height: int) -> pygame.Surface:
    panel = pygame.Surface((width, height), pygame.SRCALPHA)
    pygame.draw.rect(panel, PANEL, panel.get_rect(), border_radius=6)
    return panel
