import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rope_stream import Enhancer, Settings, enhance_image
from rope_stream.backends.numpy import NumpyBackend
from rope_stream.engine.noise.model import NoiseModel, measure_luma_noise
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.engine.tone.deflicker import Exposure
from rope_stream.engine.tone.limits import limit_slopes
from rope_stream.engine.tone.target import TargetFinder
from rope_stream.image.levels import IDENTITY
from rope_stream.image.picture import Encoding, Picture
from rope_stream.media.frames.planes import as_picture, plane_arrays
from rope_stream.rope.curve import equalise
from tests.support.scenes import brightness, play, scene, shoot, to_frame

histograms = arrays(float, 255, elements=st.floats(0, 1, width=16))


def curve_of(weights):
    return equalise(np.concatenate([[0], weights]) / (weights.sum() or 1))


@given(histograms, st.floats(0.05, 1), st.floats(1, 40))
def test_limited_slopes_stay_inside_their_bounds(weights, least, most):
    slopes = np.diff(limit_slopes(curve_of(weights), np.full(255, least), most))
    assert slopes.sum() == pytest.approx(255)
    assert least - 1e-4 <= slopes.min() <= slopes.max() <= most + 1e-4


@given(
    arrays(np.uint8, (7, 40)),
    st.integers(0, 5),
    st.sampled_from(["auto", "surveillance", "webcam"]),
    st.floats(0.001, 60),
    st.floats(-1, 1),
)
def test_every_limited_curve_rises_from_black_to_white(small, stops, preset, noise, correction):
    image = cv2.resize(small >> stops, (90, 60))
    picture, backend = Picture((image,), Encoding.of(8, full_range=True)), NumpyBackend()
    measured = backend.measure(picture, None, 7, picture)
    finder = TargetFinder(Settings(preset=preset), backend)
    model = NoiseModel(picture)
    model.spatial[0, 0] = noise**2
    finder.find(
        picture,
        picture,
        None,
        FrameStats(measured.overview, picture.encoding),
        measured,
        model,
    )
    curve = np.interp(Exposure.of(correction).apply(IDENTITY), IDENTITY, finder.latest.curve)
    np.testing.assert_allclose(curve[[0, -1]], (0, 255), atol=0.01)
    assert (np.diff(curve) > 0).all()


@pytest.mark.parametrize("noise", [1, 2, 5])
def test_noise_is_measured(noise):
    frame = to_frame(np.dstack([shoot(scene(top=120) + 20, noise)] * 3), "yuv444p10le")
    picture = as_picture(frame)
    assert measure_luma_noise(picture) == pytest.approx(noise, rel=0.2)


def test_clean_footage_is_lifted_further_than_noisy_or_posterised():
    image = scene(top=24)
    clean, noisy = (brightness(play([image], noise=n))[0] for n in (0.5, 6))
    posterised = brightness(play([(image / 6).round() * 6], noise=0))[0]
    assert clean > 1.2 * max(noisy, posterised)


@pytest.mark.parametrize("noise", [0, 1, 3])
def test_a_lens_cap_stays_dark(noise):
    assert brightness(play([np.full((144, 256), 5.0)] * 5, noise=noise)).max() < 8


@pytest.mark.parametrize("bars", [((0, 0), (40, 40)), ((22, 22), (0, 0)), ((20, 20), (60, 60))])
def test_bars_stay_black_and_do_not_steer(bars):
    image = shoot(scene(top=30, colour=True))
    framed = Enhancer().process(to_frame(np.pad(image, (*bars, (0, 0)))))
    alone = plane_arrays(Enhancer().process(to_frame(image)))[0]
    inside = np.pad(np.ones(alone.shape, bool), bars)
    luma = plane_arrays(framed)[0]
    assert (luma[~inside] == 16).all()
    assert luma[inside].mean() == pytest.approx(alone.mean(), abs=2)


def test_a_lit_subject_on_black_is_not_taken_for_bars():
    y, x = np.mgrid[-72:72, -128:128]
    image = shoot(np.maximum(30 - np.hypot(y, x) / 2, 0), noise=0)
    result = enhance_image(image, denoise="off")
    assert (result[image > 0] > 2 * image[image > 0]).all()


def test_highlights_keep_their_contrast():
    image = scene(top=25)
    image[:30, :60], image[:30, 60:120] = 170, 230
    result = play([image])[0]
    assert result[5:25, 70:110].mean() - result[5:25, 10:50].mean() > 0.45 * 60


def test_dusk_hands_over_gradually_to_untouched_daylight():
    images = [scene(top=top, colour=True) + top / 4 for top in range(60, 220, 8)]
    changes = [np.abs(play([image])[0] - image).mean() for image in images]
    assert changes[0] > 30
    assert changes[-1] < 4
    assert np.abs(np.diff(changes)).max() < 10


def test_surveillance_shows_most_and_webcam_least():
    presets = ("webcam", "auto", "surveillance")
    shown = [play([scene(top=12)], preset=preset).std() for preset in presets]
    assert shown == sorted(set(shown))
