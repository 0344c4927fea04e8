"""What only the Numba kernels can get wrong: their code, their cache, and memory beyond a row."""

import ctypes
import mmap
import os
import platform
import re
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from rope_stream import Settings
from rope_stream.backends import choose_backend
from rope_stream.engine.processor import FrameProcessor
from rope_stream.image.picture import Encoding, Picture
from tests.support.tools import ROOT

ADD_COARSER = """
import numpy
from rope_stream.backends.numba.pyramid import add_coarser
from rope_stream.backends.numba.runtime.cores import Cores, Step
Cores(1).prepare(Step(add_coarser, 0, 0, (*numpy.zeros((3, 1, 1, 1), "i2"),)))
"""

ONE_KERNEL = f"""
from rope_stream.cli.printing import relay_log
relay_log()
{ADD_COARSER}"""

PRINT_CODE = f"""
import numba
def print_code(signature, **options):
    def compile_only(function):
        print(*numba.njit(signature, **options)(function).inspect_asm().values())
        raise SystemExit
    return compile_only
numba.cfunc = print_code
{ADD_COARSER}"""


EVERY_KERNEL = """
import numpy
from rope_stream import Enhancer
from tests.support.scenes import scene, shoot, to_frame
ours, reference = (Enhancer(backend=backend) for backend in ("numba", "numpy"))
for number in range(3):
    frame = to_frame(shoot(scene(shape=(402, 458), colour=True), 0.3, number), "yuv420p")
    result, wanted = (e.process(frame).to_ndarray().astype(int) for e in (ours, reference))
    assert numpy.abs(result - wanted).max() <= 1
"""


def run(program, folder, cache, **settings):
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | settings
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_compiling_is_announced_and_is_repeated_only_when_a_source_changes(tmp_path):
    package = shutil.copytree(
        ROOT / "rope_stream", tmp_path / "rope_stream", ignore=shutil.ignore_patterns("__pycache__")
    )

    def start():
        return run(ONE_KERNEL, tmp_path, tmp_path / "cache").stderr.count("Compiling")

    assert start() == 1
    assert start() == 0
    with (package / "backends/geometry.py").open("a") as file:
        file.write("DITHER_SIDE = 4\n")
    assert start() == 1


def test_a_damaged_cache_is_compiled_again_and_then_works(tmp_path):
    run(ONE_KERNEL, ROOT, tmp_path)
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:99])
    assert "was damaged" in run(ONE_KERNEL, ROOT, tmp_path).stderr
    assert "damaged" not in run(ONE_KERNEL, ROOT, tmp_path).stderr
    assert run(ONE_KERNEL, ROOT, tmp_path).stderr == ""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_it_goes_on_without_a_cache_that_is_full(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))"
    done = run(full + ONE_KERNEL, ROOT, tmp_path, PYTHONDONTWRITEBYTECODE="1")
    assert done.stderr.count("cannot be written") == 1


def test_the_oldest_cpu_agrees_with_the_reference(tmp_path):
    run(EVERY_KERNEL, ROOT, tmp_path, NUMBA_CPU_NAME="generic")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="compiles for x86")
@pytest.mark.parametrize(
    ("cpu", "features", "register"),
    [("haswell", "+avx2", "%ymm"), ("skylake-avx512", "+avx2,+avx512f,+avx512bw", "%zmm")],
)
def test_each_generation_of_x86_gets_its_own_rounding_multiply(tmp_path, cpu, features, register):
    done = run(PRINT_CODE, ROOT, tmp_path, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features)
    assert re.search(f"vpmulhrsw.*{register}", done.stdout)


def test_a_programs_own_numba_code_is_left_as_it_was():
    choose_backend("numba")
    own = numba.njit(lambda a, b: (min(a), max(a[0], a[1], b), min(b, 2) + b / 2, (a + b).sum()))
    assert own(np.array([3.0, 1.0]), 4) == (1, 4, 4, 12)


