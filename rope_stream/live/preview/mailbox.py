"""Passing values between threads so that the reader always gets the newest."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Mailbox(Generic[Value]):
    """Holds one value for one reader. A new value is merged with an unread one."""

    def __init__(self, merge: Callable[[Value, Value], Value] = lambda old, new: new) -> None:
        self._merge = merge
        self._changed = threading.Condition()
        self._value: Value | None = None

    def put(self, value: Value) -> None:
        with self._changed:
            self._value = value if self._value is None else self._merge(self._value, value)
            self._changed.notify()

    def take(self, timeout_s: float) -> Value | None:
        with self._changed:
            self._changed.wait_for(lambda: self._value is not None, timeout_s)
            value, self._value = self._value, None
            return value
