"""Messages and progress on stderr, and data on stdout."""

import json
import logging
import sys
from collections.abc import Sequence

from rope_stream.cli.streams import outliving_reader
from rope_stream.core.errors import RopeStreamError, SettingsError, redact
from rope_stream.core.run_log import count_of, describe_damage, format_size
from rope_stream.core.summary import FORMAT_VERSION, Summary
from rope_stream.settings.schema import Settings

LARGE_GROWTH = 3


def exit_code_for(error: RopeStreamError) -> int:
    return 2 if isinstance(error, SettingsError) else 1


def printable(text: str) -> str:
    """One plain line, even if a file name holds a line break or a terminal's control codes."""
    return "".join(
        c if c.isprintable() or (c.isspace() and c >= " ") else ascii(c)[1:-1] for c in text
    )


def say(message: str) -> None:
    # In one write, so that lines from several threads do not mix.
    print(printable(redact(message)) + "\n", end="", file=sys.stderr, flush=True)


def print_json(**fields: object) -> None:
    with outliving_reader(writes_files=fields["status"] != "planned"):
        print(json.dumps({"version": FORMAT_VERSION} | fields), flush=True)


def print_step(source: str, output: str, reason: str, *, as_json: bool) -> None:
    """One line of a dry run."""
    if as_json:
        print_json(status="planned", input=source, output=output, reason=reason)
    else:
        print(printable(f"{reason:<18}{source} -> {output}"))


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def relay_log(*, quiet: bool = False) -> None:
    """Print the library's log messages, such as the one about compiling, on stderr."""
    logger = logging.getLogger("rope_stream")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


def describe_backend(name: str, reason: str, settings: Settings) -> str:
    from rope_stream.backends.gpu_check import has_driver

    # Why the GPU is not used matters only to someone who has one.
    if name == "numba" and settings.backend == "auto" and not has_driver():
        reason = "on the CPU"
    slow = "; exact analysis runs on the CPU and takes seconds a frame"
    return f"Back end: {name} ({reason}){slow if settings.analysis == 'exact' else ''}."


def announce_backend(settings: Settings) -> None:
    from rope_stream.backends import choose_backend

    choice = choose_backend(settings.backend)
    if not settings.quiet:
        say(describe_backend(choice.name, choice.reason, settings))


def warn_of_damage(summary: Summary) -> None:
    if summary.damage:
        damage = describe_damage(summary.input, summary.clips, summary.damage)
        say(
            f"Warning: {damage} The {summary.frames} frames that decode are in {summary.output}. "
            "Copy the input from its source again to get the rest."
        )


def describe_size(summaries: Sequence[Summary], settings: Settings) -> str:
    """The results' size against their inputs', as a sentence or two. Empty for a stream."""
    from rope_stream.media.write.editing import is_for_editing  # --help must not load PyAV.

    size = sum(summary.output_bytes or 0 for summary in summaries)
    before = sum(summary.input_bytes or 0 for summary in summaries)
    if not (size and before):
        return f"{format_size(size)}." if size else ""
    times = f"{size / before:.1f}" if size > before / 5 else f"{size / before:.1g}"
    text = f"{format_size(size)}, {times} times the input's size."
    has_bit_rate = any(own.frames > 1 and not is_for_editing(own.codec) for own in summaries)
    if (
        size > LARGE_GROWTH * before
        and has_bit_rate
        and not (settings.bitrate == "source" or settings.max_size)
    ):
        text += " --bitrate source keeps a lossy video near the input's size."
    return text


def conclude(summary: Summary, settings: Settings) -> None:
    warn_of_damage(summary)
    if not (summary.damage or settings.quiet):
        count = count_of(summary.frames, "frame")
        dropped = f" ({summary.dropped} dropped)" if summary.dropped else ""
        speed = f", a speed of {summary.fps:.1f} frames a second" if summary.frames > 1 else ""
        work = f"{count}{dropped}, done in {summary.elapsed_s:.1f} s{speed}"
        say(f"Wrote {summary.output}: {work}. {describe_size([summary], settings)}".strip())
