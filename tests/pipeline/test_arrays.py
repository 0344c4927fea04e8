"""What a programmer has at hand: tensors, floats, Pillow's images and a `Settings`."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from rope_stream import Enhancer, InputError, Settings, SettingsError, enhance_image, enhance_video
from tests.support.scenes import Tensor, scene, shoot
from tests.support.tools import make_clip

DARK = shoot(scene(colour=True))


def test_a_tensor_comes_back_through_its_own_library_or_else_as_an_array(monkeypatch):
    np.testing.assert_array_equal(enhance_image(Tensor(DARK[::-1])), enhance_image(DARK[::-1]))
    monkeypatch.setitem(sys.modules, "library", SimpleNamespace(from_dlpack=Tensor))
    given = type("Own", (Tensor,), {"__module__": "library.arrays"})(DARK)
    [result] = Enhancer().process_all([given])
    assert isinstance(result, Tensor)
    np.testing.assert_array_equal(np.from_dlpack(result), Enhancer().process(DARK))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floats_give_the_picture_that_bytes_give(dtype):
    result = enhance_image((DARK / 255).astype(dtype))
    assert (result.dtype, 0 <= result.min() < result.max() <= 1) == (dtype, True)
    assert np.abs(255 * result - enhance_image(DARK)).mean() < 1.5


@pytest.mark.parametrize(
    ("mode", "result_mode"), [("RGB", "RGB"), ("RGBA", "RGBA"), ("L", "L"), ("P", "RGB")]
)
def test_a_pillow_image_comes_back_as_one_whatever_the_order_of_arrays(mode, result_mode):
    image = Image.fromarray(DARK).convert(mode)
    image.info["dpi"] = 300, 300
    result = enhance_image(image, channels="bgr")
    assert (result.mode, result.info["dpi"]) == (result_mode, (300, 300))
    np.testing.assert_array_equal(result, enhance_image(np.array(image.convert(result_mode))))


@pytest.mark.parametrize(
    ("image", "remedy"),
    [
        (DARK.transpose(2, 0, 1), r"permute\(1, 2, 0\)"),
        (Tensor(DARK[None]), "one at a time"),
        (DARK.astype(np.float32), "Divide it by 255"),
        (np.full((8, 8), np.nan), "nan_to_num"),
        (SimpleNamespace(__dlpack__=None, __dlpack_device__=lambda: (8, 0)), "Move it"),
    ],
)
def test_what_cannot_be_taken_gets_its_remedy(image, remedy):
    with pytest.raises(InputError, match=remedy):
        enhance_image(image)


def test_settings_serve_as_a_config_that_keywords_beat(tmp_path):
    settings = Settings(preset="surveillance", strength=0.5, codec="ffv1")
    assert Settings.load(settings) == settings
    assert Settings.load(settings, preset="webcam") == Settings(
        preset="webcam", strength=0.5, codec="ffv1"
    )
    expected = enhance_image(DARK, preset="surveillance", strength=0.5)
    np.testing.assert_array_equal(enhance_image(DARK, config=settings), expected)
    assert enhance_video(make_clip(tmp_path / "a.mp4"), config=settings).codec == "ffv1"
    for wrong in ({"config": {"crf": 20}}, {"strenght": 1}):
        with pytest.raises(SettingsError) as raised:
            Enhancer(**wrong)
        assert "--help" not in str(raised.value)
