"""The folder that is taken to an offline machine: the wheels that it may lack, and the clips."""

import importlib.metadata
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

from environment import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PACKED = ("av", "filelock", "pillow", "psutil", "hypothesis", "sortedcontainers", "pytest-timeout")
"""What the command and its tests need beyond CuPy, Numba, OpenCV, SciPy, Typer and pytest."""
PLATFORMS = ("manylinux_2_28", "manylinux_2_27", "manylinux_2_17", "manylinux2014")
MIB = 1 << 20
MAX_BYTES = 64 * MIB
"""What a borrowed machine can be sent, the checkout included."""


def find_requirement(name: str) -> str:
    """With the versions that the project allows, if it names any."""
    return next((line for line in PROJECT["dependencies"] if re.match(rf"{name}\b", line)), name)


def list_clips(kit: Path) -> list[Path]:
    return sorted(kit.glob("clips/*"))


def _measure_checkout() -> int:
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.run(listing, cwd=ROOT, capture_output=True, text=True).stdout.split("\0")
    return sum((ROOT / name).stat().st_size for name in names if (ROOT / name).is_file())


def pack(clips: list[Path], kit: Path, python: str) -> None:
    """An earlier kit is replaced only once the new one is whole."""
    with tempfile.TemporaryDirectory() as name:
        new = Path(name)
        command = [sys.executable, "-m", "pip", "download", "-qq", "--no-deps"]
        command += ["--only-binary=:all:", f"--python-version={python}", f"--dest={new / 'wheels'}"]
        command += [f"--platform={platform}_x86_64" for platform in PLATFORMS]
        if subprocess.run([*command, *map(find_requirement, PACKED)]).returncode:
            sys.exit("pip could not fetch the wheels. Pack on a machine with a network.")
        (new / "clips").mkdir()
        for number, clip in enumerate(clips):  # The number keeps their order, and like names apart.
            shutil.copyfile(clip, new / "clips" / f"{number:02}-{clip.name}")
        size = _measure_checkout() + sum(file.stat().st_size for file in new.glob("*/*"))
        said = f"With the checkout, the kit takes {size / MIB:.1f} of {MAX_BYTES // MIB} MiB."
        if size > MAX_BYTES:
            sys.exit(f"{said} Name fewer or shorter clips.")
        kit.mkdir(parents=True, exist_ok=True)
        for part in new.iterdir():
            shutil.rmtree(kit / part.name, ignore_errors=True)
            shutil.move(part, kit)
    print(f"{said} Take {kit} along, and run scripts/gpu run there.")


def _is_installed(name: str) -> bool:
    return any(importlib.metadata.distributions(name=name))


def unpack(kit: Path, site: Path) -> None:
    """Put what this Python lacks into `site`, a folder for PYTHONPATH."""
    for wheel in kit.glob("wheels/*.whl"):
        if not _is_installed(wheel.name.partition("-")[0]):
            with zipfile.ZipFile(wheel) as archive:
                archive.extractall(site)
    if not _is_installed(PROJECT["name"]):
        # The code runs from the checkout, but it asks the installed metadata for its version.
        (record := site / f"rope_stream-{PROJECT['version']}.dist-info").mkdir()
        fields = f"Metadata-Version: 2.1\nName: {PROJECT['name']}\nVersion: {PROJECT['version']}\n"
        (record / "METADATA").write_text(fields)
