import numpy as np
import pytest

from rope_stream import Enhancer, enhance_image
from rope_stream.engine.colour import measure_colour
from rope_stream.engine.scene.stats import FrameStats
from rope_stream.image.picture import Encoding
from rope_stream.media.frames.planes import plane_arrays
from tests.support.scenes import scene, shoot, to_frame, to_rgb

GREY = np.dstack([scene(top=24)] * 3)
SODIUM = np.array([1.5, 0.95, 0.4])


def chroma_of(frame):
    return np.array(plane_arrays(frame)[1:]) - 128.0


def saturation(rgb):
    return np.ptp(rgb, axis=-1).mean() / rgb.max(axis=-1).mean()


def test_faint_real_colour_comes_back():
    image = scene(top=24, colour=True)
    image[40:100, 80:180] = grass = np.array([11, 15, 9.0])
    result = to_rgb(Enhancer().process(to_frame(shoot(image))))[50:90, 90:170]
    assert result[..., 1].mean() > 60
    assert saturation(result) == pytest.approx(saturation(grass), rel=0.3)


def test_a_pool_of_coloured_light_has_no_grey_rim():
    image = np.linspace(5, 40, 256)[:, None] * np.array([1.2, 1, 0.7]) * np.ones((144, 1, 1))
    result = to_rgb(Enhancer().process(to_frame(shoot(image))))
    along = [saturation(result[:, x : x + 16]) for x in range(0, 256, 16)]
    assert min(along[1:]) > 0.45 * along[-1]
    assert np.abs(np.diff(along)).max() < 0.12


@pytest.mark.parametrize("offset", [(1, 1), (2, 1), (-1, -1)])
def test_an_off_grey_black_is_not_amplified_into_a_cast(offset):
    frame = to_frame(GREY)
    for plane, codes in zip(plane_arrays(frame)[1:], offset, strict=True):
        plane[...] = 128 + codes
    result = Enhancer().process(frame)
    assert plane_arrays(result)[0].mean() > 90
    assert np.abs(chroma_of(result)).mean() < 1


def test_grey_beside_an_off_grey_black_does_not_turn_green():
    frame = to_frame(GREY)
    for plane in plane_arrays(frame)[1:]:
        plane[:, :100] = 129
    assert chroma_of(Enhancer().process(frame)).min() >= 0


@pytest.mark.parametrize("options", [{}, {"strength": 0, "denoise": "off"}])
def test_white_balance_takes_out_most_of_a_cast_and_leaves_lamps_white(options):
    image = np.dstack([scene(top=60)] * 3) * SODIUM
    image[:20, :20] = 255
    off, auto = (
        to_rgb(Enhancer(white_balance=w, **options).process(to_frame(image)))
        for w in ("off", "auto")
    )
    assert saturation(off[30:]) > 0.6
    assert saturation(auto[30:]) < 0.35 * saturation(off[30:])
    assert saturation(auto[4:14, 4:14]) < 0.02


def test_white_balance_is_steady_while_something_colourful_passes():
    enhancer, casts = Enhancer(white_balance="auto"), []
    for n in range(70):
        image = np.dstack([scene(top=60)] * 3) * SODIUM
        if 55 <= n < 65:
            image[20:60, 20 * (n - 55) :][:, :60] = 10, 20, 90
        result = enhancer.process(to_frame(shoot(image, seed=n)), n / 25)
        casts.append(chroma_of(result)[:, 45:].mean(axis=(1, 2)))
    assert np.abs(np.diff(casts[50:], axis=0)).max() < 0.4


@pytest.mark.parametrize("lost", [(0, 0, 9), (3, 0, 14)])
def test_shadows_whose_blue_the_camera_clipped_do_not_turn_green(lost):
    image = np.dstack([scene(top=20)] * 3) - lost
    image[:30, :40] = 90, 20, 15
    result = to_rgb(Enhancer().process(to_frame(shoot(image))))
    assert result[40:].mean() > 60
    assert saturation(result[40:]) < 0.25
    assert saturation(result[8:22, 8:32]) > 0.6


def test_sodium_light_is_not_taken_for_clipped_blue():
    image = scene(top=20)[..., None] * (1.5, 0.85, 0)
    assert saturation(to_rgb(Enhancer().process(to_frame(shoot(image))))) > 0.6


@pytest.mark.parametrize("lamp", [(255, 30, 30), (30, 255, 60), (40, 70, 255), (20, 30, 140)])
def test_a_small_coloured_light_keeps_its_colour(lamp):
    image = GREY.copy()
    image[70:76, 120:126] = lamp
    result = to_rgb(Enhancer().process(to_frame(shoot(image))))[72:74, 122:124]
    assert saturation(result) > 0.85 * saturation(np.array(lamp))


def test_a_photographs_deepest_shadows_keep_their_colour():
    image = GREY.copy()
    image[40:70, 80:120] = sweater = np.array([3.5, 2, 3.8])
    result = enhance_image(shoot(image))[48:62, 88:112].mean(axis=(0, 1))
    assert saturation(result) > 0.4 * saturation(sweater)


def test_the_green_that_a_cameras_toe_leaves_is_removed():
    red, green, blue = enhance_image(shoot(GREY - (1, 0, 1))).mean(axis=(0, 1))
    assert green == pytest.approx((red + blue) / 2, rel=0.02)


def test_the_black_is_the_same_whether_or_not_a_flat_area_just_counts_as_darkest():
    def find_black(rise):
        luma = np.repeat([1.2, 2.3, 2.3 + rise, 3.5, 12], [14, 2, 30, 20, 34])
        v = np.repeat([0, 1.1, 1.1, 1.1, 2], [14, 2, 30, 20, 34])
        planes = np.array([luma, np.full(100, 129.1), 128 + v], np.float32).reshape(3, 10, 10)
        return measure_colour(FrameStats(256 * planes, Encoding.of(8, full_range=True)), 0).v_black

    assert find_black(0.02) == pytest.approx(find_black(0), abs=0.05)
