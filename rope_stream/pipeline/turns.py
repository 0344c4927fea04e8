"""Cameras in one process take turns at enhancing.

NumPy lets go of Python's lock hundreds of times a frame. Threads that all wait for it then spend
more time on handing it round than on their work.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rope_stream.core.quota import count_enhancing_cores

MAX_WAIT_S = 0.25
"""So a camera that is stuck does not stop the others."""

_turns = threading.Semaphore(count_enhancing_cores())


@contextmanager
def taking_turn() -> Iterator[None]:
    has_turn = _turns.acquire(timeout=MAX_WAIT_S)
    try:
        yield
    finally:
        if has_turn:
            _turns.release()
