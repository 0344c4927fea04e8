"""The layout of --help: options in groups, then the presets and some examples."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import (
    ANALYZE,
    ENHANCE,
    EVENTS,
    EVIDENCE,
    GROUPS,
    OPEN,
    PREVIEW,
    RECORD,
)

EXAMPLES = {
    OPEN: ("night.mp4", "card/", "night.mp4 --no-browser --port 8750"),
    ENHANCE: (
        "night.mp4 -o bright.mp4",
        "phone.mov --share --max-size 16M --start 1m30s --duration 20s",
        "nights/ -o bright/ --bitrate source",
    ),
    PREVIEW: (
        "--preset webcam --virtual-camera",
        "night.mp4 --web",
        "rtsp://viewer@yard/stream1 -o yard.mkv",
    ),
    RECORD: (
        "0 -o recordings",
        "rtsp://viewer@yard/stream1 -o recordings --segment 10m",
        "--config cameras.toml -o recordings --keep-original --keep 30d --web",
    ),
    EVENTS: ("night.mp4", "card/ -o found/", "night.mp4 --region 0,400,1920,680 --json"),
    EVIDENCE: (
        "night.mp4 --start 1m30s --duration 20s -o handover/",
        "card/ --visit 2 -o handover/",
        "night.mp4 --start 90 --duration 20 --at 95.2 --crop 600,200,320,240",
    ),
    ANALYZE: ("night.mp4", "night.mp4 bright.mp4 --plot curves.pdf", "dark/ bright/ --csv all.csv"),
}


def _write_table(formatter: Any, heading: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(heading):
            formatter.write_dl(rows)


def _write_presets_and_examples(formatter: Any, examples: list[str]) -> None:
    _write_table(formatter, "Presets", [(name, p.purpose) for name, p in PRESETS.items()])
    with formatter.section("Examples"):
        for example in examples:
            formatter.write(f"  rope-stream {example.strip()}\n")


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {g: [] for g in ("Arguments", *GROUPS, "Other")}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                row = row[0].partition(" / --no-")[0], row[1]
                group = getattr(parameter, "rich_help_panel", None) or "Other"
                groups["Arguments" if parameter.param_type_name == "argument" else group] += [row]
        for heading, rows in groups.items():
            _write_table(formatter, heading, rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        examples = [f"{self.name} {example}" for example in EXAMPLES[self.name or ""]]
        _write_presets_and_examples(formatter, examples)


class RootCommand(TyperGroup):
    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        examples = [f"{name} {EXAMPLES[name][0]}" for name in (OPEN, ENHANCE, EVENTS)]
        _write_presets_and_examples(formatter, examples)
        formatter.write("\n`rope-stream COMMAND --help` lists a command's options.\n")
