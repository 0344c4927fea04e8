"""Whether the GPU can be used, and if not, why not. CuPy is imported only if it has a chance."""

import ctypes
import importlib.metadata
import importlib.util
import os
import warnings
from typing import Any

from rope_stream.backends.interface import UnavailableReason
from rope_stream.core.errors import GpuMemoryError, advise_install, first_line

WHEELS = ("cupy-cuda12x", "cupy-cuda13x")
"""CuPy's packages. The CUDA 12 one comes first, as it supports more drivers and GPUs."""
DRIVER_TOO_OLD, NO_DEVICE = 35, 100
USE_CPU = "Use --backend numba"


def has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _advise_cupy() -> str:
    """It names the CuPy package already installed, as two break each other."""
    present = [name for name in WHEELS if any(importlib.metadata.distributions(name=name))]
    return advise_install(f"{(present or WHEELS)[0]}[ctk]")


def _check_device(cupy: Any) -> UnavailableReason | None:
    try:
        cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status == DRIVER_TOO_OLD:
            remedy = f"Update the driver, or replace CuPy with {WHEELS[0]}[ctk]"
            return UnavailableReason("the NVIDIA driver is too old for this CuPy", remedy)
        cause = "sees no GPU" if error.status == NO_DEVICE else f"fails ({first_line(error)})"
        return UnavailableReason(
            f"the NVIDIA driver {cause}", "Check nvidia-smi and CUDA_VISIBLE_DEVICES"
        )
    return None


def _check_compiler(cupy: Any) -> UnavailableReason | None:
    try:
        cupy.cuda.nvrtc.getVersion()
    except Exception:  # The kind depends on which of CuPy's loaders gives up.
        return UnavailableReason("NVRTC, the kernel compiler, is not installed", _advise_cupy())
    return None


def _check_kernels(cupy: Any) -> UnavailableReason | None:
    from rope_stream.backends.cuda.self_test import find_mismatch

    try:
        mismatch = find_mismatch()
    except GpuMemoryError:
        return UnavailableReason("the GPU is out of memory", "Close what else uses it")
    except cupy.cuda.compiler.CompileException as error:
        remedy = f"A GPU older than Turing needs {WHEELS[0]}[ctk] in place of {WHEELS[1]}"
        return UnavailableReason(
            f"the kernels do not compile for this GPU ({first_line(error)})", remedy
        )
    except Exception as error:  # Whatever is wrong with the GPU, the CPU can still do the work.
        cause = first_line(error.__cause__ or error)
        return UnavailableReason(f"the kernels do not run ({cause})", _advise_cupy())
    if mismatch:
        return UnavailableReason(f"the GPU's result does not match NumPy's ({mismatch})", USE_CPU)
    return None


def why_gpu_unavailable() -> UnavailableReason | None:
    if importlib.util.find_spec("cupy") is None:
        return UnavailableReason(
            "CuPy is not installed", f"An NVIDIA GPU needs it. {_advise_cupy()}"
        )
    if not has_driver():
        return UnavailableReason(
            "there is no NVIDIA driver", "With an NVIDIA GPU, install its driver"
        )
    # CuPy's warnings are long, and the checks below report the same problems in one line.
    with warnings.catch_warnings(action="ignore"):
        try:
            import cupy
        except Exception as error:
            cause = f"CuPy does not load ({first_line(error.__cause__ or error)})"
            return UnavailableReason(cause, f"Uninstall it. {_advise_cupy()}")
        return _check_device(cupy) or _check_compiler(cupy) or _check_kernels(cupy)
