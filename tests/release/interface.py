"""Lists what other programs can rely on: flags, option values and JSON fields."""

import json
import re
from pathlib import Path

import typer

from rope_stream.cli.app import app
from tests.support.tools import run

COMMANDS = ("enhance", "preview", "record", "analyze", "demo", "doctor")


def list_flags(command):
    """Hidden ones too, and each choice of a flag that has choices, as in `--preset=paper`."""
    found = root = typer.main.get_command(app)
    if command:
        found = root.commands[command]
    context = found.context_class(found, **root.context_settings)
    flags = []
    for parameter in found.get_params(context):
        flags += [*parameter.opts, *parameter.secondary_opts]
        if re.fullmatch(r"\w+\|\S+", parameter.metavar or ""):
            flags += [f"{parameter.opts[0]}={word}" for word in parameter.metavar.split("|")]
    return flags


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
