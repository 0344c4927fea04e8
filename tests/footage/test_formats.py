import subprocess
import sys

import numpy as np
import pytest

from rope_stream import enhance_video
from tests.support.tools import SAME_PICTURE, SHARED, cases_of, decode, probe, shared_tool

pytestmark = [pytest.mark.shared, pytest.mark.ffmpeg]

EVERY_TIME_ZERO = SHARED / "data/formats/resolution_change_vp9.ivf"
SAMPLES = sorted({*(SHARED / "data/formats").glob("*")} - {EVERY_TIME_ZERO}) or [SHARED / "absent"]
SLOW_TO_ENCODE = (
    "hdr_hlg_hevc10",
    "hdr_pq_hevc10",
    "rot90_hlg_editlist_phone",
    "rot90_phone_4k60",
    "vfr_traffic",
)
LARGE = ("rot90_hlg_editlist_phone", "rot90_phone_4k60", "vfr_traffic")
"""Smaller samples have a rotation, HLG, an edit list and a variable rate too."""


@pytest.mark.parametrize("source", cases_of(SAMPLES, lambda path: path.stem not in LARGE))
def test_every_sample_keeps_all_but_its_picture(tmp_path, source):
    output = tmp_path / ("out.mkv" if source.suffix in (".mkv", ".webm") else "out.mp4")
    haste = {"encoder_preset": "ultrafast", "crf": 51} if source.stem in SLOW_TO_ENCODE else {}
    assert enhance_video(source, tmp_path / f"start{output.suffix}", frames=2, **haste).frames
    assert enhance_video(source, output, **haste, **SAME_PICTURE).status == "ok"
    shared_tool("faithful.py", source, output)


def test_a_sample_whose_times_are_all_zero_changes_in_nothing_else(tmp_path):
    output = tmp_path / "out.mp4"
    enhance_video(EVERY_TIME_ZERO, output, encoder_preset="ultrafast", crf=51, denoise="off")
    command = [sys.executable, SHARED / "tools/faithful.py", EVERY_TIME_ZERO, output]
    faults = subprocess.run(command, capture_output=True, text=True).stdout
    assert faults == "frame times moved by up to 19.960 s\n"
    np.testing.assert_allclose([frame.time for frame in decode(output)], np.arange(500) / 25)


@pytest.mark.parametrize(
    ("name", "fps", "seconds"),
    [
        ("formats/raw.h264", None, 10),
        ("cases/rawclock.h264", None, 3),
        ("cases/rawfps.mjpeg", 12, 2),
    ],
)
def test_a_raw_stream_has_its_full_length(tmp_path, name, fps, seconds):
    summary = enhance_video(SHARED / "data" / name, tmp_path / "out.mp4", fps=fps, **SAME_PICTURE)
    assert float(probe(summary.output)["format"]["duration"]) == pytest.approx(seconds)


@pytest.mark.parametrize(
    "name", ["formats/rot90_hlg_editlist_phone.mp4", "video/normal_1080p60_graffiti.mp4"]
)
def test_dropped_dolby_vision_is_said_once(tmp_path, name):
    summary = enhance_video(SHARED / "data" / name, tmp_path / "out.mp4", frames=1)
    assert sum("Dolby Vision" in notice for notice in summary.notices) == 1


def test_sound_that_an_edit_list_hides_stays_out_of_matroska(tmp_path):
    source = SHARED / "data/formats/multi_video_audio_subs.mp4"
    assert enhance_video(source, tmp_path / "out.mkv", **SAME_PICTURE).frames == 325
    shared_tool("faithful.py", source, tmp_path / "out.mkv")


@pytest.mark.parametrize(("name", "size"), [("heic.heic", (640, 360)), ("crop.mov", (320, 180))])
def test_a_case_comes_out_at_the_size_that_is_shown(tmp_path, name, size):
    summary = enhance_video(SHARED / "data/cases" / name, tmp_path)
    assert (summary.width, summary.height, summary.notices) == (*size, ())
