"""The threads that help with kernels. All the streams of a process share them.

Numba's own pool would abort if two streams used it at once. A `ThreadPoolExecutor` takes its locks
in Python, so Ctrl-C can leave one held for ever. A `SimpleQueue` has no such moment.
"""

import atexit
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

Action = Callable[[], object]
ENDING_S = 1.0


class Helpers:
    def __init__(self) -> None:
        self._begin()
        atexit.register(self._end)
        if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
            os.register_at_fork(after_in_child=self._begin)

    def hire(self, count: int) -> None:
        """Start threads until there are that many."""
        # Python refuses new threads once it is ending. The callers then do all the work.
        with self._hiring, suppress(RuntimeError):
            while len(self._threads) < count:
                thread = threading.Thread(
                    target=self._serve, name="rope-stream kernels", daemon=True
                )
                thread.start()
                self._threads.append(thread)

    def offer(self, actions: list[Action]) -> None:
        """Idle threads take actions out of the list. Clearing it withdraws the rest."""
        for _ in range(len(actions)):
            self._offers.put(actions)

    def _begin(self) -> None:
        self._offers: SimpleQueue[list[Action] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._hiring = threading.Lock()

    def _serve(self) -> None:
        while (actions := self._offers.get()) is not None:
            # It may be withdrawn already. Whatever a helper fails to do, its caller does.
            with suppress(Exception):
                actions.pop()()

    def _end(self) -> None:
        """After Ctrl-C, one may still be in a kernel whose code is about to be unloaded."""
        for _ in self._threads:
            self._offers.put(None)
        for thread in self._threads:
            thread.join(ENDING_S)


HELPERS = Helpers()
