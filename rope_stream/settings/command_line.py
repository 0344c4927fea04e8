"""Writing options as the command that a user would type."""

import os
import shlex
import subprocess
from typing import Any


def write_command(command: str, source: str, output: str, options: dict[str, Any]) -> str:
    source, output = (f"./{name}" if name.startswith("-") else name for name in (source, output))
    words = ["rope-stream", command, source, "-o", output]
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        words += [flag] if value is True else [flag, str(value).removesuffix(".0")]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
