"""The notices and damage that a run reports to its user, gathered from all its threads."""

import math
import threading
from collections.abc import Callable

SAME_DAMAGE_S = 1.0
MAX_PLACES = 8
MAX_NAMED = 3

Progress = Callable[[int, int | None], None]
"""Gets the frames done, and an estimate of the total or None."""


def ignore_progress(done: int, total: int | None) -> None:
    pass


def format_time(seconds: float) -> str:
    minutes, rest = divmod(round(max(seconds, 0), 2), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{hours}:{minutes:02}:{rest:05.2f}" if hours else f"{minutes}:{rest:05.2f}"


def format_size(size: float) -> str:
    power = min(int(math.log10(max(size * 1.001, 1))) // 3, 4)
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def describe_damage(name: str, clips: int, damage: tuple[str, ...]) -> str:
    """Of several joined clips, the first gives the name, though it may well be sound."""
    if clips > 1:
        name = f"the join of {name} and {count_of(clips - 1, 'more clip')}"
    return f"{name} is {list_places(damage)}."


def list_places(damage: tuple[str, ...]) -> str:
    listed, more = ", ".join(damage[:MAX_PLACES]), len(damage) - MAX_PLACES
    return f"{listed} and in {more} more places" if more > 0 else listed


def list_names(names: list[str]) -> str:
    listed, more = ", ".join(names[:MAX_NAMED]), len(names) - MAX_NAMED
    return f"{listed} and {more} more" if more > 0 else listed


def count_of(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


class RunLog:
    def __init__(self, on_notice: Callable[[str], None] | None = None) -> None:
        self._on_notice = on_notice
        self._lock = threading.Lock()
        self._notices: list[str] = []
        self.idle_notices: set[str] = set()
        self._damaged: list[list[float]] = []
        self.cut_short_at: float | None = None

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(self._notices)

    def notice(self, text: str) -> None:
        """Report a notice and keep it for the summary. Repeats are ignored."""
        with self._lock:
            if text not in self._notices:
                self._notices.append(text)
                if self._on_notice:
                    self._on_notice(text)

    def notice_idle(self, text: str) -> None:
        """The same, for an option that does nothing. A batch gives such a notice only once."""
        self.idle_notices.add(text)
        self.notice(text)

    def tell(self, text: str) -> None:
        """Report an event without keeping it, so that an endless run's memory stays flat."""
        if self._on_notice:
            self._on_notice(text)

    def damage_at(self, start_s: float, end_s: float | None = None) -> None:
        end_s = start_s if end_s is None else end_s
        with self._lock:
            for span in self._damaged[-MAX_PLACES:]:
                if span[0] - SAME_DAMAGE_S <= end_s and start_s <= span[1] + SAME_DAMAGE_S:
                    span[:] = min(span[0], start_s), max(span[1], end_s)
                    return
            self._damaged.append([start_s, end_s])

    @property
    def damaged_spans(self) -> list[list[float]]:
        return [list(span) for span in self._damaged]

    def add_damage(self, spans: list[list[float]]) -> None:
        """From another run over the same input. Spans that touch become one."""
        with self._lock:
            known, self._damaged = sorted(self._damaged + spans), []
            for start, end in known:
                if self._damaged and start <= self._damaged[-1][1] + SAME_DAMAGE_S:
                    self._damaged[-1][1] = max(self._damaged[-1][1], end)
                else:
                    self._damaged.append([start, end])

    def forget_damage(self) -> None:
        with self._lock:
            self._damaged, self.cut_short_at = [], None

    @property
    def damage(self) -> tuple[str, ...]:
        places = [
            f"damaged at {format_time(start)}"
            if format_time(start) == format_time(end)
            else f"damaged from {format_time(start)} to {format_time(end)}"
            for start, end in sorted(self._damaged)
        ]
        if self.cut_short_at is not None:
            places.append(f"cut short at {format_time(self.cut_short_at)}")
        return tuple(places)
