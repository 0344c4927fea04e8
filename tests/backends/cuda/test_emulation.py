"""What only the emulation can show: memory errors, races, and what crosses to the device."""

import os
import subprocess
import sys

import numpy as np
import pytest

from rope_stream import Enhancer
from rope_stream.backends.cuda.program import read_source
from rope_stream.backends.cuda.results import MAX_LOANS
from rope_stream.backends.cuda.self_test import find_mismatch
from rope_stream.media.frames.planes import plane_arrays
from tests.backends.cuda.emulation.build import SANITIZE, build, kernel_names
from tests.support.scenes import scene, shoot, to_frame
from tests.support.tools import ROOT

pytestmark = pytest.mark.compiler

SHORT_TABLE = """
import numpy
from rope_stream.backends.cuda.gpu import Gpu
from tests.backends.cuda.emulation import plugged_in
with plugged_in(), (gpu := Gpu()).working():
    [plane] = gpu.upload("plane", [numpy.full((2, 2), 255, "u1")])
    gpu.launch("scale_channel", (2, 2), plane, plane, gpu.buffer("short", (255,)), plane)
    gpu.wait()
"""


def run_sanitized(*arguments):
    libraries = (
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    )
    # Python frees little at exit, and the sanitizer's substitute stacks know nothing of fibers.
    options = "detect_leaks=0:detect_stack_use_after_return=0"
    options += ":malloc_context_size=0"  # Tracing each of Python's allocations is slow.
    settings = {SANITIZE: "1", "LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": options}
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=os.environ | settings, cwd=ROOT, capture_output=True, text=True
    )


@pytest.mark.skipif(sys.platform != "linux", reason="preloads the sanitizer as Linux does")
def test_the_back_end_suite_is_clean_under_the_sanitizers_which_do_catch_an_overrun():
    chosen = "emulated and not whole_clips and not kind_of_device and not megapixel"
    done = run_sanitized(
        "-m",
        "pytest",
        "-qs",
        "tests/backends/test_backends.py",
        "tests/backends/cuda/test_arrays.py",
        "-k",
        chosen,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "heap-buffer-overflow" in run_sanitized("-c", SHORT_TABLE).stderr


def test_the_trial_before_use_runs_every_kernel(emulated):
    assert find_mismatch() is None
    assert {name for name, _ in emulated.log} >= set(kernel_names(read_source()))


def enhance_a_few(**options):
    enhancer, image = Enhancer(backend="cuda", **options), scene(shape=(301, 333), colour=True)
    frames = (enhancer.process(to_frame(shoot(image, 0.4, seed))) for seed in range(3))
    return [plane.tobytes() for frame in frames for plane in plane_arrays(frame)]


def test_the_order_of_threads_and_blocks_changes_nothing(emulated, monkeypatch):
    forwards = enhance_a_few()
    monkeypatch.setattr(emulated, "reverses_threads", True)
    assert enhance_a_few() == forwards


def test_the_emulation_notices_a_race(emulated, monkeypatch):
    def build_racing(source, options):
        racing = "own(at.y, at.x) = level; own(at.y, max(at.x - 1, 0)) += 99;"
        return build(source.replace("own(at.y, at.x) = level;", racing, 1), options)

    monkeypatch.setattr(emulated, "build", build_racing)
    forwards = enhance_a_few()
    monkeypatch.setattr(emulated, "reverses_threads", True)
    assert enhance_a_few() != forwards


@pytest.mark.parametrize(
    "options", [{}, {"denoise": "off"}, {"preset": "paper", "analysis": "fast"}]
)
@pytest.mark.parametrize("format", ["yuv420p", "yuv420p10le"])
def test_a_frame_goes_up_once_and_comes_down_once_through_memory_pinned_once(
    emulated, options, format
):
    enhancer = Enhancer(backend="cuda", **options)
    image = scene(shape=(756, 1344), colour=True)
    frames = [to_frame(shoot(image, seed=seed), format) for seed in range(3)]
    for frame in frames:
        emulated.log.clear()
        enhancer.process(frame)
    planes = sum(plane.nbytes for plane in plane_arrays(frame))
    transfers = [entry for entry in emulated.log if entry[1]]
    assert {name for name, _ in transfers} == {"up", "down"}
    assert [entry for entry in transfers if entry[1] > planes / 4] == [
        ("up", planes),
        ("down", planes),
    ]
    assert sum(size for _, size in transfers) < 2.6 * planes


@pytest.mark.parametrize(("denoise", "shape"), [("off", (720, 1280)), ("auto", (1080, 1920))])
def test_only_samples_of_a_device_array_reach_the_host(emulated, denoise, shape):
    image = emulated.asarray(shoot(scene(shape=shape, colour=True)))
    enhancer = Enhancer(backend="cuda", denoise=denoise)
    emulated.log.clear()
    enhancer.process(image)
    assert sum(size for name, size in emulated.log if "down" in name) < image.nbytes / 4


@pytest.mark.parametrize("is_array", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"denoise": "off"}, {"preset": "paper", "analysis": "fast"}]
)
def test_a_frame_takes_at_most_60_launches_and_3_waits(emulated, is_array, options):
    """A noisy pan takes every stage, and at this rate every third frame finds new curves."""
    enhancer, kernels = Enhancer(backend="cuda", **options), set(kernel_names(read_source()))
    image, counts = scene(colour=True), []
    for number in range(18):
        rgb = shoot(np.roll(image, 2 * number, 1), 3, number)
        frame = emulated.asarray(rgb) if is_array else to_frame(rgb)
        emulated.log.clear()
        enhancer.process(frame, number / 5)
        names = [name for name, _ in emulated.log]
        assert "spin" not in names
        counts.append((sum(name in kernels for name in names), names.count("wait")))
    launches, waits = np.transpose(counts)
    assert 0 < launches.max() <= 60
    assert 0 < np.delete(waits, 1).max() <= 3
    assert waits[1] <= 4  # A shot's second frame waits for its noise to be read.


