"""One step's process. It prints its details, and its last line is its finding.

A step fails by raising, or by `sys.exit` with the reason.
"""

import pkgutil
import sys
from pathlib import Path
from typing import NamedTuple, NoReturn

SKIPPED = 77
"""The exit code."""


class Setup(NamedTuple):
    """What each step is given."""

    is_emulated: bool
    """Pictures are then tiny and runs short, and no figure means anything."""
    folder: Path
    """For files that are thrown away."""
    clips: list[Path]

    def command_for(self, function: str) -> list[str]:
        """Runs another function as a step."""
        words = function, "emulated" if self.is_emulated else "real", self.folder, *self.clips
        return [sys.executable, "-m", "measuring.gpu.step", *map(str, words)]


def skip(reason: str) -> NoReturn:
    print(reason)
    sys.exit(SKIPPED)


if __name__ == "__main__":
    function, device, folder, *clips = sys.argv[1:]
    setup = Setup(device == "emulated", Path(folder), [*map(Path, clips)])
    print(pkgutil.resolve_name(f"measuring.gpu.{function}")(setup))
