import threading

import pytest

from rope_stream.core.queues import WritingThread


def test_all_items_arrive_in_order_though_there_is_no_room():
    taken, may_start = [], threading.Event()
    sink = WritingThread(lambda items: may_start.wait() and taken.extend(items), 2)
    for number in range(5):
        assert sink.can_take() == (number < 2)
        sink.put(number)
    may_start.set()
    sink.close()
    assert taken == [*range(5)]


def test_any_error_is_raised_on_closing_and_blocks_nobody():
    sink = WritingThread(lambda items: [1 / item for item in items], 1)
    for number in range(9):
        assert sink.can_take(None)
        sink.put(number)
    with pytest.raises(ZeroDivisionError):
        sink.close()
