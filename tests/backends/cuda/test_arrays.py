"""CuPy arrays in and out, on the emulation and on a GPU if there is one."""

import numpy as np
import pytest

from rope_stream import Enhancer, InputError, enhance_image
from tests.support.scenes import Tensor, scene, shoot


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [0, 2, 3, 4])
@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper"}, {"preset": "paper", "analysis": "fast"}]
)
def test_a_device_array_comes_back_as_one_within_a_level_of_numpy(cupy, dtype, channels, options):
    ours, reference = (Enhancer(backend=name, **options) for name in ("cuda", "numpy"))
    level, clean = np.iinfo(dtype).max // 255, scene(shape=(67, 91), colour=True)
    for seed in range(3):
        rgba = np.dstack([shoot(clean, seed=seed), np.full((67, 91), 200)]).astype(dtype) * level
        image = rgba[..., :channels] if channels else rgba[..., 0]
        given = cupy.asarray(image)
        result = ours.process(given[::-1, ::2])
        assert isinstance(result, cupy.ndarray)
        expected = reference.process(image[::-1, ::2])
        assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
        assert np.abs(result.get().astype(int) - expected).max() <= level
        np.testing.assert_array_equal(given.get(), image)


@pytest.mark.parametrize("bars", [((20, 20), (0, 0)), ((0, 0), (40, 40))])
def test_bars_are_found_on_the_device(cupy, bars):
    image = np.pad(shoot(scene(colour=True)), (*bars, (0, 0)))
    result = enhance_image(cupy.asarray(image), backend="cuda").get()
    assert np.abs(result.astype(int) - enhance_image(image, backend="numpy")).max() <= 1
    assert not result[0, 0].any()


def test_work_on_the_callers_stream_is_waited_for_and_results_are_not_reused(cupy):
    images = [shoot(scene(seed, colour=True)) for seed in range(2)]
    enhancer, reference = Enhancer(backend="cuda"), Enhancer(backend="cuda")
    with cupy.cuda.Stream():
        results = [enhancer.process(cupy.asarray(image)) for image in images]
    for result, image in zip(results, images, strict=True):
        np.testing.assert_array_equal(result.get(), reference.process(image))


def test_another_librarys_floats_stay_on_the_device(cupy):
    image = shoot(scene(colour=True)) / np.float32(255)
    given = Tensor(cupy.asarray(image))
    transfers = cupy.log if isinstance(cupy.log, list) else []  # Only the emulation lists them.
    downloads = []
    for frame in (cupy.asarray(np.uint16(65535 * image + 0.5)), given):
        enhancer = Enhancer(backend="cuda")
        transfers.clear()
        result = enhancer.process(frame)
        downloads.append(sum(size for name, size in transfers if "down" in name))
    assert downloads[0] == downloads[1]
    assert (result.__dlpack_device__(), result.dtype) == ((2, 0), np.float32)
    np.testing.assert_allclose(result.get(), enhance_image(image, backend="numpy"), atol=1 / 255)


def test_a_wrong_kind_of_device_array_or_back_end_is_refused(cupy):
    with pytest.raises(InputError, match="uint8, uint16 or float32"):
        enhance_image(cupy.zeros((8, 8), np.int32), backend="cuda")
    with pytest.raises(InputError, match="needs the cuda back end"):
        enhance_image(cupy.zeros((8, 8), np.uint8), backend="numpy")
