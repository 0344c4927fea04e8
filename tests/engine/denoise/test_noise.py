import numpy as np
import pytest

from rope_stream.backends.geometry import BANDS, Group
from rope_stream.backends.numpy.history import split_subbands
from rope_stream.backends.numpy.pyramid import build_levels, to_bands
from rope_stream.engine.denoise.planning import subband_fractions
from rope_stream.engine.noise.patches import WHITE_SPECTRUM
from tests.support.noise import Denoising, add_noise, denoise, grain, rms
from tests.support.scenes import scene

SHAPE = (288, 512)
IMAGE = scene(shape=SHAPE) + 12


@pytest.mark.parametrize("blur", [0, 0.7, 1.2])
def test_the_tables_describe_blurred_white_noise(blur):
    noise = (16_000 + grain((1024, 1024), 1000, 0, blur)).astype(np.int16)[None]
    bands = to_bands(build_levels(noise, Group.of(slice(0, 1), (1024, 1024), (0, 0))))
    variances = np.array([band.var() for band in bands])
    fractions = np.array([[part.var() for part in split_subbands(band)] for band in bands])
    tabled = np.transpose(subband_fractions(variances))[:, [0, 1, 1, 2]]  # Two share a column.
    shrunk = slice(BANDS - 2)  # The next has a whole level, and no band, as its coarser one.
    np.testing.assert_allclose(tabled[shrunk], (fractions / variances[:, None])[shrunk], atol=0.04)
    if not blur:
        np.testing.assert_allclose(variances[:-1] / 1000**2, WHITE_SPECTRUM[:-1], rtol=0.1)


@pytest.mark.parametrize("sigma", [0.7, 2, 6])
@pytest.mark.parametrize("blur", [0, 1.2])
def test_noise_is_measured_and_removed_at_any_strength_and_coarseness(sigma, blur):
    denoising = Denoising()
    results = [denoising.clean(frame)[0] for frame in add_noise([IMAGE] * 12, sigma, blur)]
    assert denoising.luma_sigma == pytest.approx(sigma, rel=0.25)
    assert rms(results[0] - IMAGE) < 0.8 * sigma
    assert rms(results[-1] - IMAGE) < 0.35 * sigma


def test_noise_that_grows_with_the_level_is_removed_in_the_bright_part_too():
    image = IMAGE.copy()
    image[:, 340:] += 60
    sigmas = np.where(np.arange(512) < 340, 2, 3.2)
    result = denoise([image + sigmas * grain(SHAPE, 1, n, 1.0) for n in range(14)])[-1]
    assert rms((result - image)[:, 350:]) < 0.33 * 3.2


def test_repeated_frames_change_nothing():
    frames = add_noise([IMAGE] * 5, 3)
    repeated = denoise([frame for frame in frames for _ in range(3)])
    np.testing.assert_array_equal(repeated, denoise(frames).repeat(3, axis=0))


@pytest.mark.parametrize("shift", [(0, 2), (3, 0)])
def test_a_patch_that_moves_in_colour_alone_is_no_repeat(shift):
    luma, denoising = IMAGE.round(), Denoising()
    for number in range(4):
        u, v = np.full((2, 144, 256), 128.0)
        u[40 + shift[0] * number :, 66 + shift[1] * number :][:6, :6] = 170
        _, result, _ = denoising.clean(luma, u, v)
        assert np.abs(result - u).max() < 12


def test_a_key_frames_fresh_noise_does_not_pulse():
    held = [grain(SHAPE, 1.5, 50 + n // 12, 0.8) for n in range(13)]
    frames = add_noise([IMAGE + noise for noise in held], 1.0, 0.8)
    result = denoise(frames)
    assert rms(result[12] - result[11]) < 0.3 * rms(frames[12] - frames[11])


def test_noise_that_a_codec_left_in_patches_is_removed():
    def patches(seed):
        kept = np.random.default_rng(seed).random((36, 64)) < 0.4
        return grain(SHAPE, 1, seed) * (0.6 + 1.2 * kept.repeat(8, 0).repeat(8, 1))

    frames = [IMAGE + patches(n) for n in range(12)]
    assert rms(denoise(frames)[-1] - IMAGE) < 0.29 * rms(frames[-1] - IMAGE)


def test_a_clean_dark_picture_keeps_its_faint_texture():
    image = 20 + grain(SHAPE, 1.0, 0, 2.5)
    image[:, :128] = IMAGE[:, :128]
    assert rms(denoise([image])[0] - image) < rms(image.round() - image)


def test_colour_noise_goes_and_colour_stays_within_its_luma_edge():
    luma, colour = np.full((144, 256), 15.0), np.full((72, 128), 128.0)
    luma[:, 130:], colour[:, 65:] = 40, 133
    noisy = [
        plane + grain(plane.shape, 2, n, 1.0) for n, plane in enumerate((luma, colour, colour))
    ]
    _, u, _ = Denoising().clean(*noisy)
    assert rms(u - colour) < 0.4 * 2
    assert u[:, 65].mean() - u[:, 64].mean() > 0.65 * 5


def test_a_small_lamps_colour_does_not_bleed():
    luma, colour = np.full((144, 256), 8.0), np.full((72, 128), 128.0)
    luma[68:76, 124:132], colour[34:38, 62:66] = 150, 200
    denoising = Denoising()
    for n in range(6):
        planes = (luma, colour, colour)
        _, u, _ = denoising.clean(*(p + grain(p.shape, 2, 3 * n + k) for k, p in enumerate(planes)))
    assert u[34:38, 62:66].mean() > 196
    u[34:38, 62:66] = 128
    assert abs(u[30:42, 58:70].mean() - 128) < 0.3
