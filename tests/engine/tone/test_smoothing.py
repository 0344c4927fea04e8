import numpy as np
import pytest

from rope_stream.engine.scene.light import Light
from rope_stream.engine.tone.smoothing import CurveSmoother
from rope_stream.engine.tone.target import Target
from rope_stream.image.levels import IDENTITY
from tests.support.scenes import brightness, play, scene, stats_of

NIGHT = scene(top=24)
STEADY_PAPER = {"preset": "paper", "analysis": "fast", "smoothing": 1}


def settled(image, **options):
    return brightness(play([image] * 12, **options))[-1]


@pytest.mark.parametrize("rate", [12, 60])
def test_a_step_closes_by_one_time_constant_in_one_second(rate):
    smoother, stats = CurveSmoother(1.0, stabilised=False), stats_of(NIGHT)
    assert smoother.smooth(Target(IDENTITY), stats, Light(), 1 / rate, is_cut=True)[0] is IDENTITY
    later = Target(IDENTITY + 10)
    curves = [
        smoother.smooth(later, stats, Light(), 1 / rate, is_cut=False)[0] for _ in range(rate)
    ]
    np.testing.assert_allclose(curves[-1] - IDENTITY, 10 * (1 - np.exp(-1)))


def test_a_change_of_light_settles_alike_at_12_and_60_fps():
    def response(rate):
        frames = play([NIGHT] + [NIGHT * 1.3] * 2 * rate, rate, **STEADY_PAPER)
        return brightness(frames)[rate // 2 :: rate // 2]

    slow, quick = response(12), response(60)
    assert slow[0] - slow[-1] > 5
    np.testing.assert_allclose(slow, quick, atol=1)


NEW_SCENES = [
    pytest.param(scene(0, 14), scene(1, 19), id="two dark shots"),
    pytest.param(NIGHT * 0, NIGHT, id="from black"),
]
NEW_LIGHTS = [
    pytest.param(NIGHT, NIGHT * 8, id="lights on"),
    pytest.param(NIGHT * 8, NIGHT, id="lights off"),
    pytest.param(scene(top=40, colour=True), np.dstack([scene(top=42)] * 3), id="infrared"),
]


@pytest.mark.parametrize(("before", "after"), NEW_SCENES)
def test_a_new_scene_gets_its_own_curve_at_once(before, after):
    result = brightness(play([before] * 15 + [after] * 6))
    np.testing.assert_allclose(result[15:], settled(after), atol=4)


@pytest.mark.parametrize(("before", "after"), NEW_SCENES + NEW_LIGHTS)
def test_the_papers_curve_starts_afresh_at_a_new_light_too(before, after):
    result = brightness(play([before] * 15 + [after] * 6, **STEADY_PAPER))
    np.testing.assert_allclose(result[15:], settled(after, **STEADY_PAPER), atol=4)


@pytest.mark.parametrize(("rate", "smoothing"), [(10, 1.5), (25, 10)])
@pytest.mark.parametrize(("before", "after"), NEW_LIGHTS)
def test_a_light_that_stays_is_followed_within_a_second(before, after, rate, smoothing):
    result = brightness(play([before] * 15 + [after] * (rate + 4), rate, smoothing=smoothing))
    np.testing.assert_allclose(result[15 + rate :], settled(after), atol=4)
    assert result.max() < 165


@pytest.mark.parametrize("frames", [3, 12, 40])
def test_a_light_that_comes_up_slowly_never_dazzles(frames):
    gains = np.concatenate([np.ones(10), np.geomspace(1, 8, frames), np.full(10, 8)])
    result = play([NIGHT * gain for gain in gains])
    assert brightness(result).max() < 165
    assert (result > 250).mean(axis=(1, 2)).max() < 0.02


@pytest.mark.parametrize("gain", [0.2, 1.3, 1.5, 3, 12])
def test_a_one_frame_flash_leaves_no_mark(gain):
    result = brightness(play([NIGHT] * 15 + [NIGHT * gain] + [NIGHT] * 15))
    np.testing.assert_allclose(result[16:], result[14], atol=1.5)


def test_a_passing_headlight_does_not_pump_the_rest():
    y, x = np.mgrid[:144, :256]
    beams = [220 * np.exp(-((x - at) ** 2 + (y - 115) ** 2) / 22**2) for at in range(-40, 300, 8)]
    result = play([NIGHT] * 15 + [NIGHT + beam for beam in beams] + [NIGHT] * 15)
    assert np.ptp(brightness(result[10:, :50])) < 0.04 * result[10, :50].mean()


@pytest.mark.parametrize(
    ("gain_at", "left"),
    [
        pytest.param(lambda n: 1 + 0.12 * np.sin(n * 2.5), 0.1, id="mains lamp"),
        pytest.param(lambda n: 1 + 0.08 * (n % 12 == 0), 0.15, id="key frames"),
        pytest.param(lambda n: 1 + 0.1 * np.sin(n / 4), 0.25, id="hunting exposure"),
    ],
)
def test_the_sources_flicker_is_cancelled(gain_at, left):
    gains = np.array([gain_at(n) for n in range(1, 76)])
    result = brightness(play([NIGHT * gain for gain in gains]))[10:]
    assert np.diff(np.log(result)).std() < left * np.diff(np.log(gains)).std()


def test_a_fade_stays_a_fade():
    gains = np.concatenate([np.ones(15), np.linspace(1, 0, 50), np.zeros(10)])
    result = brightness(play([NIGHT * gain for gain in gains], noise=0.5))
    assert np.diff(result[14:]).max() < 1
    assert result[40] < 0.7 * result[14]
    assert result[-10:].max() < 6


def test_a_fade_from_black_rises_without_overshoot():
    gains = np.concatenate([np.zeros(5), np.linspace(0, 1, 50), np.ones(25)])
    result = brightness(play([NIGHT * gain for gain in gains], noise=0.5))
    final = settled(NIGHT, noise=0.5)
    assert result.max() < 1.25 * final
    assert result[-1] > 0.8 * final


def test_a_pan_is_no_cut():
    wide = scene(top=24, shape=(144, 700))
    result = play([wide[:, 6 * n :][:, :256] for n in range(60)])
    same_place = result[1:, :, :-6] - result[:-1, :, 6:]
    assert np.abs(brightness(same_place)).max() < 3
