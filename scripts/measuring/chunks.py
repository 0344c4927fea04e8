"""A 20-minute 360p clip in one piece, in chunks, resumed after a kill, and on a cluster."""

import hashlib
import json
import os
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import psutil

from measuring.cluster import dask_cluster
from measuring.commands import OURS
from measuring.live import make_camera_clip
from measuring.tables import print_table
from rope_stream.media.frames.planes import plane_arrays
from rope_stream.pipeline.chunks.folder import folder_for

CLIP_S, HEIGHT, RATE = 1200, 360, 10
POLL_S = 0.25


class Run(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float
    """Of all its processes together."""
    disk_bytes: int
    reused_frames: int


def _size_of(folder: Path) -> int:
    with suppress(OSError):
        return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    return 0


def _run(
    clip: Path, output: Path, *options: str, watch: Callable[[psutil.Process], None] | None = None
) -> Run:
    output.parent.mkdir(exist_ok=True)
    command = [*OURS, "enhance", str(clip), "-o", str(output), "--quiet", "--json", *options]
    before, started, memory, disk = os.times(), time.perf_counter(), 0, 0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                main = psutil.Process(process.pid)
                memory = max(memory, sum(p.memory_info().rss for p in [main, *main.children()]))
                if watch:
                    watch(main)
            disk = max(disk, _size_of(output.parent))
            time.sleep(POLL_S)
        summary = json.loads(process.communicate()[0] or "{}")
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    return Run(
        time.perf_counter() - started, cpu_s, memory / 1e6, disk, summary.get("reused_frames", 0)
    )


def _finished(output: Path) -> int:
    return len(list(folder_for(output).glob("*.chunk")))


def _read(path: Path) -> tuple[np.ndarray, str]:
    """Each frame's mean luma, and a digest of all the frames."""
    means, digest = [], hashlib.sha256()
    with av.open(path) as container:
        for frame in container.decode(video=0):
            means.append((luma := plane_arrays(frame)[0]).mean())
            digest.update(luma.tobytes() + str(frame.pts).encode())
    return np.array(means), digest.hexdigest()


def time_chunks(source: Path, folder: Path) -> None:
    clip = make_camera_clip(source, folder / "night.mkv", CLIP_S, height=HEIGHT, rate=RATE)
    whole, split, resumed, shared = (folder / name / "out.mp4" for name in ("a", "b", "c", "d"))
    _run(clip, whole, "--frames", "2")
    one, chunked = _run(clip, whole, "--chunk", "0", "--overwrite"), _run(clip, split)

    def kill_after_two_chunks(main: psutil.Process) -> None:
        if _finished(resumed) >= 2:
            time.sleep(chunked.wall_s / 4)
            main.kill()

    _run(clip, resumed, watch=kill_after_two_chunks)
    kept, again = _finished(resumed), _run(clip, resumed)
    with dask_cluster(folder) as (client, workers):
        started = time.monotonic()

        def kill_a_worker(_: psutil.Process) -> None:
            if time.monotonic() - started > chunked.wall_s / 4:
                workers[0].kill()

        _run(clip, shared, "--scheduler", client.scheduler.address, watch=kill_a_worker)

    print_table(
        ["20 minutes of 360p", "s", "CPU s", "peak MB", "most disk, over the output"],
        [
            (name, *run[:3], run.disk_bytes / path.stat().st_size)
            for name, run, path in (("one piece", one, whole), ("chunks", chunked, split))
        ],
    )
    (means, _), (split_means, digest) = _read(whole), _read(split)
    joins = np.arange(1, 4) * len(means) // 4 - 1
    print_table(
        ["figure", "value"],
        [
            ("CPU time, over one piece", chunked.cpu_s / one.cpu_s),
            ("wall time, over one piece", chunked.wall_s / one.wall_s),
            (
                "largest step at a join, in levels",
                np.abs(np.diff(split_means - means)[joins]).max(),
            ),
            ("chunks finished at the kill", kept),
            ("share of the frames reused after it", again.reused_frames / len(means)),
            ("resumed frames are the same", str(_read(resumed)[1] == digest)),
            ("a cluster's frames are the same, one worker killed", str(_read(shared)[1] == digest)),
        ],
    )
