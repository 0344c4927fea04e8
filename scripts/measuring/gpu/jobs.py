"""The product as people run it: the command, a batch, the tests, and the GPU's decoder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from measuring.commands import OURS, measure_command
from measuring.gpu.step import Setup, skip
from measuring.peers import decode
from measuring.scoring import LOSSLESS
from measuring.tables import print_table
from rope_stream import enhance_video
from rope_stream.media.frames.formats import depth_of
from rope_stream.media.frames.planes import plane_arrays

COMPARED_FRAMES, TIMED_FRAMES, EMULATED_FRAMES = 90, 300, 12

NVDEC_FRAMES = 30


def _enhance(source: Path, output: Path, backend: str, frames: int, *flags: str) -> list[str]:
    options = "--quiet", f"--backend={backend}", f"--frames={frames}", *flags
    return [*OURS, "enhance", str(source), "-o", str(output), *options]


def find_largest_difference(first: Path, second: Path) -> float:
    """Between two lossless clips of one length, in codes of 8 bits."""
    largest = 0.0
    for one, other in zip(decode(first, sys.maxsize), decode(second, sys.maxsize), strict=True):
        for a, b in zip(plane_arrays(one), plane_arrays(other), strict=True):
            codes = np.abs(a.astype(np.int32) - b).max()
            largest = max(largest, float(codes) / (1 << depth_of(one.format) - 8))
    return largest


def compare_with_numba(setup: Setup) -> str:
    frames, rows = EMULATED_FRAMES if setup.is_emulated else COMPARED_FRAMES, []
    for number, clip in enumerate(setup.clips):
        paths = ours, again, numba = [setup.folder / f"{number}-{n}.mkv" for n in range(3)]
        runs = [
            subprocess.Popen(_enhance(clip, path, backend, frames, "--codec=ffv1"))
            for path, backend in zip(paths, ("cuda", "cuda", "numba"), strict=True)
        ]
        if {run.wait() for run in runs} != {0}:
            sys.exit(f"enhance failed on {clip.name}. The log has its message.")
        from_numba, from_itself = (find_largest_difference(ours, path) for path in (numba, again))
        rows.append((clip.name, from_numba, from_itself))
    print_table(["most difference, in levels", "from Numba", "from a second run"], rows)
    from_numba, from_itself = max(row[1] for row in rows), max(row[2] for row in rows)
    finding = f"{from_numba:g} levels from Numba and {from_itself:g} from a second run"
    finding += f", at most, in {len(rows)} clips"
    if from_numba > 1 or from_itself:
        sys.exit(finding)
    return finding


def run_tests(setup: Setup) -> str:
    # The tests have already run on the emulation, so one file shows that they are found and start.
    chosen = ["--every=99", "tests/backends/cuda/test_arrays.py"] if setup.is_emulated else []
    command = [sys.executable, "-m", "pytest", "--gpu", "-q", "-p", "no:cacheprovider", *chosen]
    # Such a machine has many plug-ins, which are slow to load and whose warnings would be errors.
    command += ["-p", "pytest_timeout"]
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    os.execve(sys.executable, command, env)


def time_commands(setup: Setup) -> str:
    """Start-up is included, and the encoder has its default settings."""
    clip, folder = setup.clips[0], setup.folder
    frames = EMULATED_FRAMES if setup.is_emulated else TIMED_FRAMES
    (batch := folder / "batch").mkdir()
    for name in "ab":
        shutil.copyfile(clip, batch / f"{name}{clip.suffix}")
    commands = {
        "cuda": _enhance(clip, folder / "cuda.mp4", "cuda", frames),
        "numba": _enhance(clip, folder / "numba.mp4", "numba", frames),
        "two jobs on cuda": _enhance(batch, folder / "done", "cuda", frames, "--jobs=2"),
    }
    costs = {name: measure_command(command) for name, command in commands.items()}
    rows = [(name, cost.seconds, cost.cpu_s, round(cost.peak_mb)) for name, cost in costs.items()]
    print_table([f"up to {frames} frames of {clip.name}", "s", "CPU s", "peak MB"], rows)
    return ", ".join(f"{name} {cost.seconds:.1f} s" for name, cost in costs.items())


def try_nvdec(setup: Setup) -> str:
    """Whether `--decoder nvdec` gives the same file as the CPU's decoder."""
    if setup.is_emulated:
        skip("the emulation has no decoder")
    options: dict[str, Any] = {"backend": "cuda", "frames": NVDEC_FRAMES, **LOSSLESS}
    on_cpu, on_gpu = (
        enhance_video(setup.clips[0], setup.folder / f"{name}.mkv", decoder=name, **options)
        for name in ("cpu", "nvdec")
    )
    if refusals := [notice for notice in on_gpu.notices if "NVDEC" in notice]:
        sys.exit(refusals[0])
    results = (decode(Path(run.output), NVDEC_FRAMES) for run in (on_cpu, on_gpu))
    for first, second in zip(*results, strict=True):
        if not np.array_equal(first.to_ndarray(), second.to_ndarray()):
            sys.exit(f"With NVDEC, the frame at {first.time} s differs")
    return "NVDEC gives the same frames as the CPU's decoder"
