"""Making a whole process, and those that it starts, take the emulation for a GPU.

This lies outside `emulation`, so that it can be imported before the packages that that needs.
"""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
MODULE = """import sys
from tests.backends.cuda.emulation import fake_cupy
sys.modules["cupy"] = fake_cupy
"""


def install(folder):
    """Write a `cupy` and an empty driver there. Returns the environment that finds them."""
    (folder / "cupy.py").write_text(MODULE)
    command = ["g++", "-shared", "-x", "c++", os.devnull, "-o", folder / "libcuda.so.1"]
    subprocess.run(command, check=True)
    searched = {"PYTHONPATH": [folder, ROOT], "LD_LIBRARY_PATH": [folder]}
    return {
        name: os.pathsep.join(map(str, filter(None, [*folders, os.environ.get(name)])))
        for name, folders in searched.items()
    }
