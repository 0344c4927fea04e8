import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rope_stream import Enhancer, enhance_image, enhance_video
from rope_stream.backends.numpy.illumination import count_levels, find_tile_gains
from rope_stream.engine.tone.illumination import find_outputs, plan_likeness
from rope_stream.image.levels import IDENTITY
from rope_stream.image.picture import Encoding
from rope_stream.image.transfer import levels_at_knots, tabulate_knot_gains
from tests.support.noise import grain, shifted
from tests.support.scenes import brightness, play, scene, shoot
from tests.support.tools import make_clip

SHAPE = (216, 384)
SURFACES = 0.6 + grain(SHAPE, 0.08, 0, 2) + grain(SHAPE, 0.06, 1, 6)
DOWN, ACROSS = np.indices(SHAPE)
LIGHT = 25 + 250 * np.exp(-((DOWN - 108) ** 2 + (ACROSS - 96) ** 2) / 55**2)
LAMPLIT = (SURFACES * LIGHT).astype(np.float32)
UNDER_THE_LAMP, IN_THE_DARK = np.s_[88:128, 76:116], np.s_[40:180, 260:360]


def detail_gain(result, image, area):
    new, old = ((p - cv2.GaussianBlur(p, (0, 0), 4))[area] for p in (result, image))
    return (new * old).sum() / (old**2).sum()


def test_a_lit_subject_keeps_its_contrast_while_the_shadows_are_lifted():
    local, one_curve = (play([LAMPLIT], noise=0.3, local=n, denoise="off")[0] for n in (1, 0))
    assert detail_gain(local, LAMPLIT, UNDER_THE_LAMP) > 0.9
    assert detail_gain(one_curve, LAMPLIT, UNDER_THE_LAMP) < 0.7
    assert detail_gain(local, LAMPLIT, IN_THE_DARK) > 4


def test_tiles_leave_no_seams():
    image = LAMPLIT.copy()
    image[100:116] = LIGHT[108] * 0.6
    row = play([image], noise=0.3)[0, 104:112].mean(axis=0)
    assert np.abs(np.diff(cv2.blur(row[None], (4, 1))[0], 2)).max() < 1.5


def add_visitor(image, level=80):
    """A shaded oval with a blurred edge, as a visitor who moves has."""
    inside = np.hypot((DOWN - 108) / 70, (ACROSS - 192) / 35) < 1
    cover = cv2.GaussianBlur(np.float32(inside), (0, 0), 2.5)
    return image * (1 - cover) + cover * level * SURFACES / 0.6


@pytest.mark.parametrize("preset", ["auto", "surveillance"])
@pytest.mark.parametrize("level", [50, 100])
def test_a_visitor_who_steps_into_the_light_is_not_burnt(preset, level):
    night = scene(top=14, shape=SHAPE)
    visit, face = add_visitor(night, level), np.s_[70:146, 176:208]
    result = play([night] * 5 + [visit] * 3, noise=0.3, preset=preset)
    assert (result[-1][face] > 225).mean() < 0.15
    assert detail_gain(np.log(result[-1] + 4), np.log(visit + 4), face) > 0.9
    assert np.ptp(brightness(result[4:, :, 300:])) < 3


@pytest.mark.parametrize("behind", [0, 3, 8])
def test_a_lit_subject_has_no_outline(behind):
    image = scene(top=14, shape=SHAPE)
    image[:, 110:280] = behind
    outwards = play([add_visitor(image)], noise=0, denoise="off")[0, 104:112, 222:236].mean(axis=0)
    assert (outwards - np.minimum.accumulate(outwards)).max() < 6


@given(arrays(np.uint8, (9, 16)), st.floats(0.3, 1), st.floats(1, 7))
def test_no_tile_shows_a_level_darker_than_a_lower_one(levels, gamma, min_slope):
    encoding, curve = Encoding.of(8, full_range=True), 255 * (IDENTITY / 255) ** gamma
    table = tabulate_knot_gains(find_outputs(curve, 1, min_slope, encoding), encoding)
    gains = find_tile_gains(count_levels(levels * 256.0, (3, 4)), plan_likeness(encoding), table)
    outputs = ((1 + gains) * levels_at_knots(encoding))[..., 1:-2]
    assert np.diff(outputs).min() > -0.01
    assert outputs.max() < 255.01


