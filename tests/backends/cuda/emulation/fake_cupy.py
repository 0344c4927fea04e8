"""Stands in for CuPy, and launches the kernels that g++ built.

It is stricter than a GPU. Nothing runs until its own stream is waited for, new memory holds
rubbish, and a device array never turns into a NumPy one by itself.
"""

import ctypes
import threading
import time
from types import SimpleNamespace

import numpy as np

from tests.backends.cuda.emulation.build import build

__version__ = "emulated"
log = []
"""Each launch, wait, allocation and transfer, as its name and its size in bytes.

A "wait" sleeps, and a "spin" keeps a core busy.
"""
free_bytes = 8 << 30
reverses_threads = False
_current = threading.local()


def _rubbish(size):
    return np.full(size, 0xEF, np.uint8)


class Device:
    def __init__(self, device=None):
        self.id = device or 0

    def __enter__(self):
        return self

    def __exit__(self, *args):
        pass


class Stream:
    def __init__(self, null=False, non_blocking=False):
        self._queue, self._follows_null_stream = [], not (null or non_blocking)

    def __enter__(self):
        _current.streams = [*getattr(_current, "streams", []), self]
        return self

    def __exit__(self, *args):
        _current.streams.pop()

    def synchronize(self):
        log.append(("spin", 0))
        self._run()

    def _run(self):
        if self._follows_null_stream:
            _null_stream._run()
        while self._queue:
            self._queue.pop(0)()

    def record(self, event=None):
        event = event or Event()
        event._stream = self
        self._queue.append(event._pass)
        return event

    def wait_event(self, event):
        self._queue.append(event._stream._run)

    def launch_host_func(self, callback, arg):
        self._queue.append(lambda: callback(arg))


class Event:
    def __init__(self, block=False, disable_timing=False):
        self._sleeps = block

    def _pass(self):
        self._passed_s = time.perf_counter()

    def synchronize(self):
        log.append(("wait" if self._sleeps else "spin", 0))
        self._stream._run()


def get_elapsed_time(start_event, end_event):
    return 1000 * (end_event._passed_s - start_event._passed_s)


_null_stream = Stream(null=True)


def get_current_stream():
    return (getattr(_current, "streams", None) or [_null_stream])[-1]


def _enqueue(work, stream=None):
    (stream or get_current_stream())._queue.append(work)


class MemoryPointer:
    def __init__(self, values):
        self.ptr, self._owner = values.ctypes.data, values

    def memset_async(self, value, size, stream=None):
        _enqueue(lambda: ctypes.memset(self.ptr, value, size), stream)


class ndarray:  # noqa: N801
    device = Device()

    def __init__(self, values):
        self._values, self.data = values, MemoryPointer(values)
        for name in ("shape", "strides", "dtype", "ndim", "size", "itemsize", "nbytes"):
            setattr(self, name, getattr(values, name))

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __len__(self):
        return self.shape[0]

    def __getitem__(self, key):
        selected = self._values[key]
        if selected.size and not np.may_share_memory(selected, self._values):
            _enqueue(lambda: np.copyto(selected, self._values[key]))
        return ndarray(selected)

    def __setitem__(self, key, value):
        _enqueue(lambda: self._values.__setitem__(key, value._values))

    @property
    def T(self):  # noqa: N802
        return ndarray(self._values.T)

    def reshape(self, shape):
        assert self._values.flags.c_contiguous
        return ndarray(self._values.reshape(shape))

    def _map(self, operation):
        result = empty(self.shape, operation(np.zeros(1, self.dtype)).dtype)
        _enqueue(lambda: np.copyto(result._values, operation(self._values)))
        return result

    def astype(self, dtype):
        return self._map(lambda values: values.astype(dtype))

    def clip(self, min=None, max=None):
        return self._map(lambda values: values.clip(min, max))

    def __add__(self, number):
        return self._map(lambda values: values + number)

    def __mul__(self, number):
        return self._map(lambda values: values * number)

    def __truediv__(self, number):
        return self._map(lambda values: values / number)

    def min(self):
        get_current_stream().synchronize()
        return self._values.min()

    def max(self):
        get_current_stream().synchronize()
        return self._values.max()

    def __dlpack__(self, **_):
        return self

    def __dlpack_device__(self):
        return 2, 0

    def copy(self):
        copy = empty(self.shape, self.dtype)
        copy[...] = self
        return copy

    def set(self, arr, stream=None):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        assert self._values.flags.c_contiguous
        log.append(("up" if _is_pinned(arr) else "up, not pinned", self.nbytes))
        _enqueue(lambda: np.copyto(self._values, arr), stream)

    def get(self, stream=None, order="C", out=None, blocking=True):
        out = np.empty(self.shape, self.dtype) if out is None else out
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        log.append(("down" if _is_pinned(out) else "down, not pinned", self.nbytes))
        _enqueue(lambda: np.copyto(out, self._values), stream)
        if blocking:
            (stream or get_current_stream()).synchronize()
        return out


