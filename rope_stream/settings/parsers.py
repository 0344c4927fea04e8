"""The kinds of value that an option can take, each with its one parser.

Flags, config files and keywords all pass through these, so they accept the same spellings.
"""

import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Kind:
    """`parse` returns the value in its standard form, or raises ValueError with the remedy."""

    placeholder: str
    parse: Callable[[Any], Any]
    may_be_secret: bool = False
    """Whether a wrong value must not be repeated in the error."""


def nearest(word: str, words: Iterable[str]) -> str:
    return difflib.get_close_matches(word, list(words), n=1, cutoff=0)[0]


def _as_number(value: object) -> float:
    """NaN for anything that is not a finite number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return math.nan
    try:
        result = float(value)
    except (ValueError, OverflowError):
        return math.nan
    return result if math.isfinite(result) else math.nan


def choice(*words: str) -> Kind:
    def parse(value: object) -> str:
        word = str(value).strip().lower()
        if word not in words:
            raise ValueError(f"use {', '.join(words)}; the nearest is {nearest(word, words)}")
        return word

    return Kind("|".join(words), parse)


def number(low: float, high: float, placeholder: str = "") -> Kind:
    def parse(value: object) -> float:
        result = _as_number(value)
        if low <= result <= high:
            return result
        hint = "" if math.isnan(result) else f"; the nearest is {min(max(result, low), high):g}"
        raise ValueError(f"use a number from {low:g} to {high:g}{hint}")

    return Kind(placeholder or f"{low:g}..{high:g}", parse)


def whole(low: int, high: int | None = None, *, odd: bool = False) -> Kind:
    allowed = f"from {low} " + ("up" if high is None else f"to {high}")

    def parse(value: object) -> int:
        result = _as_number(value)
        hint = ""
        if not math.isnan(result):
            closest = max(round(result) | odd, low)
            closest = closest if high is None else min(closest, high)
            if closest == result:
                return closest
            hint = f"; the nearest is {closest}"
        raise ValueError(f"use {'an odd' if odd else 'a whole'} number {allowed}{hint}")

    return Kind("N", parse)


def _parse_amount(value: object) -> str | float:
    word = "off" if value is False else str(value).strip().lower()
    if word in ("auto", "off"):
        return word
    try:
        amount: float = number(0, 1).parse(value)
    except ValueError as error:
        raise ValueError(str(error).replace("use a", "use auto, off or a")) from None
    return amount or "off"


def _parse_time(value: object) -> float:
    seconds = _as_number(value)
    if isinstance(value, str) and re.fullmatch(r"\d+(:[0-5]?\d){1,2}(\.\d+)?", value.strip()):
        seconds = sum(float(part) * 60**n for n, part in enumerate(reversed(value.split(":"))))
    if found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|m|min|h)", str(value).strip().lower()):
        seconds = float(found[1]) * 60 ** "smh".index(found[2][0])
    if not 0 <= seconds < 1e9:
        raise ValueError("use a time from 0 up, written as 90, 1:30 or 10m")
    return seconds


def _parse_length(value: object) -> float:
    seconds = _parse_time(value)
    if not seconds:
        raise ValueError("use a time above 0, written as 90, 1:30 or 10m")
    return seconds


def _parse_switch(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError("use true or false")
    return word == "true"


def _parse_name(value: object) -> str:
    word = str(value).strip().lower()
    if isinstance(value, bool) or not re.fullmatch(r"[\w.-]+", word):
        raise ValueError("use a name made of letters, digits, '-' and '_'")
    return word


def _parse_segment(value: object) -> float:
    if (seconds := _parse_time(value)) < 1:
        raise ValueError("use at least a second, written as 90, 1:30 or 10m")
    return seconds


def _parse_size(value: object) -> str:
    if not (
        found := re.fullmatch(r"([1-9]\d{0,3}) ?[x×] ?([1-9]\d{0,3})", str(value).strip().lower())
    ):
        raise ValueError("use a width and a height, such as 1280x720")
    return f"{found[1]}x{found[2]}"


def _parse_host(value: object) -> str:
    host = str(value).strip().strip("[]")
    if not (isinstance(value, str) and re.fullmatch(r"[\w.:%-]+", host)):
        raise ValueError("use an address of this machine, such as 127.0.0.1 or 0.0.0.0")
    return host


def _parse_variable(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", value.strip())):
        raise ValueError("use the name of an environment variable, not the password itself")
    return value.strip()


def _parse_scheduler(value: object) -> str:
    if not re.fullmatch(r"(?:tcp|tls)://(?:[\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}", str(value).strip()):
        raise ValueError("use tcp://HOST:PORT, as `dask scheduler` prints it")
    return str(value).strip()


def _parse_file(value: object) -> str:
    name = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
    if name in ("", "-") or "\0" in name:
        raise ValueError("use the name of a file")
    return name


AMOUNT = Kind("auto|off|0..1", _parse_amount)
TIME = Kind("T", _parse_time)
LENGTH = Kind("T", _parse_length)
SEGMENT = Kind("T", _parse_segment)
SIZE = Kind("WxH", _parse_size)
HOST = Kind("HOST", _parse_host)
VARIABLE = Kind("NAME", _parse_variable, may_be_secret=True)
SCHEDULER = Kind("tcp://HOST:PORT", _parse_scheduler)
FILE = Kind("FILE", _parse_file)
SWITCH = Kind("", _parse_switch)
NAME = Kind("NAME", _parse_name)
