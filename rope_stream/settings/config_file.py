"""Reading a config file, however the user's editor saved it, and writing one."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from rope_stream.core.errors import SettingsError

FORMAT_VERSION = 1
REPORT_FORMAT, REPORT_VERSION = "rope-stream report", 1
MAX_CONFIG_BYTES = 1 << 20
MAX_DEPTH, MAX_INTEGER = 8, 1 << 64
ENCODINGS = {"utf_8": 0, "cp1252": 1, "latin_1": 2}
ENCODINGS |= dict.fromkeys(("utf_16", "utf_16_le", "utf_16_be", "utf_32"), 3)
"""The lowest rank that fits is taken, since a few lines are too short to judge by their letters.
Latin-1 lets a comment in any other code page pass."""
MAX_CHAOS = 3.5
"""UTF-16 that is read byte by byte scores 4 in charset-normalizer, and real text far less."""
_JSON_START = re.compile(rb"[\s\0\xbb\xbf\xef\xfe\xff]*{")
"""After any byte order mark."""
_DEEP_KEY = re.compile(r"(?m)^[^#=.\n]*+(?:\.[^#=.\n]*+){100}")
"""Python's parser would take minutes over a key of very many dotted parts."""
_CAPITALISED_SWITCH = re.compile(r"(?im)^([^#=\n]+=[ \t]*)(true|false)\b")


def standard_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _decode(data: bytes) -> str:
    from charset_normalizer import from_bytes  # Only a run with a config file waits for it.

    readings = from_bytes(data, cp_isolation=[*ENCODINGS], threshold=MAX_CHAOS)
    if not readings:
        raise UnicodeError("it is not text")
    return str(min(readings, key=lambda reading: ENCODINGS[reading.encoding]))


def _take_from_report(path: Path, text: str) -> dict[str, Any]:
    """A report's settings, plus the back end that it used, as back ends can differ by a code."""
    try:
        report = json.loads(text)
        if report["format"] == REPORT_FORMAT and report["version"] != REPORT_VERSION:
            raise SettingsError(
                f"{path} is in report format {report['version']}, and this release reads "
                f"{REPORT_VERSION}. Upgrade rope-stream."
            )
        backends = {file["backend"] for file in report["files"]}
        return dict(report["settings"]) | (
            {"backend": backends.pop()} if len(backends) == 1 else {}
        )
    except SettingsError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise SettingsError(
            f"{path} is not a whole report from --report. Name one, or a TOML file of options."
        ) from None


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
            if _JSON_START.match(data):
                return _take_from_report(path, _decode(data + file.read()))
        if len(data) > MAX_CONFIG_BYTES:
            raise SettingsError(f"{path} is too large to be a config file. Check the name.")
        text = "\n".join(_decode(data).replace("\N{NO-BREAK SPACE}", " ").splitlines())
        if _DEEP_KEY.search(text):
            raise RecursionError
        return tomllib.loads(_CAPITALISED_SWITCH.sub(lambda m: m[1] + m[2].lower(), text))
    except OSError as error:
        raise SettingsError(
            f"Cannot read the config file {path}: {error.strerror}. Check the name."
        ) from None
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise SettingsError(
            f'{path} is not valid TOML: {error}. Write lines like preset = "auto" or crf = 20.'
        ) from None
    except SettingsError:
        raise
    except (RecursionError, ValueError):
        raise _out_of_bounds(path) from None


def _out_of_bounds(path: object) -> SettingsError:
    return SettingsError(
        f"{path} holds a huge number, or values nested too deeply. Write lines like crf = 20."
    )


def _is_in_bounds(value: object, depth: int = 0) -> bool:
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return depth < MAX_DEPTH and all(_is_in_bounds(part, depth + 1) for part in parts)
    return not isinstance(value, int) or abs(value) < MAX_INTEGER


def _with_standard_keys(table: dict[str, Any], origin: object) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in table.items():
        if standard_key(key) in values:
            raise SettingsError(f"{origin} sets {standard_key(key)} twice. Remove one of them.")
        values[standard_key(key)] = value
    return values


def _read(path: str | os.PathLike[str]) -> dict[str, Any]:
    values = _with_standard_keys(_parse(Path(path)), path)
    if not _is_in_bounds(values):
        raise _out_of_bounds(path)
    version = values.pop("version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise SettingsError(
            f"{path} is in config format {version!s:.20}, and this release reads {FORMAT_VERSION}. "
            "Upgrade rope-stream."
        )
    return values


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's options under their standard names, not yet checked."""
    return {key: value for key, value in _read(path).items() if key != "cameras"}


def read_reported_inputs(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """The files that a report was made from. None, if this is not a report."""
    try:
        if Path(path).is_file():
            inputs = (
                file["input"] for file in json.loads(_decode(Path(path).read_bytes()))["files"]
            )
            return [
                dict(file) for own in inputs for file in own.get("stills", own.get("clips", [own]))
            ]
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    return []


def read_cameras(path: str | os.PathLike[str]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each camera's source and its own options, by its name."""
    tables, cameras = _read(path).get("cameras", {}), {}
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise SettingsError(f"{path} lists its cameras wrongly. Give each a [cameras.NAME] line.")
    for name, table in tables.items():
        if not re.fullmatch(r"\w[\w .-]{0,59}", name):
            raise SettingsError(
                f"{path}: a camera's name goes into file names, so {name!r} will not do. Use up to "
                "60 letters, digits, spaces, '-' and '_'."
            )
        options = _with_standard_keys(table, f"{path}, camera {name},")
        source = options.pop("source", "")
        if type(source) not in (str, int) or source == "":
            raise SettingsError(f'{path}: camera {name} has no source. Add source = "rtsp://...".')
        cameras[name] = str(source).strip(), options
    return cameras


def write_config(options: dict[str, Any]) -> str:
    """Write options as TOML. It spells numbers, switches and plain strings as JSON does."""
    values = {"version": FORMAT_VERSION} | options
    return "".join(f"{name} = {json.dumps(value)}\n" for name, value in values.items())
