"""Running the back end a second time with no kernels, on the downloads of the first."""

import time
from contextlib import contextmanager
from unittest.mock import patch

from tests.backends.cuda.emulation import fake_cupy


def _do_nothing(*arguments):
    pass


class Tape:
    def __init__(self):
        self._downloads, self._playing_s = [], 0.0

    def clock(self):
        """This thread's CPU time, less what playing back has taken."""
        return time.thread_time() - self._playing_s

    @contextmanager
    def recording(self):
        get = fake_cupy.ndarray.get

        def get_and_keep(array, stream, out, blocking):
            get(array, stream, out=out, blocking=blocking)
            stream.launch_host_func(lambda done: self._downloads.append(done.copy()), out)

        with patch.object(fake_cupy.ndarray, "get", get_and_keep):
            yield

    @contextmanager
    def playing(self):
        downloads = iter(self._downloads)

        def play(out):
            started = time.thread_time()
            out[...] = next(downloads)
            self._playing_s += time.thread_time() - started

        def get_from_tape(array, stream, out, blocking):
            stream.launch_host_func(play, out)

        with (
            patch.object(fake_cupy.ndarray, "get", get_from_tape),
            patch.object(fake_cupy.ndarray, "set", _do_nothing),
            patch.object(fake_cupy.RawKernel, "__call__", _do_nothing),
        ):
            yield
        assert next(downloads, None) is None, "the second run took another course"
