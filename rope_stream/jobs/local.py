"""Running jobs on this machine, in processes, so that a file that crashes one fails alone."""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import psutil

from rope_stream.backends import find_gpu_memory
from rope_stream.core.errors import RopeStreamError
from rope_stream.core.quota import count_cores, find_memory_limit
from rope_stream.jobs.job import Order
from rope_stream.settings.schema import Settings

BYTES_PER_JOB = 1 << 30
GPU_BYTES_PER_JOB = 3 << 29
"""Enough for the buffers of a 4K picture, and for CUDA's own memory in each process."""
NVENC_JOBS = 3
"""A consumer card takes eight encodes at once, and joining chunks or another program needs some."""
FEW_JOBS, CORES_PER_JOB = 8, 2
"""Up to FEW_JOBS there is a job for each core. Beyond that, the jobs' threads fill the cores."""


def choose_jobs(settings: Settings) -> int:
    if settings.analysis == "exact":  # Exact analysis takes gigabytes for one frame.
        return 1
    wanted = max(min(count_cores(), FEW_JOBS), count_cores() // CORES_PER_JOB)
    if (settings.codec or "").endswith("_nvenc"):
        wanted = min(wanted, NVENC_JOBS)
    memory = min(psutil.virtual_memory().available, find_memory_limit())
    gpu_memory = find_gpu_memory(settings.backend)
    return max(int(min(wanted, memory / BYTES_PER_JOB, gpu_memory / GPU_BYTES_PER_JOB)), 1)


class LocalWorkers:
    def __init__(self, settings: Settings) -> None:
        self._jobs = settings.jobs or choose_jobs(settings)
        self._pool = ThreadPoolExecutor(self._jobs, "rope-stream job")
        self._unfinished: set[Future[Any]] = set()
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._is_closed = threading.Lock(), False

    def submit(self, order: Order) -> Future[Any]:
        future = self._pool.submit(self._run_in_worker, order)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def watch(self) -> None:
        """There is nothing to watch: a worker that dies is replaced."""

    def close(self) -> None:
        with self._lock:
            self._is_closed, workers = True, list(self._workers.values())
        self._pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        self._pool.shutdown()
        for worker in workers:
            _kill_and_wait(worker)

    def _run_in_worker(self, order: Order) -> Any:
        own = threading.get_ident()
        with self._lock:
            if self._is_closed:
                return RopeStreamError("The run has stopped.")
            worker = self._workers[own] = self._workers.get(own) or _start_worker()
        if not order.settings.threads and order.settings.backend in ("auto", "numba"):
            threads = max(count_cores() // min(self._jobs, len(self._unfinished) or 1), 1)
            order = order._replace(settings=order.settings.changed(threads=threads))
        assert worker.stdin
        assert worker.stdout
        try:
            pickle.dump(order, worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._lock:
                del self._workers[own]
            _kill_and_wait(worker)
            return RopeStreamError(
                f"A worker died with code {worker.returncode}. If memory ran out, use fewer --jobs."
            )


def _start_worker() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "rope_stream.jobs.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        # Apart from the terminal, so that Ctrl-C reaches only this process. Windows needs the flag.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _kill_and_wait(worker: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), worker:
        worker.kill()
    worker.wait()