def empty(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    log.append(("allocate", size))
    return ndarray(_rubbish(size).view(dtype).reshape(shape))


def zeros(shape, dtype):
    array = empty(shape, dtype)
    array.data.memset_async(0, array.nbytes)
    return array


def asarray(a):
    array = empty(a.shape, a.dtype)
    array.set(np.array(a))
    return array


def from_dlpack(array):
    """Of a capsule on the host, which stands for a frame that the default stream is filling."""
    if hasattr(array, "__dlpack_device__"):  # Another library's array on the device.
        return array.__dlpack__()
    decoded = np.from_dlpack(SimpleNamespace(__dlpack__=lambda **_: array))
    values = _rubbish(decoded.shape)
    _enqueue(lambda: np.copyto(values, decoded), _null_stream)
    return ndarray(values)


class _Pinned(bytearray):
    pass


def alloc_pinned_memory(size):
    log.append(("pin", size))
    return _Pinned(_rubbish(size))


def _is_pinned(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(getattr(array, "obj", array), _Pinned)


def _by_value(argument):
    """The bytes that CuPy would pass, and their kind as the header spells it."""
    if isinstance(argument, ndarray):
        return np.array(argument.data.ptr, np.uint64), "p8"
    assert isinstance(argument, np.generic | np.ndarray), "a Python number would take 64 bits"
    assert argument.size == 1
    return np.array(argument), f"{argument.dtype.kind}{argument.dtype.itemsize}"


class RawKernel:
    def __init__(self, library, name):
        self._library, self._name = library, name
        describe = library[f"parameters_of_{name}"]
        describe.restype = ctypes.c_char_p
        self._parameters, self._run = describe().decode().split(), library[f"run_{name}"]

    def __call__(self, grid, block, args):
        assert {type(grid), type(block)} == {tuple}
        values, kinds = zip(*map(_by_value, args), strict=True)
        assert list(kinds) == self._parameters, self._name
        log.append((self._name, 0))

        def run():
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            [blocks], [width, height] = grid, block
            self._library.launch(self._run, pointers, blocks, width, height, reverses_threads)

        _enqueue(run)


class RawModule:
    def __init__(self, *, code=None, options=()):
        assert isinstance(options, tuple)
        self._source = code, options

    def get_function(self, name):
        return RawKernel(build(*self._source), name)


class OutOfMemoryError(MemoryError):
    pass


class CompileException(Exception):  # noqa: N818
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"status {status}\nand more")
        self.status = status


class CUDADriverError(RuntimeError):
    pass


cuda = SimpleNamespace(
    Device=Device,
    Event=Event,
    MemoryPointer=MemoryPointer,
    Stream=Stream,
    alloc_pinned_memory=alloc_pinned_memory,
    get_current_stream=get_current_stream,
    get_elapsed_time=get_elapsed_time,
    compiler=SimpleNamespace(CompileException=CompileException),
    driver=SimpleNamespace(CUDADriverError=CUDADriverError),
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=lambda: 1,
        getDeviceProperties=lambda device: {"name": b"the emulation"},
        memGetInfo=lambda: (free_bytes, 8 << 30),
        profilerStart=lambda: None,
        profilerStop=lambda: None,
    ),
)
