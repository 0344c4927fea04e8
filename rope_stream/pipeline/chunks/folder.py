"""The folder in which a file's chunks wait, from one run to the next."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rope_stream.core.release import find_code_hash
from rope_stream.core.staging import in_use, lock_folder
from rope_stream.media.common.paths import hash_samples
from rope_stream.pipeline.chunks.planning import Chunk
from rope_stream.settings.schema import Settings, output_options

FORMAT_VERSION = 1
PLAN, SUFFIX, UNFINISHED = "plan.json", ".chunk", ".unfinished"
MAX_NAME = 48


def folder_for(output: Path) -> Path:
    digest = hashlib.sha256(os.fsencode(output.name)).hexdigest()[:8]
    name = output.name if len(output.name) <= MAX_NAME else f"{output.name[:MAX_NAME]}.{digest}"
    return output.with_name(f".{name}.chunks")


@contextmanager
def holding_folder(output: str) -> Iterator[Path]:
    """The one beside that output, for this run alone. It stays only if it holds chunks."""
    folder = folder_for(Path(os.path.realpath(output)))
    folder.mkdir(exist_ok=True)
    if not (lock := lock_folder(folder)):
        raise in_use(output)
    try:
        yield folder
    finally:
        lock.release()
        if not any(folder.glob(f"*{SUFFIX}")):
            shutil.rmtree(folder, ignore_errors=True)


def describe_input(source: str) -> list[object]:
    status = Path(source).stat()
    return [status.st_size, status.st_mtime_ns, hash_samples(Path(source))]


def describe_work(source: str, suffix: str, settings: Settings) -> dict[str, Any]:
    """All that the chunks depend on. If any of it changes, they are of no use."""
    return {
        "version": FORMAT_VERSION,
        "releases": {name: version(name) for name in ("rope-stream", "av")},
        "code": find_code_hash(),
        "input": describe_input(source),
        "container": suffix.lower(),
        "settings": output_options(settings),
        "has_curves": bool(settings.report),
    }


class ChunkFolder:
    def __init__(self, path: Path, work: dict[str, Any]) -> None:
        self.path, self._work = path, work

    def read_plan(self) -> list[Chunk]:
        """Empty unless an earlier run planned the same work."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads((self.path / PLAN).read_text())
            if stored["work"] == self._work:
                return [Chunk(**chunk) for chunk in stored["chunks"]]
        return []

    def start_afresh(self, chunks: list[Chunk]) -> None:
        (self.path / PLAN).unlink(missing_ok=True)
        for path in self.finished():
            path.unlink()
        plan = {"work": self._work, "chunks": [vars(chunk) for chunk in chunks]}
        (self.path / PLAN).write_text(json.dumps(plan))

    def path_of(self, chunk: Chunk) -> Path:
        return self.path / f"{chunk.number}{SUFFIX}"

    def finished(self) -> list[Path]:
        return list(self.path.glob(f"*{SUFFIX}"))

    def unfinished(self, chunk: Chunk, staging_dir: Path) -> list[Path]:
        """The furthest attempt at it, if there is one."""
        attempts = staging_dir.rglob(self.path_of(chunk).name + UNFINISHED)
        return sorted(attempts, key=lambda path: path.stat().st_size)[-1:]
