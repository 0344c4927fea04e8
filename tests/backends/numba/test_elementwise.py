"""The engine's formulas give the same bits, compiled or not."""

import contextvars

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import Settings
from rope_stream.backends.elementwise import elementwise, formula_runner, run_in_numpy
from rope_stream.backends.numba import NumbaBackend
from rope_stream.backends.numba.elementwise import run_compiled
from rope_stream.engine.processor import FrameProcessor
from rope_stream.media.frames.planes import as_picture
from tests.support.scenes import scene, shoot, to_frame


def mix(first, others, table, nothing):
    second, gain = others
    return [first * gain + second, table.take(first.astype(np.int32)) / (second + 1)]


def run_with(runner, function, *operands):
    context = contextvars.copy_context()
    context.run(formula_runner.set, runner)
    return context.run(function, *operands)


@pytest.mark.parametrize("runner", [run_in_numpy, run_compiled])
@pytest.mark.parametrize("side", [1, 4])
@given(height=st.integers(1, 5), width=st.integers(1, 40))
def test_results_are_averaged_in_squares_at_any_size(runner, side, height, width):
    shape = (2, height * side, width * side + 1)
    first, second = np.random.default_rng(width).uniform(0, 9, shape).astype("f4")[..., 1:]
    operands = first, (second, 0.3), np.arange(10, dtype="f4") ** 2, None
    found = run_with(runner, elementwise(results=2, side=side)(mix), *operands)
    wanted = np.reshape(mix(*operands), (2, height, side, width, side)).mean(axis=(2, 4))
    np.testing.assert_allclose(found, wanted, rtol=1e-5)


@pytest.mark.parametrize("format", ["yuv420p", "gray"])
def test_every_formula_of_the_engine_gives_the_same_bits(format):
    compared = set()

    def run_both(formula, operands, side, results):
        wanted = np.empty_like(results)
        run_in_numpy(formula, operands, side, wanted)
        run_compiled(formula, operands, side, results)
        assert np.array_equal(results, wanted), formula.__name__
        compared.add(formula)

    backend, image = NumbaBackend(1), scene(shape=(96, 272), colour=True)
    backend.run_formula = run_both
    frames = [to_frame(shoot(np.roll(image, 2 * n, 1), 1, n), format) for n in range(4)]
    processor = FrameProcessor(Settings(white_balance="auto"), backend, as_picture(frames[0]))
    for picture in map(as_picture, frames):
        contextvars.copy_context().run(processor.process, picture, 0.04, picture.empty_like())
    assert {f.__name__ for f in compared} == {"_find_signals", "_predict_luma", "_find_outputs"}
