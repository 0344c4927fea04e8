import itertools

import numpy as np
import pytest

from rope_stream.backends.medians import median_of_9, median_of_25


@pytest.mark.parametrize(("side", "find"), [(3, median_of_9), (5, median_of_25)])
def test_the_median_is_exact(side, find):
    """Minima and maxima that are right on all 0s and 1s are right on any numbers.

    Rows are sorted first, so only the number of 1s in each can matter.
    """
    ones = np.array(list(itertools.product(range(side + 1), repeat=side)))
    values = (np.arange(side) < ones[..., None]).reshape(len(ones), -1).T
    np.testing.assert_array_equal(find(values), np.median(values, axis=0))
    values = np.random.default_rng(0).random((side * side, 1000))
    np.testing.assert_array_equal(find(values), np.median(values, axis=0))
