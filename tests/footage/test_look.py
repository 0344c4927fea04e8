"""The picture's targets, on real footage and by an independent scorer."""

import cv2
import numpy as np
import pytest

from rope_stream import enhance_image, enhance_video
from tests.support.tools import SHARED, shared_tool

pytestmark = pytest.mark.shared

VIDEO = SHARED / "data/video"
NIGHTS = sorted([*VIDEO.glob("night_*"), *VIDEO.glob("arid_*")]) or [VIDEO / "absent"]
LOSSLESS = {"codec": "h264", "crf": 0, "encoder_preset": "ultrafast"}
FAST_PAPER = {"preset": "paper", "analysis": "fast"}


def look(folder, source, **options):
    enhance_video(source, folder / "out.mkv", frames=100, overwrite=True, **LOSSLESS, **options)
    scores = shared_tool("score.py", "look", source, folder / "out.mkv", "--frames", 100)
    return {name: value for name, value in scores.items() if value is not None}


@pytest.mark.parametrize("source", NIGHTS, ids=lambda path: path.stem)
def test_night_footage_looks_right(tmp_path, source):
    ours, paper = look(tmp_path, source), look(tmp_path, source, **FAST_PAPER)
    assert ours.get("false_colour", 0) <= 3
    assert ours.get("colour_kept", 1) >= 0.85
    assert ours.get("highlight_kept", 1) >= 0.45
    assert ours["flicker"] <= 0.15
    assert ours["shadow_gain"] >= 0.65 * paper["shadow_gain"]
    if any(word in source.name for word in ("driveway", "dashcam", "trailcam")):
        assert look(tmp_path, source, smoothing=1, **FAST_PAPER)["flicker"] <= paper["flicker"] / 3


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


def ssim(a, b):
    def mean(image):
        return cv2.GaussianBlur(image, (11, 11), 1.5)[5:-5, 5:-5]

    a, b, c1, c2 = a * 1.0, b * 1.0, (0.01 * 255) ** 2, (0.03 * 255) ** 2
    product, squares = mean(a) * mean(b), mean(a) ** 2 + mean(b) ** 2
    structure = (2 * (mean(a * b) - product) + c2) / (mean(a * a + b * b) - squares + c2)
    return ((2 * product + c1) / (squares + c1) * structure).mean()


def test_dark_photographs_come_near_their_bright_twins():
    scores = []
    for path in (SHARED / "data/lol/low").iterdir():
        dark, bright = (
            cv2.imread(str(path.parents[1] / kind / path.name)) for kind in ("low", "high")
        )
        result = enhance_image(dark[..., ::-1])[..., ::-1].copy()
        scores.append((cv2.PSNR(result, bright), ssim(result, bright)))
    psnr, similarity = np.mean(scores, axis=0)
    assert psnr >= 18.5
    assert similarity >= 0.76
