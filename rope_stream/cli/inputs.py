"""What the inputs of `enhance` stand for: a batch, files to join, or several jobs."""

from collections import Counter
from pathlib import Path

from rope_stream.cli.printing import say
from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import list_names
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.paths import (
    RESULT_MARK,
    exists,
    is_folder,
    is_result_name,
    names_folder,
)
from rope_stream.media.stills.reader import is_readable_still_name, is_still_name, suffix_for
from rope_stream.media.write.containers import is_media_name
from rope_stream.media.write.destination import Output, OutputKind
from rope_stream.media.write.numbering import is_pattern
from rope_stream.settings.schema import Settings


def check_for_forgotten_flag(inputs: list[str], output: str | None) -> None:
    """`enhance in.mp4 out.mp4` most likely lacks its -o."""
    last = inputs[-1]
    is_new = not exists(last) and "%" not in last and "://" not in last
    looks_like_output = is_new and (is_media_name(last) or names_folder(last))
    if output is None and len(inputs) == 2 and exists(inputs[0]) and looks_like_output:
        raise SettingsError(f"{last} does not exist. If it is to be the output, write -o {last}.")


def leave_out_results(inputs: list[str], output: str | None, settings: Settings) -> list[str]:
    """A second `enhance *.mp4` also names the results of the first."""
    results = [name for name in inputs if is_result_name(name) and not is_folder(name)]
    if len(results) in (0, len(inputs)):
        return inputs
    _say_passed_over(results, "as the result of an earlier run")
    left_out = set(results)
    if output is None and not settings.overwrite:
        finished = {_result_key("".join(name.rsplit(RESULT_MARK, 1))): name for name in results}
        sources = Counter(map(_result_key, inputs))
        done = [
            name
            for name in inputs
            # Where two inputs share a result's name, it is not known whose the result is.
            if sources[key := _result_key(name)] == 1 and _is_up_to_date(finished.get(key), name)
        ]
        _say_passed_over(done, "as enhanced already; --overwrite does the work again")
        left_out.update(done)
    return [name for name in inputs if name not in left_out]


def _is_up_to_date(result: str | None, source: str) -> bool:
    try:
        return bool(result and Path(result).stat().st_mtime >= Path(source).stat().st_mtime)
    except OSError:
        return False


def _say_passed_over(names: list[str], reason: str) -> None:
    if names:
        say(f"Passed over {list_names(names)}, {reason}.")


def is_batch(inputs: list[str], output: str | None, settings: Settings) -> bool:
    kind = Output.parse(output).kind
    is_one_file = kind == OutputKind.PIPE or (
        kind != OutputKind.FOLDER and is_media_name(output or "")
    )
    if settings.report and len(inputs) > 1 and not is_one_file:
        return True
    # One folder of stills or of clips may also become one video.
    if any(map(is_folder, inputs)):
        return len(inputs) > 1 or not is_one_file
    if settings.scheduler:
        return len(inputs) > 1 or bool(output and not is_one_file)
    return bool(settings.jobs and len(inputs) > 1 and output and not is_one_file)


def split_into_jobs(inputs: list[str], output: str | None, settings: Settings) -> list[list[str]]:
    if settings.json and any(Output.parse(output, name).kind == OutputKind.PIPE for name in inputs):
        raise SettingsError("--json and the video would both go to stdout. Write a file with -o.")
    if len(inputs) == 1 or output is None or names_folder(output):
        # For sharing, every still becomes a JPEG.
        names = (
            f"{n.rpartition('.')[0]}.jpg" if settings.share and is_readable_still_name(n) else n
            for n in inputs
        )
        if settings.overwrite and len({_result_key(name, output) for name in names}) < len(inputs):
            raise SettingsError(
                "Two inputs have the same name, so one result could replace the other. "
                "Enhance them one at a time."
            )
        return [[name] for name in inputs]
    is_one_still = is_still_name(output) and not is_pattern(output)
    if is_one_still or not (output == PIPE or is_media_name(output)):
        raise SettingsError(
            f"Several inputs cannot all go to {output}. Give -o a folder, as NAME/."
        )
    return [inputs]


def _result_key(name: str, folder: str | None = None) -> tuple[Path, str]:
    """What decides a result's name. A video's suffix does not, as its container may change."""
    path = Path(name)
    suffix = suffix_for(name) if is_readable_still_name(name) else ""
    return Path(folder or path.parent), path.stem + suffix