def fenced(shape):
    """An array that ends where memory does, so that a read beyond it ends the process."""
    size = shape[0] * shape[1]
    end = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, end + mmap.PAGESIZE), np.uint8)
    assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + end), 1, 0)
    return memory[end - size : end].reshape(shape)


@pytest.mark.skipif(os.name != "posix", reason="needs mprotect")
@pytest.mark.parametrize("across", [0, 1, 2])
@pytest.mark.parametrize("denoise", ["auto", "off"])
@pytest.mark.parametrize("width", [1, 16, 63, 64, 65, 128, 256, 257])
def test_no_kernel_reaches_beyond_a_plane(width, denoise, across):
    shapes = [(9, width)] + [(5, -(-width >> across))] * 2
    source, result, wanted = (
        Picture(tuple(map(fenced, shapes)), Encoding.of(8, full_range=True), (1, across))
        for _ in range(3)
    )
    for plane, lowest in zip(source.planes, (5, 100, 140), strict=True):
        plane[...] = np.random.default_rng(0).integers(lowest, lowest + 20, plane.shape)
    for backend, target in (("numba", result), ("numpy", wanted)):
        processor = FrameProcessor(
            Settings(denoise=denoise), choose_backend(backend).create(1), source
        )
        processor.process(source, 0.04, target)
    for ours, reference in zip(result.planes, wanted.planes, strict=True):
        assert np.abs(ours.astype(int) - reference).max() <= 1


INTERRUPTED = """
import signal, numpy as np
from rope_stream import Enhancer

rng = np.random.default_rng(0)
frames = [rng.integers(0, 40, (1080, 1920), np.uint8) for _ in range(3)]
enhancer = Enhancer(backend="numba", threads=2)
[enhancer.process(frame) for frame in frames]
signal.signal(signal.SIGALRM, signal.default_int_handler)
for delay_s in rng.uniform(0.001, 0.05, 150):
    try:
        signal.setitimer(signal.ITIMER_REAL, delay_s)
        [enhancer.process(frame.copy()) for frame in frames * 3]
    except KeyboardInterrupt:
        pass
    signal.setitimer(signal.ITIMER_REAL, 0)
assert enhancer.process(frames[0]).shape == frames[0].shape
"""
UNFIT_NUMBA = """
import numba, numpy as np, pytest
from rope_stream import BackendError, Enhancer

def fail(*_, **__):
    raise AttributeError("no such internal")

numba.cfunc, image = fail, np.full((64, 64), 9, np.uint8)
enhancer = Enhancer()
assert (enhancer.process(image).shape, enhancer.backend) == (image.shape, "numpy")
with pytest.raises(BackendError, match="cannot compile"):
    Enhancer(backend="numba")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a timer's signal")
def test_an_enhancer_outlives_ctrl_c_at_any_moment():
    assert subprocess.run([sys.executable, "-c", INTERRUPTED], timeout=200).returncode == 0


def test_numpy_takes_over_with_a_notice_if_the_kernels_do_not_compile(tmp_path):
    said = run(UNFIT_NUMBA, ROOT, tmp_path, CUDA_VISIBLE_DEVICES="").stderr
    assert (said.count("NumPy does its work"), "Traceback" in said) == (1, False)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's place for a user's cache")
def test_a_damaged_cache_is_made_again_where_the_package_cannot_be_written(tmp_path):
    shutil.copytree(
        ROOT / "rope_stream", tmp_path / "rope_stream", ignore=lambda *_: ["__pycache__"]
    )
    for folder in (tmp_path / "rope_stream/backends/numba").glob("**/"):
        (folder / "__pycache__").touch()  # Even root cannot make that folder now.
    env = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def start():
        command = [sys.executable, "-c", ONE_KERNEL]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | env, capture_output=True)
        return done.stderr.decode()

    start()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:99])
    assert ["was damaged" in start() for _ in range(2)] == [True, False]
