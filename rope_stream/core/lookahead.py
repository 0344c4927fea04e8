"""Looking one item ahead in a stream."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def with_next(
    items: Iterable[Item], looks_past: Callable[[Item], bool]
) -> Iterator[tuple[Item, Item | None]]:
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
