"""Writing on a thread of its own, so that whoever makes the items need not wait for it."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class QueuedSink(Generic[Item]):
    """Whatever the consumer raises is kept, and is raised again by `close`."""

    def __init__(self, consume: Callable[[Iterator[Item]], None], room: int) -> None:
        self._consume, self._room = consume, room
        self._waiting: deque[Item] = deque()
        self._changed = threading.Condition()
        self._is_closed = False
        self.failure: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="rope-stream sink", daemon=True)
        self._thread.start()

    def has_room(self, wait_s: float | None = 0) -> bool:
        """With None, it waits for as long as it must."""
        with self._changed:
            return self._changed.wait_for(lambda: len(self._waiting) < self._room, wait_s)

    def put(self, item: Item) -> None:
        """It takes the item even with no room, but not once it is closed or has failed."""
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

    def _take(self) -> Iterator[Item]:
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
