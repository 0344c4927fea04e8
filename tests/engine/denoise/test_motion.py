import cv2
import numpy as np
import pytest

from rope_stream.backends.geometry import PHASE_BITS
from tests.support.noise import Denoising, add_noise, denoise, grain, rms, shifted, texture
from tests.support.scenes import scene

SHAPE = (144, 256)
GROUND = texture(SHAPE)
INSIDE = np.s_[24:-24, 48:-48]


def estimate(images, sigma, blur=0.0):
    """For each of a shot's first frames but one: where each block of 16×16 was, in pixels."""
    denoising, found = Denoising(), []
    for image in add_noise(images, sigma, blur):
        denoising.clean(image)
        found.append(denoising.history.read_motion().vectors / (1 << PHASE_BITS))
    return found[1:]


@pytest.mark.parametrize(("down", "across"), [(0, 0.4), (-1.3, 2.6), (5, -9), (-14, 21)])
def test_a_pan_is_measured_to_a_fraction_of_a_pixel(down, across):
    ground = texture((288, 512))
    vectors = estimate([shifted(ground, down * n, across * n) for n in range(4)], 1)[-1]
    np.testing.assert_allclose(np.median(vectors, axis=(1, 2)), (-down, -across), atol=0.12)


@pytest.mark.parametrize("blur", [0, 1.2])
def test_a_fixed_camera_is_not_moved_by_its_noise(blur):
    assert np.mean(np.array(estimate([GROUND] * 14, 2, blur)[3:]) != 0) < 0.01


def test_objects_far_apart_are_each_followed():
    images = np.array([texture((288, 1280))] * 6)
    for n, image in enumerate(images):
        image[96:224, 120 + 6 * n :][:, :128] = texture((128, 128), 6, seed=7)
        image[96:224, 1040 - 4 * n :][:, :128] = texture((128, 128), 6, seed=8)
    across = estimate(images, 1)[-1][1]
    assert np.median(across[8:12, 10:16]) == pytest.approx(-6, abs=0.3)
    assert np.median(across[8:12, 64:70]) == pytest.approx(4, abs=0.3)
    assert not across[:, 28:52].any()


@pytest.mark.parametrize("blur", [0, 1.2])
def test_a_pan_is_cleaned_and_keeps_its_texture(blur):
    images = [shifted(GROUND, 0.6 * n, 1.7 * n) for n in range(12)]
    result, truth = denoise(add_noise(images, 3, blur))[-1][INSIDE], images[-1][INSIDE]
    assert rms(result - truth) < 0.5 * 3
    assert result.std() > 0.94 * truth.std()


def test_a_fixed_camera_keeps_detail_that_is_fainter_than_the_noise():
    fine = grain(SHAPE, 1.5, 50, 0.6)
    result = denoise(add_noise([scene() + 10 + fine] * 25, 3))[-1] - scene() - 10
    assert (result * fine).sum() / (fine**2).sum() > 0.6


def test_a_small_fast_object_stays_whole_and_leaves_no_trail():
    images = np.array([GROUND] * 12)
    for n, image in enumerate(images):
        image[70:75, 20 * n : 20 * n + 5] += 25
    extra = denoise(add_noise(images, 2))[-1] - GROUND
    assert extra[70:75, 220:225].mean() > 0.85 * 25
    assert max(abs(extra[70:75, x : x + 5].mean()) for x in (180, 200)) < 0.06 * 25


def test_what_an_object_uncovers_is_filtered_and_holds_no_ghost():
    wall, cover = scene() + 10, texture((96, 64), 4, seed=9) + 20
    images = np.array([wall] * 10)
    for n, image in enumerate(images):
        image[24:120, 12 * n :][:, :64] = cover
    uncovered = np.s_[28:116, 96:104]
    error = (denoise(add_noise(images, 3))[-1] - wall)[uncovered]
    ghost = (images[-2] - wall)[uncovered]
    assert rms(error) < 0.6 * 3
    assert abs((error * ghost).sum() / (ghost**2).sum()) < 0.03


@pytest.mark.parametrize("level", [0, 100])
def test_a_shaken_fine_texture_is_not_taken_for_noise(level):
    rng, denoising = np.random.default_rng(0), Denoising()
    for _ in range(10):
        image = shifted(texture(SHAPE, 4) + level, *rng.normal(0, 4, 2))
        [result] = denoising.clean(image)
    assert denoising.luma_sigma < 0.6
    assert rms(result - image) < 0.45


def test_swaying_foliage_is_not_taken_for_noise():
    leaves = 40 + grain(SHAPE, 6, 0, 1.0) * np.exp(grain(SHAPE, 0.4, 1, 12))
    down, across = np.indices(SHAPE, np.float32)
    denoising = Denoising()
    for n in range(10):
        sway = grain(SHAPE, 0.3, 2 * n, 4), grain(SHAPE, 0.3, 2 * n + 1, 4)
        denoising.clean(cv2.remap(leaves, across + sway[0], down + sway[1], cv2.INTER_CUBIC))
    assert denoising.luma_sigma < 0.7
