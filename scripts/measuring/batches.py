"""A batch against a shell loop over the same clips, and a finished batch run again."""

import shutil
import subprocess
import time
from pathlib import Path

import av

from measuring.commands import OURS
from measuring.peers import decode
from measuring.tables import print_table

CLIPS, FINISHED = 200, 2000
COMMAND = [*OURS, "enhance", "--quiet"]
LOOP = 'to=$1; from=$2; shift 2; for clip in "$from"/*/*; do "$@" "$clip" -o "$to" || exit; done'


def _make_archive(
    source: Path, folder: Path, count: int, frames: int, size: tuple[int, int]
) -> Path:
    clip = folder.with_suffix(".mp4")
    with av.open(clip, "w") as container:
        stream = container.add_stream("libx264", 25, width=size[0], height=size[1])
        for frame in decode(source, frames):
            small = frame.to_ndarray(width=size[0], height=size[1], format="yuv420p")
            container.mux(stream.encode(av.VideoFrame.from_ndarray(small, format="yuv420p")))
        container.mux(stream.encode())
    for number in range(count):
        (day := folder / str(number // 100)).mkdir(parents=True, exist_ok=True)
        shutil.copy(clip, day / f"{number}.mp4")
    return folder


def _time(*command: str | Path) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True)
    return time.perf_counter() - started


def time_batches(source: Path, folder: Path) -> None:
    many = _make_archive(source, folder / "many", FINISHED, 1, (64, 36))
    _time(*COMMAND, many, "-o", folder / "many done")
    again_s = _time(*COMMAND, many, "-o", folder / "many done")
    short = _make_archive(source, folder / "short", CLIPS, 25, (640, 360))
    batch_s = _time(*COMMAND, short, "-o", folder / "batch")
    (folder / "loop").mkdir()
    loop_s = _time("sh", "-c", LOOP, "loop", folder / "loop", short, *COMMAND)
    rows = [
        (f"a shell loop over {CLIPS} clips of 1 s at 360p", loop_s, 1.0),
        ("a batch of the same", batch_s, batch_s / loop_s),
        (f"a finished batch of {FINISHED} files, again", again_s, None),
    ]
    print_table(["case", "s", "share of the loop"], rows)
