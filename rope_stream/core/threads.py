"""Overlapping the stages of a run on threads, and stopping them in good order."""

import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

from rope_stream.core.errors import RopeStreamError

Value = TypeVar("Value")

STOP_SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
)
QUEUE_LENGTH = 2
POLL_S = 0.02
FLUSH_S = 0.8
"""How long the encoder gets to hand over what it holds, once the user asks to stop."""
JOIN_S = 0.2
FAILED_JOIN_S = 5.0
NICENESS = 5
"""A thread that is this much nicer gets a third of the time that another does."""


def start_threads_nicely(start: Callable[[], object]) -> None:
    """Call a function whose new threads are to give way to the others.

    Only Linux gives each thread a niceness, which it passes on to the threads that it starts.
    """

    def start_nicely() -> None:
        with suppress(OSError):
            os.nice(NICENESS)
        start()

    if sys.platform != "linux":
        start()
        return
    with ThreadPoolExecutor(1, "rope-stream") as starter:
        starter.submit(start_nicely).result()


class Stages:
    """Threads joined by short queues. An error in one is raised in whoever reads from it."""

    def __init__(self) -> None:
        self._threads: list[threading.Thread] = []
        self._deadline = float("inf")
        self.interrupted = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._deadline = 0.0
        is_stopping = self.interrupted or (kind and issubclass(kind, KeyboardInterrupt))
        give_up = time.monotonic() + (JOIN_S if is_stopping else FAILED_JOIN_S)
        for thread in self._threads:
            thread.join(max(give_up - time.monotonic(), 0))

    def start(self, items: Iterable[Value], *, flushes: bool = False) -> Iterator[Value]:
        """Iterate `items` on a new thread.

        Ctrl-C stops it at once, or after FLUSH_S if `flushes`.
        """
        line: queue.Queue[tuple[Any, BaseException | None]] = queue.Queue(QUEUE_LENGTH)

        def is_wanted() -> bool:
            return time.monotonic() < self._deadline and (flushes or not self.interrupted)

        def offer(item: Value | None, ending: BaseException | None = None) -> bool:
            while is_wanted():
                try:
                    line.put((item, ending), timeout=POLL_S)
                except queue.Full:
                    continue
                return True
            return False

        def produce() -> None:
            try:
                if all(map(offer, items)):
                    offer(None, StopIteration())
            except BaseException as error:
                offer(None, error)
            finally:
                getattr(items, "close", lambda: None)()

        def consume() -> Iterator[Value]:
            while is_wanted():
                try:
                    item, ending = line.get(timeout=POLL_S)
                except queue.Empty:
                    continue
                if isinstance(ending, StopIteration):
                    return
                if ending:
                    raise ending
                yield item

        # A daemon, since a thread stuck in a read or a solve must not keep the process alive.
        self._threads.append(threading.Thread(target=produce, name="rope-stream", daemon=True))
        self._threads[-1].start()
        return consume()

    def call(self, function: Callable[[], Value]) -> Value:
        """Make a long native call on a thread, so that Ctrl-C need not wait for it."""
        return next(self.start(function() for _ in range(1)))

    def call_until_flushed(self, function: Callable[[], object]) -> None:
        """Make a call that may block forever. After Ctrl-C, wait for it at most FLUSH_S."""
        next(self.start((function() for _ in range(1)), flushes=True), None)

    @contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Ctrl-C only sets `interrupted`, so that it cannot strike between two writes.

        It is raised on leaving, in place of any error that came with it.
        """
        previous: dict[int, Any] = {}

        def interrupt(number: int, frame: Any) -> None:
            try:
                previous[number](number, frame)
            except KeyboardInterrupt:
                self.interrupted = True
                self._deadline = min(self._deadline, time.monotonic() + FLUSH_S)

        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if callable(signal.getsignal(number)):
                    previous[number] = signal.signal(number, interrupt)
        try:
            yield
        except RopeStreamError as error:
            if self.interrupted:
                raise KeyboardInterrupt(str(error)) from None
            raise
        finally:
            for restored, handler in previous.items():
                signal.signal(restored, handler)
        if self.interrupted:
            raise KeyboardInterrupt


def run_in_thread(work: Callable[[threading.Event], object]) -> None:
    """Run `work` on a thread, safe from KeyboardInterrupt. Ctrl-C sets its event instead."""
    stop = threading.Event()
    with Stages() as stages:
        try:
            stages.call(lambda: work(stop))
        finally:
            stop.set()
