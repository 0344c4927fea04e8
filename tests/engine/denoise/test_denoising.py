import cv2
import numpy as np
import pytest

from rope_stream import Enhancer, Settings, enhance_image
from rope_stream.backends.numpy import NumpyBackend
from rope_stream.engine.processor import FrameProcessor
from rope_stream.media.frames.planes import as_picture, plane_arrays
from tests.support.noise import grain
from tests.support.scenes import play, scene, shoot, to_frame, to_rgb


def error(frames, truth):
    return np.sqrt(np.mean((frames - truth) ** 2))


def test_a_still_scene_gets_cleaner_with_time():
    image = scene()
    result = play([image] * 20, noise=3, strength=0)
    assert error(result[0], image) < 3 / 2
    assert error(result[-1], image) < 3 / 4


def test_stills_get_the_spatial_filter_and_more_of_it_on_request():
    image = scene(colour=True) + 10
    amounts = ("off", 0.3, "auto")
    results = [enhance_image(shoot(image, 3), strength=0, denoise=d) for d in amounts]
    off, some, auto = (error(result, image) for result in results)
    assert off > some > auto
    assert auto < off / 2


def test_texture_in_daylight_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    gravel = sum(cv2.GaussianBlur(rng.normal(0, 40 * s, (144, 256)), (0, 0), s) for s in (0.8, 1.6))
    image = shoot(130 + gravel, noise=0)
    assert error(enhance_image(image, strength=0), image * 1.0) < 1.5


@pytest.mark.parametrize("noise", [0, 1.5])
def test_a_dark_photographs_texture_is_not_taken_for_noise(noise):
    image = (25 + grain((144, 256), 4, 0, 0.7))[..., None] * (1, 1.1, 0.8)
    result = enhance_image(shoot(image, noise), strength=0)
    assert result.std(axis=(0, 1))[1] > 0.85 * image.std(axis=(0, 1))[1]


def test_a_jpegs_noise_is_removed_though_its_chroma_shows_none():
    image = scene(colour=True)
    jpeg = cv2.imdecode(
        cv2.imencode(".jpg", shoot(image, 1.3), [cv2.IMWRITE_JPEG_QUALITY, 95])[1], 1
    )
    deep = enhance_image(jpeg * np.uint16(257), strength=0, channels="bgr") / 257
    before, after = ((picture - image).mean(axis=2).std() for picture in (jpeg, deep))
    assert after < 0.7 * before


@pytest.mark.parametrize(("contrast", "pace"), [(3, 2), (6, 1), (20, 6)])
def test_a_walker_leaves_no_trail(contrast, pace):
    images = np.array([scene()] * 30)
    for number in range(30):
        images[number, 40:110, 20 + pace * number :][:, :16] += contrast
    result = play(images, noise=2, strength=0) - scene()
    rear = 20 + pace * 29
    assert abs(result[-1, 44:106, rear - 8 : rear - 2].mean()) < 0.12 * contrast
    assert result[-1, 44:106, rear + 3 : rear + 13].mean() > 0.85 * contrast


def test_nothing_of_one_shot_shows_in_the_next():
    result = play([scene(0)] * 15 + [scene(1)], noise=2, strength=0)
    ghost = scene(0) - scene(1)
    assert abs(((result[-1] - scene(1)) * ghost).sum() / (ghost**2).sum()) < 0.03


def test_a_dark_gradient_does_not_turn_into_bands():
    ramp = np.tile(np.linspace(3, 22, 256), (144, 1))
    result = play([ramp] * 15)[-1]
    assert np.ptp(result) > 100
    assert np.bincount(result.astype(int).ravel())[int(result.min()) + 10 : -10].min() > 0


@pytest.mark.parametrize("height", [240, 720])
def test_a_codecs_one_code_blocks_melt_away(height):
    image = np.full((height, 720), 4.0)
    image[:, :200] = scene(shape=(height, 200))
    image += np.random.default_rng(0).integers(0, 2, (height // 8, 90)).repeat(8, 0).repeat(8, 1)
    plain, cleaned = (play([image], noise=0, denoise=d)[0, :, 300:] for d in ("off", "auto"))
    assert cleaned.std() < 0.45 * plain.std()


@pytest.mark.parametrize("denoise", ["auto", "off"])
def test_rounding_is_amplified_much_less_than_real_colour(denoise):
    image = np.dstack([scene(top=20)] * 3)
    image[:48, :64] = 26, 8, 6
    frame = to_frame(image)
    for seed, plane in enumerate(plane_arrays(frame)[1:]):
        blotches = np.random.default_rng(seed).integers(127, 130, (2, 8))
        plane[40:] = blotches.repeat(16, 0).repeat(16, 1)
    result = Enhancer(denoise=denoise).process(frame)
    before, after = (np.array(plane_arrays(f)[1:])[:, 40:] - 128.0 for f in (frame, result))
    gain = to_rgb(result)[80:].mean() / image[80:].mean()
    assert np.hypot(*after).mean() < 0.5 * gain * np.hypot(*before).mean()
    red, green, _ = to_rgb(result)[10:38, 10:54].mean(axis=(0, 1))
    assert red > 120
    assert red > 2.3 * green


def test_grey_stays_exactly_grey():
    result = enhance_image(np.dstack([shoot(scene())] * 3))
    assert result.mean() > 80
    assert np.ptp(result, axis=2).max() == 0


def test_a_still_scene_stops_shimmering_but_a_passer_by_leaves_no_stain():
    images = np.array([scene().round()] * 40)
    images[:, :, 128:] = 10
    for number in range(5, 15):
        images[number, 50:90, 140 + 8 * (number - 5) :][:, :16] = 30
    images[20::2, :, :128] += np.random.default_rng(0).random((10, 144, 128)) < 0.1
    result = play(images, noise=0)
    assert np.abs(np.diff(result[-6:, :, :120], axis=0)).mean() < 0.15
    assert result[-1, 55:85, 145:220].mean() == pytest.approx(
        result[-1, :30, 145:220].mean(), abs=0.5
    )


def test_a_passing_light_leaves_under_one_level_behind_it():
    images = np.full((8, 288, 512), 10.0)
    images[:, :, :160] = scene(shape=(288, 160)).round()
    images[3, 100:160, 300:360] = 40
    result = play(images, noise=0, smoothing=0)
    assert np.abs(result[4:, 90:170, 290:370] - result[2, 90:170, 290:370]).max() <= 1


def test_the_first_frame_after_a_cut_owes_nothing_to_the_old_shot():
    flat = np.full((144, 256), 4.0)
    flat[:, :80] = scene(1, top=12)[:, :80].round()
    after_cut = play([scene().round() - 8] * 5 + [flat], noise=0)[-1]
    np.testing.assert_array_equal(after_cut, play([flat], noise=0)[0])


@pytest.mark.parametrize("options", [{"smoothing": 0}, {"strength": 0}])
def test_the_tone_options_do_not_change_the_denoiser(options):
    def denoised(**options):
        processor = None
        for number, image in enumerate([scene(0)] * 6 + [scene(1)] * 4):
            picture = as_picture(to_frame(shoot(np.dstack([image] * 3), 0.4, number)))
            processor = processor or FrameProcessor(Settings(**options), NumpyBackend(), picture)
            yield processor.process(picture, 0.04, None).scene.luma.copy()

    np.testing.assert_array_equal(list(denoised(**options)), list(denoised()))
