"""What can be asked of the real CuPy and NVRTC with no GPU."""

import inspect
import re
import sys
from types import ModuleType, SimpleNamespace

import pytest

from rope_stream.backends.cuda.program import compile_options, read_source
from tests.backends.cuda.emulation import fake_cupy
from tests.backends.cuda.emulation.build import kernel_names

pytestmark = pytest.mark.cupy

ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")
SIGNED_CLASSES = ("RawModule", "Device", "Event", "Stream")
"""Those that the product makes itself."""


@pytest.fixture(autouse=True)
def _leaves_no_lazy_module():
    """Hypothesis touches every module, and CuPy's would then load against the stand-in."""
    yield
    for name, module in list(sys.modules.items()):
        if name.startswith("cupy") and type(module) is not ModuleType:
            del sys.modules[name]


@pytest.mark.parametrize("architecture", ["sm_75", "sm_120"])
def test_every_kernel_compiles_and_spills_no_register(architecture):
    import cupy

    nvrtc, source = cupy.cuda.nvrtc, read_source()
    options = cupy._core.core.assemble_cupy_compiler_options(compile_options()) + ADDED_BY_CUPY
    program = nvrtc.createProgram(source, "kernels.cu", (), ())
    try:
        # Without --no-cache, a second run would be served from the driver's cache with no report.
        reporting = ("--ptxas-options=-v", *["--no-cache"] * (nvrtc.getVersion() >= (12, 9)))
        nvrtc.compileProgram(program, (*options, f"-arch={architecture}", *reporting))
    finally:
        report = nvrtc.getProgramLog(program)
        print(report)
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    nvrtc.destroyProgram(program)
    assert "warning" not in report
    pattern = r"properties for (\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+)"
    spills = {name: sum(map(int, sizes)) for name, *sizes in re.findall(pattern, report)}
    assert spills == dict.fromkeys(kernel_names(source), 0)


def list_members(fake, path=()):
    for name, member in vars(fake).items():
        is_ours = getattr(member, "__module__", None) == fake_cupy.__name__
        if name.startswith("_") and name not in ("__init__", "__call__"):
            continue
        if isinstance(member, SimpleNamespace) or (is_ours and inspect.isclass(member)):
            yield from list_members(member, (*path, name))
        elif is_ours or path:
            yield (*path, name), member


def parameter_names(function):
    """Cython keeps a signature in the first line of the docstring."""
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:
        written = re.search(r"\((.*?)\)(?: ->.*)?$", function.__doc__.strip().partition("\n")[0])[1]
        names = [part.partition("=")[0].split()[-1].strip("*") for part in written.split(", ")]
    return [name for name in names if name and name != "self"]


def test_the_stand_in_offers_nothing_that_cupy_lacks():
    import cupy

    compared = 0
    for path, member in list_members(fake_cupy):
        if path[0] != "cuda" and hasattr(fake_cupy.cuda, path[0]):
            continue
        if path[-1] == "__init__" and path[-2] not in SIGNED_CLASSES:
            continue
        real = cupy
        for name in path[:-1] if path[-1] == "__init__" else path:
            real = getattr(real, name, None)
            if name.endswith(("Error", "Exception")) or real is None:
                break
        if real is None:
            assert any(hasattr(module, path[0]) for module in vars(fake_cupy.cuda).values()), path
        elif inspect.isfunction(member) and (ours := parameter_names(member)):
            theirs = parameter_names(real)
            is_in_order = ours == theirs[: len(ours)]
            assert is_in_order or (path[0] == "RawModule" and set(ours) <= set(theirs)), path
            compared += 1
    assert compared >= 12
