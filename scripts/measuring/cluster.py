"""A Dask scheduler and two workers, on loopback."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import distributed


@contextmanager
def _dask(folder: Path, *arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "dask", *map(str, arguments), "--no-dashboard"]
    command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    with subprocess.Popen(command, env=env, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dask_cluster(folder: Path) -> Iterator[tuple[Any, list[subprocess.Popen[bytes]]]]:
    """A client, and the workers' processes."""
    contact = folder / "scheduler.json"
    with ExitStack() as running:
        running.enter_context(_dask(folder, "scheduler", "--port", 0, "--scheduler-file", contact))
        worker = (
            "worker",
            "--scheduler-file",
            contact,
            "--no-nanny",
            "--nthreads",
            1,
            "--memory-limit",
            0,
        )
        workers = [running.enter_context(_dask(folder, *worker)) for _ in range(2)]
        client = running.enter_context(distributed.Client(scheduler_file=str(contact), timeout=60))
        client.wait_for_workers(2, timeout=60)
        yield client, workers
