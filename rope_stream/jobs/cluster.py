"""Running jobs on a Dask cluster whose machines share the input and output folders."""

import logging
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from rope_stream.core.errors import BackendError, advise_install, first_line
from rope_stream.core.release import make_release_finder
from rope_stream.core.staging import Staging
from rope_stream.jobs.job import Order, perform
from rope_stream.jobs.local import BYTES_PER_JOB

CONNECT_S = 10
WATCH_S = 5.0


def _make_inspector() -> Callable[[dict[str, int], str], tuple[str, str]]:
    """Nested, so that Dask sends the function's code to workers that may lack rope-stream."""
    find_release = make_release_finder()

    def inspect(sizes: dict[str, int], staging: str) -> tuple[str, str]:
        """The release that is installed, and the first path that is not as it should be."""
        import pathlib
        import tempfile

        release = find_release()
        path = staging
        try:
            if staging:
                tempfile.TemporaryFile(dir=staging).close()
            for path, size in sizes.items():
                # A recording that is still being made may have grown since it was listed.
                if pathlib.Path(path).stat().st_size < size:
                    return release, path
        except OSError:
            return release, path
        return release, ""

    return inspect


class Cluster:
    def __init__(
        self,
        address: str,
        sizes: dict[str, int],
        staging: Staging | None,
        say: Callable[[str], None],
    ) -> None:
        """`sizes` has each input's size, by which the workers' view of the disk is checked."""
        try:
            import distributed
        except ImportError:
            raise BackendError(
                f"--scheduler needs Dask. {advise_install('dask[distributed]')}."
            ) from None
        # Dask logs tracebacks for what is reported here in one line.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", module="distributed")
        self._address, self._say = address, say
        self._watched, self._is_empty = time.monotonic(), False
        try:
            self._client: Any = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except Exception as error:  # Its kind depends on how far the handshake got.
            raise BackendError(
                f"Cannot reach a Dask scheduler at {address} ({first_line(error)}). Check the "
                "address, and that `dask scheduler` runs there."
            ) from None
        try:
            self._check_workers(sizes, staging)
        except BaseException:
            self.close()
            raise
        self._executor = self._client.get_executor(pure=False)

    def submit(self, order: Order) -> Future[Any]:
        future: Future[Any] = self._executor.submit(perform, order)
        return future

    def watch(self) -> None:
        if time.monotonic() - self._watched < WATCH_S:
            return
        try:
            was_empty, self._is_empty = self._is_empty, not self._client.nthreads()
        except Exception:
            raise BackendError(
                f"The scheduler at {self._address} is gone. Start it, and run this again."
            ) from None
        if self._is_empty and not was_empty:
            self._say("The cluster has no workers left. Waiting for one.")
        self._watched = time.monotonic()

    def close(self) -> None:
        self._client.close()

    def _check_workers(self, sizes: dict[str, int], staging: Staging | None) -> None:
        inspect, folder = _make_inspector(), str(staging.folder) if staging else ""
        try:
            self._client.wait_for_workers(1, timeout=CONNECT_S)
            findings = self._client.run(inspect, sizes, folder)
            limits = self._client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit)
        except TimeoutError:
            raise BackendError(
                f"The scheduler at {self._address} has no workers. Start some with `dask worker`."
            ) from None
        except Exception as error:
            raise BackendError(
                f"The workers cannot be checked ({first_line(error)}). Give them this machine's "
                "Python and Dask."
            ) from None
        for worker, limit in limits.items():
            if limit and limit < BYTES_PER_JOB:
                raise BackendError(
                    f"The worker {worker} may use only {limit >> 20} MiB of memory, so Dask would "
                    "kill it. Start it with --memory-limit 0."
                )
        own, _ = inspect({}, "")
        for worker, (release, unseen) in findings.items():
            if release != own:
                raise BackendError(
                    f"The worker {worker} has rope-stream version {release}, and this machine has "
                    f"{own}. Install the same on both."
                )
            if unseen:
                need = f"see {unseen}"
                if staging and unseen == folder:
                    need = f"write to {staging.shown_as}"
                raise BackendError(
                    f"The worker {worker} cannot {need}. Mount it at that path on every worker."
                )
