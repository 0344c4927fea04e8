"""Looking inside the kernels: for bad accesses, for their times, and for what limits them."""

import csv
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import islice
from unittest.mock import patch

import cupy

from measuring.gpu.scenes import SETTLING_FRAMES, make_frames, play
from measuring.gpu.step import Setup, skip
from measuring.tables import print_table
from rope_stream import Enhancer
from rope_stream.backends.cuda.gpu import Gpu, Launch

TIMED_FRAMES = 14
HOLD_S = 0.001
"""The stream is held this long before a timed kernel, so that the host's time is not counted."""
NCU_METRICS = {
    "gpu__time_duration.sum": "ns",
    "sm__throughput.avg.pct_of_peak_sustained_elapsed": "compute, % of peak",
    "gpu__compute_memory_throughput.avg.pct_of_peak_sustained_elapsed": "memory, % of peak",
    "sm__warps_active.avg.pct_of_peak_sustained_active": "occupancy, %",
    "launch__registers_per_thread": "registers",
}


def _settle(setup: Setup) -> Callable[[], object]:
    """The result enhances the next noisy frame."""
    enhancer, frames = Enhancer(backend="cuda"), play(make_frames(setup, "noisy"), "1080p")
    for frame in islice(frames, SETTLING_FRAMES):
        enhancer.process(frame)
    return lambda: enhancer.process(next(frames))


def run_noisy_frames(setup: Setup) -> str:
    """The program that NVIDIA's tools watch. A profiler sees only its last frame."""
    enhance_next = _settle(setup)
    cupy.cuda.runtime.profilerStart()
    enhance_next()
    cupy.cuda.runtime.profilerStop()
    return "The noisy frames are done."


def _watch(setup: Setup, tool: str, *flags: str) -> None:
    program = setup.command_for("profiling:run_noisy_frames")
    if setup.is_emulated:
        subprocess.run(program, check=True)
        skip(f"{tool} needs a GPU, so its program ran alone")
    if not (path := shutil.which(tool) or shutil.which(f"/usr/local/cuda/bin/{tool}")):
        skip(f"{tool} is not installed")
    if code := subprocess.run([path, *flags, *program]).returncode:
        sys.exit(f"{tool} ended with {code}. The log shows if it refused this machine.")


def run_sanitizer(setup: Setup) -> str:
    _watch(setup, "compute-sanitizer", "--tool=memcheck", "--error-exitcode=9", "--print-limit=20")
    return "no bad access in the self-test or the noisy frames"


def run_ncu(setup: Setup) -> str:
    report = setup.folder / "ncu.csv"
    flags = "--profile-from-start=off", "--clock-control=none", "--csv", "--page=raw"
    flags_out = "--print-units=base", f"--metrics={','.join(NCU_METRICS)}", f"--log-file={report}"
    try:
        _watch(setup, "ncu", *flags, *flags_out)
    finally:
        print(text := report.read_text() if report.exists() else "")
    return summarise_ncu(text)


def summarise_ncu(text: str) -> str:
    """Of the raw page as CSV, which has notices before it, and units in its second row."""
    table = csv.DictReader(line for line in text.splitlines() if line.startswith('"'))
    rows = [(row["Kernel Name"], *map(row.get, NCU_METRICS)) for row in table if row["ID"]]
    print_table(["launch", *NCU_METRICS.values()], rows)
    total_ns = sum(float(row[1].replace(",", "")) for row in rows if row[1])
    if not total_ns:
        sys.exit("ncu timed no kernel. The log has what it said.")
    return f"{len(rows)} launches take {total_ns / 1e6:.2f} ms"


def time_kernels(setup: Setup) -> str:
    enhance_next, run, marks = _settle(setup), Gpu.run, defaultdict(list)

    def launch_between_events(gpu: Gpu, launch: Launch) -> None:
        stream, start, end = cupy.cuda.get_current_stream(), cupy.cuda.Event(), cupy.cuda.Event()
        stream.launch_host_func(time.sleep, HOLD_S)
        stream.record(start)
        run(gpu, launch)
        marks[launch.name].append((start, stream.record(end)))

    with patch.object(Gpu, "run", launch_between_events):
        for _ in range(TIMED_FRAMES):
            enhance_next()
    times_us = {
        name: 1000 * sum(cupy.cuda.get_elapsed_time(*pair) for pair in pairs) / TIMED_FRAMES
        for name, pairs in marks.items()
    }
    slowest = sorted(times_us, key=times_us.__getitem__, reverse=True)
    rows = [(name, len(marks[name]) / TIMED_FRAMES, times_us[name]) for name in slowest]
    print_table(["kernel, for each noisy frame", "launches", "µs"], rows)
    return f"{sum(times_us.values()):.0f} µs a noisy frame, most of it in {', '.join(slowest[:3])}"
