"""Handing values on: the newest only, all of them on a thread, or each with the next."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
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


class WritingThread(Generic[Value]):
    """Whatever the consumer raises is kept, and is raised again by `close`."""

    def __init__(self, consume: Callable[[Iterator[Value]], None], max_items: int) -> None:
        self._consume, self._max_items = consume, max_items
        self._waiting: deque[Value] = deque()
        self._changed = threading.Condition()
        self._is_closed = False
        self.failure: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="rope-stream writer", daemon=True)
        self._thread.start()

    def can_take(self, wait_s: float | None = 0) -> bool:
        """With None, it waits for as long as it must."""
        with self._changed:
            return self._changed.wait_for(lambda: len(self._waiting) < self._max_items, wait_s)

    def put(self, item: Value) -> None:
        """It takes the item even when it is full, but not once it is closed or has failed."""
        with self._changed:
            if not self._is_closed:
                self._waiting.append(item)
                self._changed.notify_all()

    def close(self, give_up_s: float | None = None) -> None:
        """Finish all that waits. Given a time, drop that instead, and wait no longer."""
        self._stop(discards=give_up_s is not None)
        self._thread.join(give_up_s)
        if self.failure:
            raise self.failure

    def _stop(self, *, discards: bool) -> None:
        with self._changed:
            self._is_closed = True
            if discards:
                self._waiting.clear()
            self._changed.notify_all()

    def _take(self) -> Iterator[Value]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                if not self._waiting:
                    return
                item = self._waiting.popleft()
                self._changed.notify_all()
            yield item

    def _run(self) -> None:
        try:
            self._consume(self._take())
        except BaseException as error:
            self.failure = error
        finally:
            self._stop(discards=True)


def with_next(
    items: Iterable[Value], looks_past: Callable[[Value], bool]
) -> Iterator[tuple[Value, Value | None]]:
    """Each item with the next, or with None if it is the last or may not be looked past.

    If the stream fails, all that came before is yielded first.
    """
    rest = iter(items)
    for item in rest:
        while looks_past(item):
            try:
                upcoming = next(rest, None)
            except Exception:
                yield item, None
                raise
            if upcoming is None:
                break
            yield item, upcoming
            item = upcoming
        yield item, None
