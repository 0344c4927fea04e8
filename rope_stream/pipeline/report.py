"""The record of what was done to a file. docs/folders.md gives the format."""

import base64
import hashlib
import json
import os
import platform
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from rope_stream.core.errors import InputError
from rope_stream.core.release import find_code_hash
from rope_stream.core.summary import Summary
from rope_stream.image.levels import LEVELS, Curve
from rope_stream.media.common.paths import hash_file
from rope_stream.media.write.destination import Destination
from rope_stream.settings.config_file import REPORT_FORMAT, REPORT_VERSION, read_reported_inputs
from rope_stream.settings.schema import Config, Settings, output_options

STEPS_PER_LEVEL = 16
LIBRARIES = ("av", "numpy", "numba", "pillow", "scipy")


class CurveLog:
    """Compresses each frame's curve, as differences along the levels and from frame to frame."""

    def __init__(self) -> None:
        self.count = 0
        self._packer, self._packed = zlib.compressobj(9), bytearray()
        self._last = np.zeros(LEVELS, "<i2")

    def add(self, curve: Curve) -> None:
        slopes = np.diff(np.rint(curve * STEPS_PER_LEVEL), prepend=0).astype("<i2")
        self._packed += self._packer.compress((slopes - self._last).astype("<i2").tobytes())
        self._last, self.count = slopes, self.count + 1

    def finish(self) -> dict[str, Any]:
        data = base64.b64encode(self._packed + self._packer.flush()).decode()
        return {"steps_per_level": STEPS_PER_LEVEL, "data": data}


def unpack_curves(stored: dict[str, Any]) -> Iterator[Curve]:
    """The way back from `CurveLog`."""
    steps = np.frombuffer(zlib.decompress(base64.b64decode(stored["data"])), "<i2")
    slopes = np.zeros(LEVELS, np.int64)
    for change in steps.reshape(-1, LEVELS):
        slopes += change
        yield slopes.cumsum() / stored["steps_per_level"]


def identify(path: str) -> dict[str, Any]:
    try:
        with Path(path).open("rb") as file:  # In one reading, since it may still be growing.
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            return {"path": path, "bytes": file.tell(), "sha256": digest}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the disk.") from None


def note_other_input(config: Config, files: Iterable[str], say: Callable[[str], None]) -> None:
    """If the options come from a report, say which files it was not made from."""
    if not (isinstance(config, str | os.PathLike) and (reported := read_reported_inputs(config))):
        return
    sizes, sums = ([file.get(key) for file in reported] for key in ("bytes", "sha256"))
    for name in files:
        with suppress(OSError, ValueError):  # Opening it will say what is wrong.
            if Path(name).is_file() and (
                Path(name).stat().st_size not in sizes or hash_file(name) not in sums
            ):
                say(
                    f"{name} is not the input in the report {config}: its SHA-256 differs. It gets "
                    "the report's settings all the same."
                )


def describe_file(
    summary: Summary, inputs: list[dict[str, Any]], encoder: dict[str, Any], curves: CurveLog
) -> dict[str, Any]:
    versions = {"rope-stream": version("rope-stream"), "code": find_code_hash()}
    versions |= {"python": platform.python_version()}
    versions |= {"ffmpeg": av.ffmpeg_version_info} | {name: version(name) for name in LIBRARIES}
    # Asked of the module, since any of OpenCV's four packages may have supplied it.
    versions["opencv-python-headless"] = cv2.__version__
    return {
        "input": inputs[0] if len(inputs) == 1 else {"path": summary.input, "stills": inputs},
        "output": identify(summary.output),
        "made": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions,
        "platform": platform.platform(),
        "backend": summary.backend,
        "encoder": encoder,
        "frames_in": curves.count,
        "frames_out": summary.frames,
        "status": summary.status,
        "notices": summary.notices,
        "damage": summary.damage,
        "curves": curves.finish(),
    }


def write_report(
    destination: Destination,
    settings: Settings,
    files: Iterable[dict[str, Any]],
    failures: Iterable[str] = (),
) -> None:
    """Write the report one file's entry at a time, as a batch's curves may not fit in memory."""

    def pieces() -> Iterator[str]:
        head = {"format": REPORT_FORMAT, "version": REPORT_VERSION}
        head |= {"settings": output_options(settings), "failures": list(failures)}
        yield json.dumps(head, indent=2).removesuffix("\n}") + ',\n  "files": ['
        for number, file in enumerate(files):
            if number:
                yield ","
            yield ("\n" + json.dumps(file, indent=2)).replace("\n", "\n    ")
        yield "\n  ]\n}\n"

    for piece in pieces():
        destination.write(piece.encode())
