import json

import cv2
import numpy as np
import pytest

from rope_stream import enhance_image, metrics
from rope_stream.backends import choose_backend
from rope_stream.image.value import compute_value, to_whole_levels
from rope_stream.media.frames.planes import as_picture
from rope_stream.rope.curve import equalise, find_exact_curve
from rope_stream.rope.marginal import marginalise
from tests.support.tools import SHARED, decode

pytestmark = pytest.mark.shared

DATA = SHARED / "data"


@pytest.mark.parametrize("number", range(0, 20, 4))
def test_the_paper_preset_follows_an_independent_curve(number):
    name, curve = list(json.loads((DATA / "curves.json").read_text()).items())[number]
    image = cv2.imread(str(DATA / "bsds500" / name))[..., ::-1]
    result = enhance_image(image, preset="paper")
    assert np.abs(result.max(axis=2) - np.array(curve)[image.max(axis=2)]).mean() <= 0.5
    assert metrics.loe(image, result) == 0


def test_the_metrics_give_the_papers_first_row():
    images = (cv2.imread(str(path))[..., ::-1] for path in (DATA / "bsds500").iterdir())
    means = np.mean([[metrics.de(i), metrics.eme(i), metrics.pd(i)] for i in images], axis=0)
    np.testing.assert_allclose(means, [7.17, 15.75, 27.91], atol=0.01)


@pytest.mark.evaluation
def test_the_fast_curve_is_near_the_exact_one_on_real_clips():
    errors = []
    for path in [
        *DATA.glob("video/arid_*"),
        *DATA.glob("video/night_cctv_[cg]*"),
        *DATA.glob("video/*trail*"),
    ]:
        picture = as_picture(decode(path)[20])
        value = to_whole_levels(compute_value(picture), picture)
        exact = find_exact_curve(value, 7, 2)
        for name in ("numpy", "numba"):
            backend = choose_backend(name).create(None)
            pairs = backend.count_pairs(backend.place(picture), None, 7)
            errors.append(np.abs(equalise(marginalise(pairs, 2)) - exact)[value].mean())
    assert np.mean(errors) <= 1.5
    assert max(errors) <= 5
