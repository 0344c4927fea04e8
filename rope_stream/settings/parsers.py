"""The kinds of value that an option can take, each with its one parser.

Flags, config files and keywords all pass through these, so they accept the same spellings.
"""

import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any


@dataclass(frozen=True)
class Kind:
    """`parse` returns the value in its standard form, or raises ValueError with the remedy."""

    placeholder: str
    parse: Callable[[Any], Any]
    may_be_secret: bool = False
    """Whether a wrong value must not be repeated in the error."""


NEAR = 0.7
"""How alike two words must be, from 0 to 1, for one to pass as a slip for the other."""
CODEC_ALIASES = {"h265": "hevc", "x265": "hevc", "x264": "h264", "avc": "h264"}
MIN_BITRATE, MAX_BITRATE = 1e3, 2e9
_UNITS_S = (604_800, 86_400, 3600, 60, 1)
MIN_KEPT_BYTES = 1000
MIN_REGION = 8
_TIME_WITH_UNITS = re.compile(
    r"(?:(N) ?w)? ?(?:(N) ?d)? ?(?:(N) ?h)? ?(?:(N) ?m(?:in)?)? ?(?:(N) ?s(?:ec)?)?".replace(
        "N", r"\d+(?:\.\d+)?"
    )
)


def hint_nearest(word: str, words: Iterable[str]) -> str:
    """The end of a remedy that names the word probably meant, or nothing if none is near."""
    # Another number names another thing: h266 is no slip for h264.
    digits = re.findall(r"\d", word)
    alike = [other for other in words if re.findall(r"\d", other) in (digits, [])]
    near = difflib.get_close_matches(word, alike, n=1, cutoff=NEAR)
    return f"; the nearest is {near[0]}" if near else ""


def _as_number(value: object) -> float:
    """NaN for anything that is not a finite number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return math.nan
    try:
        result = float(value)
    except (ValueError, OverflowError):
        return math.nan
    return result if math.isfinite(result) else math.nan


def choice(*words: str, **aliases: str) -> Kind:
    def parse(value: object) -> str:
        word = str(value).strip().lower()
        word = aliases.get(word, word)
        if word not in words:
            raise ValueError(f"use {', '.join(words)}{hint_nearest(word, words)}")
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
    with suppress(ValueError):
        return str(AUTO_OR_OFF.parse(value))
    try:
        amount: float = number(0, 1).parse(value)
    except ValueError as error:
        raise ValueError(str(error).replace("use a", "use auto, off or a")) from None
    return amount or "off"


def _parse_time(value: object) -> float:
    seconds = _as_number(value)
    if isinstance(value, str) and re.fullmatch(r"\d+(:[0-5]?\d){1,2}(\.\d+)?", value.strip()):
        seconds = sum(float(part) * 60**n for n, part in enumerate(reversed(value.split(":"))))
    if (found := _TIME_WITH_UNITS.fullmatch(str(value).strip().lower())) and any(found.groups()):
        seconds = sum(
            float(n or 0) * unit for n, unit in zip(found.groups(), _UNITS_S, strict=True)
        )
    if not 0 <= seconds < 1e9:
        raise ValueError("use a time from 0 up, written as 90, 1:30 or 1m30s")
    return seconds


def _parse_length(value: object) -> float:
    seconds = _parse_time(value)
    if not seconds:
        raise ValueError("use a time above 0, written as 90, 1:30 or 1m30s")
    return seconds


def _parse_smoothing(value: object) -> float:
    with suppress(ValueError):
        value = _parse_time(value)
    return float(number(0, 3600).parse(value))


def _parse_frame_rate(value: object) -> float:
    if found := re.fullmatch(r"(\d{1,9}) ?/ ?([1-9]\d{0,8})", str(value).strip()):
        value = int(found[1]) / int(found[2])
    return float(number(0.01, 1000).parse(value))


def _parse_bitrate(value: object) -> str | int:
    if (word := str(value).strip().lower()) == "source":
        return word
    if found := re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmg]?)(?:b(?:it)?(?:/s|ps)?)?", word):
        rate = float(found[1]) * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[found[2]]
        if MIN_BITRATE <= rate <= MAX_BITRATE:
            return round(rate)
    raise ValueError("use source, or bits a second from 1k to 2000M, such as 800k or 2.5M")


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


def _parse_codec(value: object) -> str:
    codec, mark, maker = re.sub(r"^h[.-]26", "h26", _parse_name(value)).partition("_")
    return CODEC_ALIASES.get(codec, codec) + mark + maker


def _parse_segment(value: object) -> float:
    if (seconds := _parse_time(value)) < 1:
        raise ValueError("use at least a second, written as 90, 1:30 or 1m30s")
    return seconds


def _parse_age(value: object) -> timedelta:
    """A bare 30 would be seconds, where days were surely meant, so the unit is required."""
    if isinstance(value, timedelta) and value > timedelta(0):
        return value
    with suppress(ValueError):
        if math.isnan(_as_number(value)):
            return timedelta(seconds=_parse_length(value))
    raise ValueError("use a time with its unit, such as 12h or 30d")


def _parse_bytes(value: object) -> int:
    if found := re.fullmatch(
        r"(\d{1,19}(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?", str(value).strip().lower()
    ):
        size: float = float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(
            found[2] or " "
        )
        if size >= MIN_KEPT_BYTES:
            return round(size)
    raise ValueError("use a size of at least 1k, such as 800M or 500G")


def _parse_address(value: object) -> str:
    if not (isinstance(value, str) and "://" in value):
        raise ValueError("use an address such as rtsp://127.0.0.1:8554/yard")
    return value.strip()


def _parse_size(value: object) -> str:
    if not (
        found := re.fullmatch(r"([1-9]\d{0,3}) ?[x×] ?([1-9]\d{0,3})", str(value).strip().lower())
    ):
        raise ValueError("use a width and a height, such as 1280x720")
    return f"{found[1]}x{found[2]}"


def _parse_region(value: object) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    words = [word.strip() for word in text.strip().strip("[]").split(",")]
    if len(words) == 4 and all(re.fullmatch(r"[0-9]{1,6}", word) for word in words):
        x, y, width, height = map(int, words)
        if min(width, height) >= MIN_REGION:
            return f"{x},{y},{width},{height}"
    raise ValueError(
        f"use X,Y,W,H in pixels, such as 600,200,320,240, with W and H at least {MIN_REGION}"
    )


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


AUTO_OR_OFF = choice("auto", "off", on="auto", true="auto", false="off")
SMOOTHING = Kind("SECONDS", _parse_smoothing)
FRAME_RATE = Kind("N", _parse_frame_rate)
BITRATE = Kind("RATE|source", _parse_bitrate)
CODEC = Kind("NAME", _parse_codec)
AGE = Kind("AGE", _parse_age)
BYTES = Kind("SIZE", _parse_bytes)
ADDRESS = Kind("ADDRESS", _parse_address, may_be_secret=True)
AMOUNT = Kind("auto|off|0..1", _parse_amount)
TIME = Kind("T", _parse_time)
LENGTH = Kind("T", _parse_length)
SEGMENT = Kind("T", _parse_segment)
SIZE = Kind("WxH", _parse_size)
REGION = Kind("X,Y,W,H", _parse_region)
HOST = Kind("HOST", _parse_host)
VARIABLE = Kind("NAME", _parse_variable, may_be_secret=True)
SCHEDULER = Kind("tcp://HOST:PORT", _parse_scheduler)
FILE = Kind("FILE", _parse_file)
SWITCH = Kind("", _parse_switch)
NAME = Kind("NAME", _parse_name)
