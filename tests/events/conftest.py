import pytest

from tests.support.nights import clock, crossing, write_night


@pytest.fixture(scope="session")
def night(tmp_path_factory):
    """One visitor crosses low in the view from 6 to 10 s, and another high up from 20 to 24 s."""
    path = tmp_path_factory.mktemp("night") / "night.mp4"
    return write_night(path, 30, clock, crossing(6, 10), crossing(20, 24, top=40))
