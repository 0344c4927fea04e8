from types import SimpleNamespace

import pytest

from rope_stream.pipeline.live.monitor import RATE_FRAMES, Monitor


def rate_after(arrivals):
    monitor = Monitor("yard")
    for arrived in arrivals:
        monitor.present(SimpleNamespace(arrived=arrived))
    return monitor.fps


@pytest.mark.parametrize("rate", [2, 30, 120])
def test_the_rate_is_that_of_the_latest_arrivals(rate):
    assert rate_after(n / rate for n in range(2 * RATE_FRAMES)) == pytest.approx(rate)


def test_frames_that_come_together_at_the_start_give_no_absurd_rate():
    assert rate_after(n / 10_000 for n in range(8)) == 7


def test_a_camera_that_is_back_is_not_live_before_its_first_frame():
    monitor = Monitor("yard")
    monitor.reconnector = SimpleNamespace(is_reconnecting=False, reconnects=0)
    monitor.present(SimpleNamespace(arrived=0))
    assert monitor.state == "live"
    monitor.reconnector.reconnects = 1
    assert monitor.state == "stalled"
    monitor.present(SimpleNamespace(arrived=1))
    assert monitor.state == "live"
