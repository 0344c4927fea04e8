import numpy as np
import pytest

from rope_stream.engine.scene.schedule import SETTLING_FRAMES, Schedule


@pytest.mark.parametrize(("rate", "interval"), [(1, 7), (20, 7), (25, 11), (30, 13), (60, 19)])
def test_a_shot_is_read_at_once_and_then_a_few_times_a_second(rate, interval):
    schedule, read = Schedule(), []
    for number in range(100):
        was_next = schedule.is_next
        schedule.advance(1 / rate)
        assert schedule.is_due == was_next
        if schedule.is_due:
            read.append(number)
    assert read[:SETTLING_FRAMES] == list(range(SETTLING_FRAMES))
    assert set(np.diff(read[SETTLING_FRAMES - 1 :])) == {interval} == {schedule.stands_for}


def test_a_repeated_frame_is_not_read_in_place_of_a_new_one():
    schedule = Schedule()
    schedule.advance(0.04)
    schedule.advance(0.04, is_repeat=True)
    assert (schedule.is_due, schedule.is_next) == (False, True)
