"""`process_all` overlaps its frames, and nothing but the speed may show it."""

from fractions import Fraction

import numpy as np
import pytest

from rope_stream import Enhancer
from rope_stream.backends.numba import history
from rope_stream.backends.numba.runtime import cores
from rope_stream.media.frames.planes import plane_arrays
from tests.support.scenes import scene, shoot, to_frame


def film(width):
    """A pan, a repeated frame, a cut to a shot with bars, another size, and RGB."""
    first, second = (scene(seed, shape=(96, width), colour=True) for seed in (0, 1))
    images = [shoot(np.roll(first, 2 * n, 1), 2, n) for n in (*range(10), 9, 10)]
    images += [np.pad(shoot(second[16:-16], 1, n), ((16, 16), (0, 0), (0, 0))) for n in range(3)]
    frames = [*map(to_frame, images), to_frame(images[0][:64]), to_frame(images[1][:64])]
    frames += [to_frame(images[2], "rgb24"), to_frame(images[3])]
    for number, frame in enumerate(frames):
        frame.pts, frame.time_base = number, Fraction(1, 25)
    return frames


def describe(enhancer, results):
    """Each is read at the moment when it is handed over."""
    return [
        (
            frame.pts,
            frame.format.name,
            *map(np.ndarray.tobytes, [enhancer.curve, *plane_arrays(frame)]),
        )
        for frame in results
    ]


@pytest.mark.parametrize("width", [128, 150])
@pytest.mark.parametrize(
    "options", [{}, {"denoise": "off"}, {"preset": "paper", "analysis": "fast"}]
)
def test_the_frames_and_curves_are_those_of_process(monkeypatch, backend, options, width):
    for module in (cores, history):
        monkeypatch.setattr(module, "MIN_SAMPLES", 1000)
    one, other = (Enhancer(backend=backend, threads=2, **options) for _ in range(2))
    frames = film(width)
    assert describe(one, one.process_all(frames)) == describe(other, map(other.process, frames))


def test_a_source_that_fails_loses_none_of_its_earlier_frames(backend):
    def read():
        yield from film(128)[:4]
        raise OSError("unplugged")

    results = []
    with pytest.raises(OSError, match="unplugged"):
        results.extend(Enhancer(backend=backend).process_all(read()))
    assert [frame.pts for frame in results] == [0, 1, 2, 3]


def test_an_array_is_done_with_before_the_next_is_asked_for():
    images = [shoot(scene(), 1, n) for n in range(3)]

    def read_into_one_buffer():
        buffer = np.empty_like(images[0])
        for image in images:
            buffer[...] = image
            yield buffer

    results = list(Enhancer().process_all(read_into_one_buffer()))
    np.testing.assert_array_equal(results, list(map(Enhancer().process, images)))


def test_a_stream_that_is_left_early_leaves_the_enhancer_fit_for_use(backend):
    frames, one, other = film(128), Enhancer(backend=backend), Enhancer(backend=backend)
    next(one.process_all(frames))  # It has enhanced two, and looked at the third.
    *_, wanted = map(other.process, [*frames[:2], frames[5]])
    np.testing.assert_array_equal(one.process(frames[5]).to_ndarray(), wanted.to_ndarray())
