"""Bars are held, and no change of them shows."""

import numpy as np

from tests.support.scenes import play, scene, shoot

BAR = 24
INSIDE = np.s_[:, BAR + 24 : -BAR - 24]


def framed(*, has_edge, seed):
    """Without an edge, the scene shades into the bars and they cannot be found."""
    image = shoot(scene(top=14, shape=(192, 256)) + 80 * np.eye(192, 256, 60), 0.4, seed)
    image[:BAR] = image[-BAR:] = 0
    if not has_edge:
        image[BAR : BAR + 12, :150] = 0
    return image


def largest_step(frames):
    result = play(frames, noise=0)[INSIDE]
    blocks = result.reshape(len(result), 6, -1, 8, 32).mean(axis=(2, 4))
    return np.abs(np.diff(blocks[3:], axis=0)).max()


def test_an_edge_that_comes_and_goes_makes_no_flash():
    assert largest_step([framed(has_edge=n % 3 != 1, seed=n) for n in range(30)]) < 2


def test_bars_that_are_found_late_make_no_flash():
    assert largest_step([framed(has_edge=n > 8, seed=n) for n in range(40)]) < 3


def test_a_bar_that_lights_up_is_enhanced_at_once():
    frames = [framed(has_edge=True, seed=n) for n in range(10)]
    frames[-1][:BAR] = 8
    result = play(frames, noise=0)
    assert result[-2, :BAR].max() == 0
    assert result[-1, 4 : BAR - 4].mean() > 40
