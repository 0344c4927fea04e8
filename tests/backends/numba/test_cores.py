"""Lists of kernels on several threads."""

import sys
import threading

import numpy as np
import pytest

from rope_stream.backends.numba.runtime import cores
from rope_stream.backends.numba.runtime.cores import Cores, Step
from rope_stream.backends.numba.runtime.helpers import HELPERS
from rope_stream.backends.numba.runtime.jit import vector_kernel
from rope_stream.backends.numba.runtime.memory import Span, runs
from tests.support.tools import wait_until

ROWS, STEPS = 97, 40


@vector_kernel()
def add_mirror_image(out, source, span: Span):
    """It reads rows that another thread wrote in the step before."""
    for y in span.rows():
        for x in runs(out.width, 16):
            out[y, x] += source[out.height - 1 - y, x] + 1


def check(count):
    ours, wanted = np.zeros((2, 2, ROWS, 256), np.int32)
    pairs = [(n % 2, 1 - n % 2) for n in range(STEPS)]
    steps = (Step(add_mirror_image, ROWS, 10**6, (ours[a], ours[b])) for a, b in pairs)
    own = Cores(count)
    calls = [*map(own.prepare, steps)]
    for _ in range(20):
        ours[1] = wanted[1] = np.arange(ROWS)[:, None]
        own.run_calls(calls)
        for a, b in pairs:
            wanted[a] += wanted[b, ::-1] + 1
        assert np.array_equal(ours, wanted)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_each_row_is_done_once_and_each_step_sees_the_last(count):
    check(count)


def test_nothing_waits_for_a_helper_that_is_busy():
    is_done = threading.Event()
    HELPERS.hire(1)
    HELPERS.offer(waits := [is_done.wait] * cores.usable_cores())
    try:
        check(2)
    finally:
        is_done.set()
    wait_until(lambda: not waits)


def test_no_lock_is_taken_in_python_where_ctrl_c_could_leave_it_held():
    check(2)
    files = set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        check(2)
    finally:
        sys.setprofile(None)
    assert (cores.__file__ in files, threading.__file__ in files) == (True, False)
