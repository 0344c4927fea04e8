"""Lists the JSON fields of the formats that users store."""

import json
from pathlib import Path

from tests.support.page import Page
from tests.support.tools import run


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


def describe_formats(folder):
    """Runs the command on the clips in `folder`/nights."""

    def fields_printed(*arguments):
        lines = run(*arguments, "--json", cwd=folder).stdout.splitlines()
        return list_fields([json.loads(line) for line in lines])

    def fields_stored(name):
        text = Path(folder, name).read_text()
        return list_fields([*map(json.loads, text.split("\n")[1:] if "jsonl" in name else [text])])

    Path(folder, "broken.mp4").write_text("not a video")
    clip, batch = "nights/yard.mkv", ("enhance", "nights", "broken.mp4", "-o", "new")
    with Page(Path(folder, clip)) as page:
        status = list_fields(page.ask("/status"))
    return {
        "summary": fields_printed("enhance", clip, "-o", "new.mkv", "--report", "new.json"),
        "report": fields_stored("new.json"),
        "analyze": fields_printed("analyze", clip, "new.mkv"),
        "dry run": fields_printed(*batch, "--dry-run"),
        "batch": fields_printed(*batch),
        "batch record": fields_stored("new/.rope-stream/batch.jsonl"),
        "status": status,
    }
