import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rope_stream.pipeline import shedding


@pytest.mark.parametrize(("max_wait_s", "overtakes"), [(60, False), (0.01, True)])
def test_a_camera_waits_for_its_turn_but_not_for_one_that_is_stuck(
    monkeypatch, max_wait_s, overtakes
):
    monkeypatch.setattr(shedding, "_turns", free := threading.BoundedSemaphore(1))
    monkeypatch.setattr(shedding, "MAX_WAIT_S", max_wait_s)
    has_run = threading.Event()

    def enhance():
        with shedding.taking_turn():
            has_run.set()

    with ThreadPoolExecutor(1) as pool, shedding.taking_turn():
        other = pool.submit(enhance)
        assert has_run.wait(30 if overtakes else 0.1) == overtakes
    other.result()
    assert has_run.is_set()
    assert free.acquire(blocking=False)
