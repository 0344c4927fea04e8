"""When the GPU is taken, and what is said when it is not."""

import functools
import subprocess
import sys

import numpy as np
import pytest

from rope_stream import BackendError, Enhancer, Settings, backends, doctor, enhance_video
from rope_stream.backends import gpu_check
from rope_stream.backends.cuda.history import CudaHistory
from rope_stream.backends.elementwise import run_in_numpy
from rope_stream.backends.numba.elementwise import run_compiled
from rope_stream.jobs import local
from tests.backends.cuda.emulation import fake_cupy, load_afresh
from tests.support.scenes import scene, shoot
from tests.support.tools import lumas, make_clip, run

cuda = fake_cupy.cuda


def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


FAULTS = {
    "CuPy is not installed": (sys.modules, "cupy", None),
    "no NVIDIA driver": (gpu_check, "has_driver", lambda: False),
    "too old": (cuda.runtime, "getDeviceCount", raising(cuda.runtime.CUDARuntimeError(35))),
    "sees no GPU": (cuda.runtime, "getDeviceCount", raising(cuda.runtime.CUDARuntimeError(100))),
    "NVRTC": (cuda.nvrtc, "getVersion", raising(OSError("libnvrtc.so.13"))),
    "do not compile": (fake_cupy, "build", raising(cuda.compiler.CompileException("a\nb"))),
    "do not run (no headers)": (fake_cupy, "build", raising(RuntimeError("no headers.\nb"))),
    "do not run (status 700)": (fake_cupy, "zeros", raising(cuda.runtime.CUDARuntimeError(700))),
    "GPU is out of memory": (fake_cupy, "empty", raising(cuda.memory.OutOfMemoryError())),
    "out of memory": (cuda, "Stream", raising(cuda.runtime.CUDARuntimeError(2))),
    "does not match": (CudaHistory, "align", lambda *arguments: None),
}


def test_auto_prefers_a_gpu_that_works(cupy):
    assert Enhancer().backend == "cuda"
    assert doctor._try_backend("cuda") == "works, and is what auto takes"


@pytest.mark.parametrize("cause", FAULTS)
def test_each_fault_is_one_line_from_auto_from_the_flag_and_from_doctor(
    emulated, monkeypatch, cause
):
    monkeypatch.setattr(backends, "load_backend", functools.cache(load_afresh))
    owner = FAULTS[cause][0]
    (monkeypatch.setitem if owner is sys.modules else monkeypatch.setattr)(*FAULTS[cause])
    enhancer = Enhancer()
    assert enhancer.backend == "numba"
    with pytest.raises(BackendError) as refusal:
        Enhancer(backend="cuda")
    lines = enhancer.backend_reason, str(refusal.value), doctor._try_backend("cuda")
    assert all(cause in line and "\n" not in line for line in lines)
    if cause in ("CuPy is not installed", "NVRTC"):
        assert 'pip install "cupy-cuda1' in lines[2]


def test_a_picture_too_large_for_the_gpu_moves_auto_to_the_cpu_and_says_so(
    emulated, monkeypatch, tmp_path
):
    assert Enhancer().backend == "cuda"
    monkeypatch.setattr(fake_cupy, "empty", raising(cuda.memory.OutOfMemoryError()))
    source = make_clip(tmp_path / "in.mp4")
    summary = enhance_video(source, tmp_path / "auto.mkv", codec="ffv1")
    assert summary.backend == "numba"
    assert summary.notices == ("Back end: now numba (not cuda, since the GPU is out of memory).",)
    enhance_video(source, tmp_path / "cpu.mkv", codec="ffv1", backend="numba")
    np.testing.assert_array_equal(lumas(tmp_path / "auto.mkv"), lumas(tmp_path / "cpu.mkv"))
    with pytest.raises(BackendError, match=r"out of memory.*--backend numba"):
        Enhancer(backend="cuda").process(shoot(scene()))


def test_an_array_on_another_gpu_is_refused(emulated):
    image = emulated.asarray(shoot(scene()))
    image.device = cuda.Device(1)
    with pytest.raises(ValueError, match="is on GPU 1"):
        Enhancer().process(image)


def test_a_cpu_back_end_does_not_import_cupy():
    program = (
        "import sys, numpy, rope_stream, rope_stream.cli.app, rope_stream.api;"
        "rope_stream.enhance_image(numpy.ones((9, 9), 'u1'), backend='numpy');"
        "sys.exit('cupy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.gpu
def test_the_real_gpu_passes_its_trial():
    assert backends.why_unavailable("cuda") is None


def test_the_engines_formulas_are_compiled_beside_cuda_unless_numba_cannot_run(
    emulated, monkeypatch
):
    assert backends.choose_backend("cuda").create(None).run_formula is run_compiled
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setattr(backends, "load_backend", functools.cache(load_afresh))
    assert backends.choose_backend("cuda").create(None).run_formula is run_in_numpy


@pytest.mark.parametrize(("free_gb", "jobs"), [(0.2, 1), (3.5, 2), (80, 8)])
def test_the_gpus_memory_bounds_the_jobs_that_use_it(emulated, monkeypatch, free_gb, jobs):
    monkeypatch.setattr(emulated, "free_bytes", int(free_gb * 2**30))
    monkeypatch.setattr(local, "count_cores", lambda: 8)
    monkeypatch.setattr(local, "BYTES_PER_JOB", 1)
    chosen = [local.choose_jobs(Settings(backend=name)) for name in ("auto", "cuda", "numba")]
    assert chosen == [jobs, jobs, 8]


def test_the_command_takes_the_gpu_for_a_batch(gpu_environment, tmp_path):
    (tmp_path / "in").mkdir()
    for name in "ab":
        source = make_clip(tmp_path / "in" / f"{name}.mp4")
    done = run("enhance", "in", "-o", "out", "--codec=ffv1", cwd=tmp_path, env=gpu_environment)
    assert (done.returncode, "Back end: cuda" in done.stderr) == (0, True), done.stderr
    enhance_video(source, tmp_path / "cpu.mkv", codec="ffv1", backend="numba")
    for name in "ab":
        [result] = (tmp_path / "out").glob(f"{name}.*")
        assert np.abs(lumas(result).astype(int) - lumas(tmp_path / "cpu.mkv")).max() <= 1
