import pytest

from rope_stream import enhance_video
from tests.support.tools import SHARED, shared_tool

pytestmark = [pytest.mark.shared, pytest.mark.ffmpeg]

SAMPLES = sorted((SHARED / "data/formats").glob("*")) or [SHARED / "absent"]
SLOW_TO_ENCODE = (
    "hdr_pq_hevc10",
    "resolution_change_vp9",
    "rot90_hlg_editlist_phone",
    "rot90_phone_4k60",
    "vfr_traffic",
)


@pytest.mark.parametrize("source", SAMPLES, ids=lambda path: path.name)
def test_every_sample_keeps_all_but_its_picture(tmp_path, source):
    output = tmp_path / ("out.mkv" if source.suffix in (".mkv", ".webm") else "out.mp4")
    haste = {"encoder_preset": "ultrafast", "crf": 51} if source.stem in SLOW_TO_ENCODE else {}
    assert enhance_video(source, output, **haste).status == "ok"
    shared_tool("faithful.py", source, output)


@pytest.mark.parametrize(
    "name", ["formats/rot90_hlg_editlist_phone.mp4", "video/normal_1080p60_graffiti.mp4"]
)
def test_dropped_dolby_vision_is_said_once(tmp_path, name):
    summary = enhance_video(SHARED / "data" / name, tmp_path / "out.mp4", frames=1)
    assert sum("Dolby Vision" in notice for notice in summary.notices) == 1


def test_sound_that_an_edit_list_hides_stays_out_of_matroska(tmp_path):
    source = SHARED / "data/formats/multi_video_audio_subs.mp4"
    assert enhance_video(source, tmp_path / "out.mkv").frames == 325
    shared_tool("faithful.py", source, tmp_path / "out.mkv")
