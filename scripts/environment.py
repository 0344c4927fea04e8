"""Makes the virtual environment that the scripts run in, using only the standard library."""

import hashlib
import importlib.util
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON = (3, 11)


def prepare(extra: str = "") -> str:
    """The environment's Python, with the project installed. It installs again only on a change."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("rope-stream needs Python 3.11 or later. Run this script with a newer Python.")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = FOLDER / f"installed-{extra}-{wanted[:16]}"
    if not (stamp.exists() and PYTHON.exists()):
        print(f"Installing rope-stream into {FOLDER}", file=sys.stderr)
        try:
            # One that works may be from another Python, and making it again would mix the two.
            if not (PYTHON.exists() and any(FOLDER.glob("installed-*"))):
                venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
            project = f".[{extra}]" if extra else "."
            subprocess.run([PYTHON, "-m", "pip", "install", "-qe", project], check=True, cwd=ROOT)
        except (OSError, subprocess.CalledProcessError):
            sys.exit("The installation failed. On Debian and Ubuntu it needs python3-venv.")
        stamp.touch()
    return str(PYTHON)


def any_python_with_project() -> str:
    return sys.executable if importlib.util.find_spec("rope_stream") else prepare()


def run(*command: str) -> None:
    """Hand the process over, so that Ctrl-C and the exit code belong to the command."""
    paths = [str(ROOT / "scripts"), str(ROOT), os.environ.get("PYTHONPATH", "")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)
