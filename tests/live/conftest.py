import pytest

from measuring.rig import RtspCamera, virtual_screen
from rope_stream import Settings
from rope_stream.pipeline.realtime import warm_up
from tests.conftest import require
from tests.support.numbers import make_numbered_clip


@pytest.fixture(scope="session")
def numbered(tmp_path_factory):
    warm_up(Settings())
    return make_numbered_clip(tmp_path_factory.mktemp("camera") / "numbered.mkv", 90)


@pytest.fixture
def camera(numbered):
    require("rtsp")
    with RtspCamera(numbered) as running:
        yield running


@pytest.fixture
def screen():
    require("screen")
    with virtual_screen() as name:
        yield name
