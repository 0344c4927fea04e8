"""Noise as a security camera's codec leaves it, and what must not be taken for that."""

import numpy as np
import pytest

from tests.support.noise import Denoising, grain, rms, shifted, texture
from tests.support.scenes import scene

SHAPE = (208, 384)
IMAGE = scene(shape=SHAPE) + 40 + grain(SHAPE, 2, 999, 2)
SIGMAS = np.linspace(2, 7, SHAPE[1])
"""A lens is darker at its rim, so the camera amplifies the noise more there."""


def hold_noise(count, key_frames=()):
    """In each frame a codec renews an eighth of the blocks, and wipes the noise from some."""
    random, noise = np.random.default_rng(0), np.zeros(SHAPE)

    def choose_blocks(fraction):
        return (random.random(np.floor_divide(SHAPE, 16)) < fraction).repeat(16, 0).repeat(16, 1)

    for number in range(count):
        renewed = choose_blocks(1 if number in (0, *key_frames) else 1 / 8)
        noise = np.where(renewed, grain(SHAPE, 1, number, 0.8) * choose_blocks(0.7), noise)
        yield noise * SIGMAS


def test_held_noise_is_removed_where_it_is_weak_and_where_it_is_strong():
    denoising = Denoising()
    for noise in hold_noise(45):
        error = denoising.clean(IMAGE + noise)[0] - IMAGE
    for side in (np.s_[:, :128], np.s_[:, -128:]):
        assert rms(error[side]) < 0.6 * rms(noise[side])


def test_a_key_frame_is_no_movement_of_the_camera():
    denoising, rests = Denoising(), []
    for noise in hold_noise(32, key_frames=(16, 24)):
        denoising.clean(IMAGE + noise)
        rests.append(denoising.denoiser.camera_rests)
    assert all(rests)


@pytest.mark.parametrize("sway", [1, 4])
def test_someone_who_sits_and_sways_is_not_smeared(sway):
    denoising, clothes, seat = Denoising(), texture(SHAPE, 6) + 60, np.s_[40:, 40:190]
    for number, noise in enumerate(hold_noise(45)):
        image = IMAGE.copy()
        image[seat] = shifted(clothes, 0, sway * np.sin(number / 5))[seat]
        [result] = denoising.clean(image + noise / 2)
    ours, true = (np.diff(picture[60:190, 60:170]) for picture in (result, image))
    assert (ours * true).sum() / (true**2).sum() > 0.85


def test_fresh_noise_is_not_counted_twice():
    denoising = Denoising()
    for number in range(23):
        denoising.clean(IMAGE + grain(SHAPE, 3, number, 0.8))
    assert denoising.noise.held[0, :2].mean() < 0.05 * denoising.noise.variances[0, :2].mean()
