import numpy as np
import pytest

from rope_stream import Enhancer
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