def test_bars_that_come_and_go_pin_no_more_memory(emulated):
    enhancer, image = Enhancer(backend="cuda"), shoot(scene(colour=True))
    for pan in (0, 3):
        enhancer.process(to_frame(np.roll(image, pan, 1)))
    emulated.log.clear()
    for bar in (20, 0, 30):
        framed = np.pad(image[bar : len(image) - bar], ((bar, bar), (0, 0), (0, 0)))
        enhancer.process(to_frame(framed))
    assert "pin" not in dict(emulated.log)


def test_our_work_does_not_wait_for_the_callers_default_stream(emulated):
    done, enhancer = [], Enhancer(backend="cuda")
    emulated.get_current_stream().launch_host_func(done.append, "the caller's work")
    enhancer.process(to_frame(shoot(scene(colour=True))))
    assert done == []
    emulated.get_current_stream().synchronize()
    assert done == ["the caller's work"]


def count_waits(emulated, results):
    waits = []
    for _ in results:
        waits.append([name for name, _ in emulated.log].count("wait"))
        emulated.log.clear()
    return waits


@pytest.mark.parametrize("options", [{}, {"denoise": "off"}])
@pytest.mark.parametrize("pace", [0, 2])
def test_a_steady_frame_of_a_stream_waits_once(emulated, options, pace):
    image = scene(shape=(96, 128), colour=True)
    frames = [to_frame(shoot(np.roll(image, pace * n, 1), 3, n)) for n in range(26)]
    waits = count_waits(emulated, Enhancer(backend="cuda", **options).process_all(frames))
    assert max(waits[2:-2]) == 1


def test_results_lie_in_pinned_memory_that_is_used_again_only_once_they_are_dropped(emulated):
    enhancer, image = Enhancer(backend="cuda"), scene(shape=(48, 64), colour=True)
    frames = [to_frame(shoot(image, 3, n)) for n in range(MAX_LOANS + 4)]
    kept, copies = [enhancer.process(frames[0])], []
    emulated.log.clear()
    for frame in frames[1:]:
        kept.append(enhancer.process(frame))
        copies.append(kept[-1].to_ndarray().copy())
    assert [name for name, _ in emulated.log].count("pin") == MAX_LOANS - 1
    np.testing.assert_array_equal([frame.to_ndarray() for frame in kept[1:]], copies)

    places = {frame.planes[0].buffer_ptr for frame in kept[:MAX_LOANS]}
    kept.clear()
    assert enhancer.process(frames[0]).planes[0].buffer_ptr in places
