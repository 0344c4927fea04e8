"""Handing things between threads so that the taker always gets the newest."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Thing = TypeVar("Thing")


class Newest(Generic[Thing]):
    """Holds one thing for one taker."""

    def __init__(self, merge: Callable[[Thing, Thing], Thing] = lambda old, new: new) -> None:
        self._merge = merge
        self._changed = threading.Condition()
        self._thing: Thing | None = None

    def put(self, thing: Thing) -> None:
        with self._changed:
            self._thing = thing if self._thing is None else self._merge(self._thing, thing)
            self._changed.notify()

    def take(self, timeout_s: float) -> Thing | None:
        with self._changed:
            self._changed.wait_for(lambda: self._thing is not None, timeout_s)
            thing, self._thing = self._thing, None
            return thing