@pytest.mark.parametrize("haze", [20, 45])
def test_lit_windows_in_haze_keep_their_contrast(haze):
    sky = haze * (0.7 + 0.5 * DOWN / SHAPE[0])
    is_window = (DOWN > 80) & (DOWN % 20 < 6) & (ACROSS % 24 < 5)
    image = np.where(is_window, 90 + ACROSS // 24 % 4 * 30, sky)
    result, is_wall = play([image], noise=0.5)[0], (DOWN > 80) & ~is_window
    before, after = (
        picture[is_window].mean() - picture[is_wall].mean() for picture in (image, result)
    )
    assert after > 0.6 * before


@pytest.mark.parametrize("noise", [0.3, 2])
def test_denoising_does_not_change_the_tone(noise):
    on, off = (play([LAMPLIT] * 10, noise=noise, denoise=d)[-1] for d in ("auto", "off"))
    assert np.abs(cv2.blur(on - off, (15, 15))).mean() < 1.5
    assert detail_gain(off, on, UNDER_THE_LAMP) == pytest.approx(1, abs=0.1)


def test_with_local_at_0_a_level_comes_out_alike_everywhere():
    image = shoot(LAMPLIT, noise=0)
    enhancer = Enhancer(local=0, denoise="off")
    assert np.abs(enhancer.process(image) - enhancer.curve[image]).max() < 2.5


def test_an_empty_sky_stays_dark():
    image = LAMPLIT.copy()
    image[:, 230:] = 3
    assert play([image], noise=0)[0, :, 300:].mean() < 35


def test_something_crossing_a_tile_does_not_pump_its_surroundings():
    images = np.array([LAMPLIT] * 40)
    for n, image in enumerate(images[5:]):
        image[60:100, 200 + 5 * n :][:, :20] = 120
    beside = play(images, noise=0.3)[:, 110:130, 280:320].mean(axis=(1, 2))
    assert np.abs(np.diff(beside)).max() < 0.8


def test_a_pan_does_not_flicker():
    steps = np.diff(brightness(play([shifted(LAMPLIT, 0, 3 * n) for n in range(40)], noise=0.3)))
    assert np.abs(np.diff(steps)).max() < 0.8


def test_the_curve_of_an_enhancer_is_the_frames():
    enhancer = Enhancer()
    enhancer.process(shoot(LAMPLIT))
    assert enhancer.curve.shape == (256,)
    assert enhancer.curve[15] > 2 * 15


@pytest.mark.parametrize("local", [0, 1])
def test_a_burnt_in_clock_does_not_steer_and_stays_readable(local):
    plain = shoot(scene(top=20, shape=SHAPE), 0.3)
    clocked = cv2.putText(plain.copy(), "2026-01-01 02:00", (8, 22), 0, 0.6, 255, 1, cv2.LINE_AA)
    without, with_clock = (enhance_image(image, local=local) for image in (plain, clocked))
    assert with_clock[40:].mean() == pytest.approx(without[40:].mean(), rel=0.1)
    text, behind = (
        with_clock[:30, :180][part[:30, :180]] for part in (clocked > 200, clocked < 30)
    )
    assert text.mean() > behind.mean() + 80


@pytest.mark.parametrize("local", [0, 1])
def test_shadows_are_not_darkened(local):
    image = scene(top=90, shape=SHAPE) + 30
    image[:8, :16] = 12
    assert play([image], noise=0.3, local=local)[0, :6, :12].mean() >= 11.8


@pytest.mark.parametrize("top", [30, 250])
def test_brightness_is_in_stops_by_night_and_by_day(top):
    image = shoot(scene(top=top, colour=True) + top / 5)
    darker, usual, brighter = (enhance_image(image, brightness=n) for n in (-1, 0, 1))
    shadows = usual.max(axis=2) < np.quantile(usual.max(axis=2), 0.1)
    for result, stops in ((darker, -1), (brighter, 1)):
        light = (result[shadows].mean() / usual[shadows].mean()) ** 2.2
        assert light == pytest.approx(2**stops, rel=0.15)


@pytest.mark.parametrize(
    ("image", "reason"),
    [(scene(top=150) + 100, "daylight"), (np.full((144, 256), 5.0), "nothing"), (scene(), None)],
)
def test_one_notice_says_why_a_picture_is_left_alone(tmp_path, image, reason):
    cv2.imwrite(str(tmp_path / "in.png"), shoot(np.dstack([image, image, image * 0.7])))
    notices = enhance_video(tmp_path / "in.png").notices
    assert [reason in n and "--brightness" in n for n in notices] == [True] * bool(reason)
    assert not enhance_video(tmp_path / "in.png", brightness=1, overwrite=True).notices


def test_a_dark_video_gets_no_such_notice(tmp_path):
    assert not enhance_video(make_clip(tmp_path / "in.mp4")).notices
