"""Running each step in a process of its own, so that a crash or a hang costs only that step."""

import os
import signal
import subprocess
import tempfile
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

from environment import ROOT
from measuring.gpu.kit import unpack
from measuring.gpu.step import SKIPPED, Setup
from measuring.tables import print_table


class Step(NamedTuple):
    function: str
    """In this package. See `step.py`."""
    limit_s: float
    """A step may also use the time that those before it left."""
    log: str
    """Steps share these, since only a few files can be brought back."""
    is_optional: bool = False
    """Some virtual machines refuse NVIDIA's tools, which is no fault of the product."""


STEPS = {
    "versions": Step("versions:check_versions", 15, "1-versions"),
    "self-test": Step("versions:run_self_test", 40, "1-versions"),
    "main-job": Step("jobs:compare_with_numba", 95, "2-main-job"),
    "tests": Step("jobs:run_tests", 100, "3-tests"),
    "sanitizer": Step("profiling:run_sanitizer", 35, "4-kernels", is_optional=True),
    "kernels": Step("profiling:time_kernels", 15, "4-kernels"),
    "ncu": Step("profiling:run_ncu", 40, "4-kernels", is_optional=True),
    "speed": Step("throughput:measure_throughput", 100, "5-speed"),
    "copies": Step("yardsticks:time_copies", 10, "5-speed"),
    "network": Step("yardsticks:time_network", 20, "5-speed"),
    "commands": Step("jobs:time_commands", 45, "6-commands"),
    "nvdec": Step("jobs:try_nvdec", 10, "6-commands", is_optional=True),
}
"""The limits sum to less than nine minutes."""
EMULATED_PATIENCE = 10
"""The emulation gets this many times as long."""


def run_limited(command: list[str], env: dict[str, str], limit_s: float) -> tuple[str, str]:
    """How it ended, and what it printed. No process that it started outlives it."""
    with tempfile.TemporaryFile("w+", errors="replace") as said:
        process = subprocess.Popen(
            command,
            cwd=ROOT,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=said,
            stderr=said,
            start_new_session=True,
        )
        try:
            result = {0: "ok", SKIPPED: "skipped"}.get(process.wait(limit_s), "FAILED")
        except subprocess.TimeoutExpired:
            result = "OUT OF TIME"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        said.seek(0)
        return result, said.read()


def _prepare_environment(kit: Path, site: Path, is_emulated: bool) -> dict[str, str]:
    unpack(kit, site)
    paths = os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"PYTHONPATH": paths, "PYTHONUNBUFFERED": "1"}
    if is_emulated:
        from tests.backends.cuda.stand_in import install

        env |= install(site)
    return env


def run_steps(names: list[str], clips: list[Path], kit: Path, out: Path, is_emulated: bool) -> bool:
    """Returns whether every step that must work did."""
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        (out / f"{STEPS[name].log}.txt").write_text("")
    rows, is_sound, deadline = [], True, time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        (site := Path(scratch, "site")).mkdir()
        env = _prepare_environment(kit, site, is_emulated)
        for name in names:
            step, started = STEPS[name], time.monotonic()
            deadline += step.limit_s * (EMULATED_PATIENCE if is_emulated else 1)
            (folder := Path(scratch, name)).mkdir()
            command = Setup(is_emulated, folder, clips).command_for(step.function)
            result, said = run_limited(command, env, deadline - started)
            with (out / f"{step.log}.txt").open("a", encoding="utf-8") as log:
                log.write(f"## {name}: {result}\n\n{said}\n")
            finding = said.strip().rpartition("\n")[2][:200]
            rows.append((name, result, round(time.monotonic() - started), finding))
            print(f"{name}: {result}", flush=True)
            is_sound &= result in ("ok", "skipped") or step.is_optional
    with (out / "summary.txt").open("w", encoding="utf-8") as summary, redirect_stdout(summary):
        print_table(["step, emulated" if is_emulated else "step", "result", "s", "finding"], rows)
    print(f"\nThe logs are in {out}.\n\n{(out / 'summary.txt').read_text('utf-8').strip()}")
    return is_sound
