"""Matching the files of an input folder with those of an output folder."""

import os
from collections import defaultdict
from pathlib import Path

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog, list_names
from rope_stream.media.common.folders import is_hidden, walk
from rope_stream.media.common.paths import RESULT_MARK, is_folder, is_result_name, is_video_name
from rope_stream.media.stills.reader import is_still_name


def _list_media(folder: str, apart_from: list[str]) -> list[Path]:
    """From the folder. Hidden files are left out, and so is any of those folders within it."""

    def refuse(error: InputError) -> None:
        raise error

    others = {os.path.realpath(name) for name in apart_from} - {os.path.realpath(folder)}
    return [
        path.relative_to(folder)
        for path in walk(Path(folder), others, refuse)
        if not is_hidden(path) and (is_video_name(path) or is_still_name(path.name))
    ]


def _unmarked(path: Path) -> Path:
    return path.with_stem(path.stem.removesuffix(RESULT_MARK))


def list_pairs(names: list[str], run_log: RunLog) -> list[list[str]]:
    """Each input with its output, if there are outputs. Files stand for themselves."""
    if not any(map(is_folder, names)):
        return [names]
    if not all(map(is_folder, names)):
        raise InputError(f"Only one of {' and '.join(names)} is a folder. Name two, or two files.")
    inputs = _list_media(names[0], names)
    if len(names) == 1:
        pairs = [[str(names[0] / path)] for path in inputs]
    else:
        pairs = _match(names, inputs, _list_media(names[1], names), run_log)
    if not pairs:
        raise InputError(
            f"There is nothing to analyze in {' and '.join(names)}. An output must have its "
            "input's name, apart from the extension."
        )
    return pairs


def _match(
    folders: list[str], inputs: list[Path], outputs: list[Path], run_log: RunLog
) -> list[list[str]]:
    """By the names that a batch gives: the same, with another suffix, or with one more."""
    if Path(folders[0]).samefile(folders[1]):
        inputs = [path for path in inputs if not is_result_name(path)]
        outputs = [path for path in outputs if is_result_name(path)]
    free, by_name = set(outputs), defaultdict[object, list[Path]](list)
    for path in outputs:
        for key in (_unmarked(path), _unmarked(path).with_suffix("")):
            by_name[key].append(path)
    matched: dict[Path, Path] = {}
    for keeps_suffix in (True, False):
        for path in (path for path in inputs if path not in matched):
            fitting = [
                o for o in by_name[path if keeps_suffix else path.with_suffix("")] if o in free
            ]
            if fitting:
                matched[path] = fitting[0]
                free.remove(fitting[0])
    alone = [folders[0] / path for path in inputs if path not in matched]
    if matched and (alone := alone + [folders[1] / path for path in sorted(free)]):
        run_log.notice(f"These have no twin: {list_names([str(path) for path in alone])}.")
    return [[str(folders[0] / a), str(folders[1] / b)] for a, b in sorted(matched.items())]
