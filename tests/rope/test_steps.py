import itertools

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rope_stream.image.levels import IDENTITY
from rope_stream.rope.colour import apply_curve
from rope_stream.rope.curve import find_exact_curve
from rope_stream.rope.illumination import estimate_illumination, smoothness_weights
from rope_stream.rope.marginal import marginalise
from rope_stream.rope.pairs import count_pairs
from tests.support.scenes import scene, shoot


def literal_marginal(pairs, iterations):
    significance = np.full(256, 1 / 256)
    for _ in range(iterations):
        histogram = np.zeros(256)
        for i, j in np.argwhere(pairs):
            for k in range(i + 1, j + 1):
                histogram[k] += pairs[i, j] * significance[k] / significance[i + 1 : j + 1].sum()
        histogram /= histogram.sum()
        significance = np.maximum(histogram, 0.001)
    return histogram


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_marginalisation_equals_a_literal_equation_2(iterations):
    rng = np.random.default_rng(iterations)
    pairs = np.triu(rng.random((256, 256)) * (rng.random((256, 256)) < 0.01), 1)
    expected = literal_marginal(pairs, iterations)
    np.testing.assert_allclose(marginalise(pairs, iterations), expected, atol=1e-12)


@pytest.mark.parametrize("window", [3, 7])
def test_pairs_equal_a_literal_equation_5(window):
    rng = np.random.default_rng(0)
    value, reflectance = rng.integers(0, 256, (10, 12), np.uint8), rng.random((10, 12))
    expected, reach = np.zeros((256, 256)), window // 2
    for y, x in itertools.product(range(reach, 10 - reach), range(reach, 12 - reach)):
        for near in itertools.product(
            range(y - reach, y + reach + 1), range(x - reach, x + reach + 1)
        ):
            low, high = sorted((value[y, x], value[near]))
            expected[low, high] += abs(reflectance[y, x] - reflectance[near]) * (low != high)
    np.testing.assert_allclose(count_pairs(value, reflectance, window), expected)


@pytest.mark.parametrize("shape", [(9, 13), (1, 8), (8, 1), (1, 1)])
def test_illumination_solves_its_equation(shape):
    value = np.random.default_rng(0).integers(0, 256, shape)
    brightness, light = value / 255 + 0.02, estimate_illumination(value)
    residual = light - brightness
    blurred = cv2.GaussianBlur(brightness, (11, 11), 2, borderType=cv2.BORDER_REPLICATE)
    for axis, edge_weights in zip((1, 0), smoothness_weights(brightness, blurred), strict=True):
        flow = edge_weights * (np.roll(light, -1, axis) - light)
        residual += np.roll(flow, 1, axis) - flow
    np.testing.assert_allclose(residual, 0, atol=1e-9)


@given(arrays(np.uint8, st.tuples(st.integers(1, 16), st.integers(1, 16))))
def test_every_exact_curve_is_finite_and_never_falls(value):
    curve = find_exact_curve(value, 7, 2)
    assert curve[0] == 0
    assert curve[-1] == pytest.approx(255)
    assert (np.diff(curve) >= 0).all()


def test_a_picture_without_pairs_gets_the_identity():
    np.testing.assert_array_equal(find_exact_curve(np.full((20, 20), 9), 7, 2), IDENTITY)


def test_colour_keeps_its_ratios_and_takes_the_curves_value():
    image, curve = shoot(scene(colour=True)), np.minimum(IDENTITY * 3, 255)
    np.testing.assert_array_equal(apply_curve(image, curve), image * 3)
