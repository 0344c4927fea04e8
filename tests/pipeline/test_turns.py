import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from rope_stream.core.quota import count_enhancing_cores
from rope_stream.pipeline import shedding


@pytest.mark.parametrize(("max_wait_s", "overtakes"), [(60, False), (0.01, True)])
def test_a_camera_waits_for_its_turn_but_not_for_one_that_is_stuck(
    monkeypatch, max_wait_s, overtakes
):
    monkeypatch.setattr(shedding, "MAX_WAIT_S", max_wait_s)
    has_run = threading.Event()

    def enhance():
        with shedding.taking_turn():
            has_run.set()

    for _round in range(2):  # In the second, the turns of the first are free again.
        has_run.clear()
        with ThreadPoolExecutor(1) as pool, ExitStack() as others:
            for _ in range(count_enhancing_cores()):
                others.enter_context(shedding.taking_turn())
            waiting = pool.submit(enhance)
            assert has_run.wait(30 if overtakes else 0.1) == overtakes
        waiting.result()
        assert has_run.is_set()
