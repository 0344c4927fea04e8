"""The picture's targets, on real footage and by an independent scorer."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from measuring.constants import SWITCHES, list_modules
from measuring.scoring import (
    DRIVEWAY,
    LOSSLESS,
    Scorer,
    measure_bands,
    measure_face,
    score_photograph,
)
from rope_stream import enhance_video
from tests.support.tools import SHARED, cases_of, shared_tool

pytestmark = pytest.mark.shared

VIDEO = SHARED / "data/video"
NIGHTS = sorted([*VIDEO.glob("night_*"), *VIDEO.glob("arid_*"), *VIDEO.glob("../night/*")])
DAYLIGHT = [
    SHARED / f"data/daylight/{name}.mp4"
    for name in ("driving_highway", "parkour_handheld", "static_dog_woman_720p")
]
"""Half of those in the tables of docs/quality.md. Their bounds leave the same margins."""
CROWD, UNLIT = "handheld_night_crowd_720p", "cctv_unlit_highway_text"
MAX_FLICKER = {UNLIT: 0.1, CROWD: 0.35}
"""In the crowd, the source itself flickers by 0.54."""
MAX_BLOCKING = {UNLIT: 0.1, "cctv_highway_lamps_headlights": 0.25, CROWD: 1}
MIN_GAIN = {CROWD: 0.35}
"""Over CLAHE's. The figure counts amplified noise as detail, and CLAHE keeps all of it."""
MIN_MIDTONES = {UNLIT: 0.9, "arid_jump_bright_doorway": 0.9}
"""Their only mid-tones are the rims of white lights. Lifting the black around those lessens the
step, and only an overshoot at the edge would make up for it."""
FAST_PAPER = {"preset": "paper", "analysis": "fast"}


def is_for_ci(path):
    """A moving camera, an infrared one and a very dark room."""
    return path.stem in (
        "night_dashcam_highway",
        "night_trailcam_ir_cat",
        "arid_sit_very_dark",
        "absent",
    )


def look(folder, source, **options):
    enhance_video(source, folder / "out.mkv", frames=100, overwrite=True, **LOSSLESS, **options)
    scores = shared_tool("score.py", "look", source, folder / "out.mkv", "--frames", 100)
    return {name: value for name, value in scores.items() if value is not None}


@pytest.mark.parametrize("source", cases_of(NIGHTS or [VIDEO / "absent"], is_for_ci))
def test_night_footage_looks_right(tmp_path, source):
    scorer = Scorer(SHARED)
    ours = {name: n for name, n in scorer.real(source, "look artefacts").items() if n is not None}
    assert ours.get("false_colour", 0) <= 5
    assert 0.8 <= ours.get("colour_kept", 1) <= 1.4
    assert ours.get("midtone_kept", 1) >= MIN_MIDTONES.get(source.stem, 1)
    assert ours.get("highlight_kept", 1) >= 0.6
    assert ours["flicker"] <= MAX_FLICKER.get(source.stem, 0.15)
    assert ours.get("jolt", 0) <= 5
    assert ours.get("rings", 0) <= (20 if source.stem == UNLIT else 25)
    assert ours["blocking"] <= MAX_BLOCKING.get(source.stem, 0.4)
    assert (
        ours["shadow_gain"]
        >= MIN_GAIN.get(source.stem, 0.7) * scorer.clahe(source, 11)["shadow_gain"]
    )


@pytest.mark.parametrize("name", ["dashcam_highway", "trailcam_ir_cat"])
def test_smoothing_removes_most_of_the_papers_flicker(tmp_path, name):
    source = VIDEO / f"night_{name}.mp4"
    raw, smoothed = (look(tmp_path, source, smoothing=n, **FAST_PAPER)["flicker"] for n in (0, 1))
    assert smoothed <= raw / 3


@pytest.mark.evaluation
def test_a_face_keeps_its_contrast():
    assert measure_face(SHARED / "data" / DRIVEWAY) >= 0.31


