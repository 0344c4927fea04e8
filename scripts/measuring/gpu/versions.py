"""What the machine has, and whether the product takes its GPU."""

import importlib
import os
import platform
import re
import shutil
import subprocess
import sys
import time

from measuring.gpu.kit import find_requirement
from measuring.gpu.step import Setup

MODULES = ("cv2", "av", "cupy", "numba", "numpy", "scipy", "typer", "pytest")


def _to_numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def check_versions(setup: Setup) -> str:
    """OpenCV comes first, since its wheel is too large to bring a newer one."""
    print(f"Python {platform.python_version()} on {platform.platform()}, {os.cpu_count()} cores")
    versions = {}
    for name in MODULES:
        versions[name] = importlib.import_module(name).__version__
        print(name, versions[name])
    if shutil.which("nvidia-smi"):
        subprocess.run(["nvidia-smi"])
    wanted = find_requirement("opencv-python-headless").partition(">=")[2]
    if _to_numbers(versions["cv2"]) < _to_numbers(wanted):
        sys.exit(f"OpenCV {versions['cv2']} is older than {wanted}, so later steps may fail on it.")
    return ", ".join(f"{name} {versions[name]}" for name in MODULES[:4])


def run_self_test(setup: Setup) -> str:
    from rope_stream.backends import why_unavailable

    started = time.perf_counter()
    if unavailable := why_unavailable("cuda"):
        print(f"The product says: {unavailable}.")
        from rope_stream.backends.cuda.self_test import find_mismatch

        # The product gives one line, but whoever mends the fault needs the traceback.
        sys.exit(find_mismatch() or str(unavailable))
    import cupy

    card = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
    return f"{card} matches NumPy, in {time.perf_counter() - started:.1f} s with compiling"
