import numpy as np
import pytest

from rope_stream.engine.denoise.rows import ReadoutMeter, RippleMeter
from tests.support.noise import Denoising, add_noise, denoise, grain, rms, shifted, texture
from tests.support.scenes import play, scene

IMAGE = scene() + 10
ROWS = np.arange(144)[:, None]


def bands(number, cycles=3, depth=0.2):
    return 1 + depth * np.sin(2 * np.pi * cycles * ROWS / 144 + 0.9 * number)


def strips(frames):
    return np.reshape(frames, (len(frames), 18, -1)).mean(axis=2)


@pytest.mark.parametrize("cycles", [2.4, 7])
def test_rolling_bands_come_out_no_stronger_than_they_went_in(cycles):
    images = [IMAGE * bands(n, cycles) for n in range(30)]
    result = play(images, noise=0.5)
    assert result.mean() > 3 * IMAGE.mean()
    assert strips(result[12:]).std(axis=0).mean() < strips(images).std(axis=0).mean()


def test_bands_over_an_even_wall_go_from_the_first_frame_and_take_colour_with_them():
    wall, colour = np.tile(np.linspace(20, 40, 256), (288, 1)), np.full((144, 128), 12.0)
    denoising = Denoising()
    for n in range(3):
        gains = bands(n)
        luma, u, _ = denoising.clean(wall * gains.repeat(2, 0), *[128 + colour * gains] * 2)
        assert rms(luma / wall - 1) < 0.03
        assert rms((u - 128) / colour - 1) < 0.05


@pytest.mark.parametrize("event", ["tilt", "lamp", "fade"])
def test_changes_in_the_scene_are_not_taken_for_bands(event):
    ground, meter = texture((144, 24)), RippleMeter()
    for n in range(10):
        lamp = 1 + 0.3 * (n > 4) * (abs(ROWS - 70) < 25)
        segments = {
            "tilt": shifted(ground, 2 * n, 0),
            "lamp": ground * lamp,
            "fade": ground * 0.9**n,
        }
        assert meter.estimate(segments[event].astype("f4"), 0.04) is None


def test_row_noise_is_removed_on_a_moving_picture():
    images = [shifted(IMAGE, 0, 9 * n) for n in range(3)]
    frames = [f + grain((144, 1), 1.2, 90 + n) for n, f in enumerate(add_noise(images, 2))]
    assert (denoise(frames)[-1] - images[-1]).mean(axis=1).std() < 0.45 * 1.2


def test_lines_in_the_scene_are_not_taken_for_row_noise():
    meter, blinds = ReadoutMeter(), grain((144, 1), 2, 0)
    for n in range(3):
        offsets = meter.estimate(20 + blinds + grain((144, 24), 0.3, n), 5)
        assert offsets is None or rms(offsets) < 0.05


def test_row_noise_that_sets_in_later_is_found():
    count = 12 + 16
    images = [shifted(IMAGE, 0, 3 * n) for n in range(count)]
    frames = add_noise(images, 2)
    frames[10:] = [frame + grain((144, 1), 1.2, 90 + n) for n, frame in enumerate(frames[10:])]
    assert (denoise(frames)[-1] - images[-1]).mean(axis=1).std() < 0.45 * 1.2


def test_rolling_bands_that_set_in_later_are_found():
    images = [IMAGE * (bands(n) if n > 10 else 1) for n in range(20 + 16)]
    result = denoise(add_noise(images, 0.5))[-5:]
    assert strips(result).std(axis=0).mean() < 0.2 * strips(images[-5:]).std(axis=0).mean()
