"""Lists what other programs can rely on: flags, option values and JSON fields."""

import json
import re
from pathlib import Path

from tests.support.tools import run

COMMANDS = ("enhance", "preview", "record", "analyze", "demo", "doctor")


def list_flags(command):
    """With each choice of a flag that has choices, as in `--preset=paper`."""
    text = run(*command.split(), "--help", env={"COLUMNS": "200"}).stdout
    rows = re.findall(r"(?m)^  (-\S.*?)(?:  |$)", text)
    flags = [flag for row in rows for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", row)]
    choices = (re.fullmatch(r"(--[\w-]+) (\w+\|\S+)", row) for row in rows)
    return flags + [f"{c[1]}={word}" for c in choices if c for word in c[2].split("|")]


def list_fields(value, path=""):
    """Each field's path, as in `files.input.bytes`. A list's items share one path."""
    if isinstance(value, list):
        return sorted({field for item in value for field in list_fields(item, path)})
    if not isinstance(value, dict):
        return []
    return [
        field
        for key, item in value.items()
        for field in [path + key, *list_fields(item, f"{path}{key}.")]
    ]


def describe_interface(folder):
    """Runs the command on the clips in `folder`/nights."""

    def fields_printed(*arguments):
        lines = run(*arguments, "--json", cwd=folder).stdout.splitlines()
        return list_fields([json.loads(line) for line in lines])

    def fields_stored(name):
        text = Path(folder, name).read_text()
        return list_fields([*map(json.loads, text.split("\n")[1:] if "jsonl" in name else [text])])

    Path(folder, "broken.mp4").write_text("not a video")
    clip, batch = "nights/yard.mkv", ("enhance", "nights", "broken.mp4", "-o", "new")
    return {f"flags of {name or 'rope-stream'}": list_flags(name) for name in ("", *COMMANDS)} | {
        "summary": fields_printed("enhance", clip, "-o", "new.mkv", "--report", "new.json"),
        "report": fields_stored("new.json"),
        "analyze": fields_printed("analyze", clip, "new.mkv"),
        "dry run": fields_printed(*batch, "--dry-run"),
        "batch": fields_printed(*batch),
        "batch record": fields_stored("new/.rope-stream/batch.jsonl"),
    }
