"""The picture's targets, on real footage and by an independent scorer."""

import numpy as np
import pytest

from measuring.scoring import LOSSLESS, Scorer, measure_bands, score_photograph
from rope_stream import enhance_video
from tests.support.tools import SHARED, shared_tool

pytestmark = pytest.mark.shared

VIDEO = SHARED / "data/video"
NIGHTS = sorted([*VIDEO.glob("night_*"), *VIDEO.glob("arid_*")]) or [VIDEO / "absent"]
FAST_PAPER = {"preset": "paper", "analysis": "fast"}


def look(folder, source, **options):
    enhance_video(source, folder / "out.mkv", frames=100, overwrite=True, **LOSSLESS, **options)
    scores = shared_tool("score.py", "look", source, folder / "out.mkv", "--frames", 100)
    return {name: value for name, value in scores.items() if value is not None}


@pytest.mark.parametrize("source", NIGHTS, ids=lambda path: path.stem)
def test_night_footage_looks_right(tmp_path, source):
    scorer = Scorer(SHARED)
    ours = {name: n for name, n in scorer.real(source, "look").items() if n is not None}
    assert ours.get("false_colour", 0) <= 5
    assert 0.85 <= ours.get("colour_kept", 1) <= 1.4
    assert ours.get("midtone_kept", 1) >= 0.9
    assert ours.get("highlight_kept", 1) >= 0.65
    assert ours["flicker"] <= 0.15
    assert ours["shadow_gain"] >= 0.75 * scorer.clahe(source)["shadow_gain"]


@pytest.mark.parametrize(
    "name", ["static_driveway_person_1080p", "dashcam_highway", "trailcam_ir_cat"]
)
def test_smoothing_removes_most_of_the_papers_flicker(tmp_path, name):
    source = VIDEO / f"night_{name}.mp4"
    raw, smoothed = (look(tmp_path, source, smoothing=n, **FAST_PAPER)["flicker"] for n in (0, 1))
    assert smoothed <= raw / 3


def test_a_near_black_clip_stays_dark(tmp_path):
    scores = look(tmp_path, VIDEO / "dark_pixel7_near_black_1080p.mp4")
    assert scores["mean_luma"] <= 30
    assert scores["false_colour"] <= 3


@pytest.mark.parametrize("name", ["normal_static_people", "normal_static_traffic_720p"])
def test_daylight_is_left_nearly_alone(tmp_path, name):
    assert look(tmp_path, VIDEO / f"{name}.mp4")["change"] <= 6


@pytest.mark.parametrize(
    ("name", "ffmpegs_best"),
    [
        ("normal_static_traffic_720p", 4.5),
        ("normal_static_people", 7.0),
        ("normal_scene_cuts_bikes", 6.7),
    ],
)
def test_denoising_beats_ffmpeg_by_a_decibel(tmp_path, name, ffmpegs_best):
    clean, dark, result = VIDEO / f"{name}.mp4", tmp_path / "dark.mkv", tmp_path / "out.mkv"
    shared_tool("score.py", "darken", clean, dark, "--frames", 60)
    enhance_video(dark, result, strength=0, **LOSSLESS)
    scores = shared_tool("score.py", "truth", clean, dark, result, "--frames", 60)
    assert scores["gain_db"] >= ffmpegs_best + 1
    assert (scores["moving_gain_db"] or 0) >= 0


@pytest.mark.parametrize(
    ("pattern", "psnr", "ssim"), [("lol/low/*", 19.5, 0.79), ("pairs/low/lol_*", 17.7, 0.75)]
)
def test_dark_photographs_come_near_their_bright_twins(pattern, psnr, ssim):
    scores = [score_photograph(path) for path in (SHARED / "data").glob(pattern)]
    assert np.mean([one["psnr"] for one in scores]) >= psnr
    assert np.mean([one["ssim"] for one in scores]) >= ssim


@pytest.mark.parametrize(
    ("name", "luma", "chroma"), [("night_crowd_720p", 0.5, 0.2), ("very_dark_room_noisy", 0.6, 0.2)]
)
def test_real_noise_is_removed(name, luma, chroma):
    left = Scorer(SHARED).real(SHARED / f"data/night/handheld_{name}.mp4", "noise")
    assert left["luma"] <= luma
    assert left["chroma"] <= chroma


def test_rolling_bands_are_no_stronger_than_in_the_input():
    assert measure_bands(SHARED / "data/cases/bands.mp4") <= 1
