import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays

from rope_stream import InputError, metrics
from tests.support.scenes import scene, shoot

small_images = arrays(np.uint8, (4, 5))


def test_entropy_counts_bits():
    assert metrics.de(np.arange(256, dtype=np.uint8).reshape(16, 16)) == 8
    assert metrics.de(np.zeros((4, 4, 3), np.uint8)) == 0


def test_eme_is_the_log_ratio_in_each_block():
    image = np.full((8, 16), 50, np.uint8)
    image[0, 0] = 100
    assert metrics.eme(image) == pytest.approx(20 * np.log(2) / 2, abs=0.01)


@given(small_images)
def test_pd_equals_its_definition(image):
    flat = image.ravel().astype(int)
    assert metrics.pd(image) == pytest.approx(np.abs(flat[:, None] - flat).mean() / 2)


@given(small_images, small_images)
def test_loe_equals_its_definition(before, after):
    old, new = before.ravel(), after.ravel()
    reversed_pairs = ((old[:, None] > old) & (new[:, None] < new)).sum()
    assert metrics.loe(before, after) == pytest.approx(reversed_pairs / old.size)


def test_pcqi_is_one_for_no_change_and_follows_contrast():
    image = shoot(scene(top=100))
    assert metrics.pcqi(image, image) == pytest.approx(1)
    assert metrics.pcqi(image, image // 2) < 1 < metrics.pcqi(image, image * 2)


def test_images_of_two_sizes_are_refused():
    with pytest.raises(InputError, match="one size"):
        metrics.loe(np.zeros((4, 4), np.uint8), np.zeros((4, 5), np.uint8))