@pytest.mark.parametrize(
    "names",
    [
        "blink flash speck refresh index soundclock slowmo",
        "sparse overhang dolby telemetry motion stray",
    ],
)
def test_the_cases_that_a_release_got_wrong_come_out_right(names):
    """The other cases have tests of their own, on files that are made here."""
    command = [SHARED / "tools/cases.py", SHARED / "data/cases", *names.split()]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([sys.executable, *command], env=env, capture_output=True, text=True)
    assert done.stdout.split()[1::2] == ["right"] * len(names.split()), done.stdout + done.stderr


@pytest.mark.evaluation
def test_a_near_black_clip_stays_dark(tmp_path):
    scores = look(tmp_path, VIDEO / "dark_pixel7_near_black_1080p.mp4")
    assert scores["mean_luma"] <= 30
    assert scores["false_colour"] <= 3


@pytest.mark.parametrize("name", ["normal_static_people", "normal_static_traffic_720p"])
@pytest.mark.evaluation
def test_daylight_is_left_nearly_alone(tmp_path, name):
    assert look(tmp_path, VIDEO / f"{name}.mp4")["change"] <= 6


def mean_score(scores, name):
    return np.mean([one[name] for one in scores if one[name] is not None])


@pytest.mark.evaluation
def test_coarse_synthetic_noise_is_removed():
    scores = [Scorer(SHARED).darkened(clean, "--coarse") for clean in DAYLIGHT]
    assert mean_score(scores, "gain_db") >= 6.0
    assert mean_score(scores, "moving_gain_db") >= 2.5


@pytest.mark.evaluation
def test_a_made_up_night_is_restored():
    scores = [Scorer(SHARED).restored(clean, 2) for clean in DAYLIGHT]
    assert mean_score(scores, "ssim") >= 0.834
    assert mean_score(scores, "detail_db") >= 5.9


@pytest.mark.parametrize(
    ("pattern", "psnr", "ssim"), [("lol/low/*", 19.32, 0.79), ("pairs/low/lol_*", 17.62, 0.775)]
)
def test_dark_photographs_come_near_their_bright_twins(pattern, psnr, ssim):
    scores = [score_photograph(path) for path in (SHARED / "data").glob(pattern)]
    assert np.mean([one["psnr"] for one in scores]) >= psnr
    assert np.mean([one["ssim"] for one in scores]) >= ssim


@pytest.mark.parametrize(
    ("name", "luma", "chroma"),
    [("night_crowd_720p", 0.46, 0.22), ("very_dark_room_noisy", 0.35, 0.15)],
)
@pytest.mark.evaluation
def test_real_noise_is_removed(name, luma, chroma):
    left = Scorer(SHARED).real(SHARED / f"data/night/handheld_{name}.mp4", "noise")
    assert left["luma"] <= luma
    assert left["chroma"] <= chroma


def test_rolling_bands_are_no_stronger_than_in_the_input():
    assert measure_bands(SHARED / "data/cases/bands.mp4") <= 1


@pytest.mark.evaluation
def test_the_man_at_the_lens_is_not_burnt():
    scores = Scorer(SHARED).lit(SHARED / "data" / DRIVEWAY)
    assert scores["relief"] >= 0.9
    assert scores["burnt"] <= 0.1


@pytest.mark.evaluation
def test_a_security_cameras_held_noise_is_removed_and_its_visitor_kept():
    scores = Scorer(SHARED).fixed(SHARED / "data/visits/porch_raccoon_insects.mp4")
    assert scores["gain_db"] >= 6
    assert scores["chroma_db"] >= 5
    assert scores["visitor_kept"] >= 0.95


@pytest.mark.evaluation
def test_photographs_keep_their_texture_and_their_shadows_colour():
    texture = Scorer(SHARED).texture(SHARED / "data/bsds500")
    assert texture["least_detail_kept"] >= 0.95
    assert texture["worst_db"] >= -5
    assert texture["median_db"] >= -0.3
    shadows = Scorer(SHARED).shadows(SHARED / "data/lol")
    assert shadows["colour"] >= 0.85
    assert shadows["false_colour"] <= 0.3


@pytest.mark.parametrize("mechanism", SWITCHES)
def test_each_mechanism_that_the_script_switches_off_is_still_there(mechanism):
    name, field = SWITCHES[mechanism][0].split(".")
    assert getattr(list_modules()[name].TUNING, field) != SWITCHES[mechanism][1]
