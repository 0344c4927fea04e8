"""A change of light shows where it happens, and moves nothing else."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream.engine.scene.cuts import CutDetector
from tests.support.scenes import brightness, play, scene, stats_of

NIGHT = scene(top=24, colour=True)
BEAM = np.linspace(1.25, -0.25, 256).clip(0, 1)[:, None]
"""It covers most of the picture, but not the right-hand sixth."""
UNLIT, LIT = np.s_[:, :, 226:], np.s_[:, :, :60]


def is_cut(before, after):
    detector = CutDetector(cuts_at_light=False)
    return [detector.is_cut(stats_of(image), 0.04) for image in (before, after)][1]


@given(st.integers(0, 50), st.floats(0.2, 8), st.floats(0, 6))
def test_no_light_is_a_cut_and_another_scene_is(seed, gain, beam):
    image, light = scene(seed, 24), gain + beam * BEAM.T
    assert not is_cut(image, np.minimum(image * light, 255))
    assert is_cut(image, scene(seed + 1, 24) * 3)


@pytest.mark.parametrize(
    ("lamps", "frames"),
    [
        pytest.param([(0, 0, 0), (4, 2.4, 0.3)], 10, id="turn signal"),
        pytest.param([(4, 2.4, 0.3), (0, 0, 0)], 10, id="the same, on at first"),
        pytest.param([(0, 0, 0), (5, 0, 0), (0, 0, 0), (0, 0.5, 9)], 3, id="police"),
        pytest.param([(0, 0, 0), (0.25, 0.25, 0.25)], 6, id="faint"),
    ],
)
def test_a_blinking_lamp_shows_and_leaves_the_rest_alone(lamps, frames):
    lit = np.array([lamps[n // frames % len(lamps)] for n in range(50)])
    result = play([NIGHT * (1 + BEAM * lamp) for lamp in lit], noise=0.5)[9:]
    assert np.abs(np.diff(brightness(result[UNLIT]))).max() < 4
    on, is_on = brightness(result[LIT].max(axis=3)), lit[9:].any(axis=1)
    assert on[is_on].mean() > on[~is_on].mean() + 10


@pytest.mark.parametrize("local", [0, 1])
@pytest.mark.parametrize("gain", [2, 4, 10])
def test_lightning_shows_without_dazzling(gain, local):
    gains = [1] * 12 + [gain, gain, 1, 1, gain] + [1] * 5
    result = brightness(play([NIGHT * n for n in gains], local=local))
    assert (result[[12, 13, 16]] > result[11] + 20).all()
    assert result.max() < 170
    np.testing.assert_allclose(result[[14, 15, *range(17, 22)]], result[11], atol=2)


def test_a_lamp_that_stays_on_in_a_part_is_followed_within_a_second():
    after = NIGHT * (1 + 5 * BEAM)
    result = play([NIGHT] * 10 + [after] * 28)[-1]
    assert np.abs(result - play([after] * 12)[-1]).mean() < 4
