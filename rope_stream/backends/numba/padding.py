"""Making any plane fit for kernels, which read and write whole runs of samples."""

import numpy as np

from rope_stream.backends.numba.runtime.memory import WHOLE_RUN, make_padded
from rope_stream.image.levels import Array
from rope_stream.image.picture import Picture


def has_whole_runs(plane: Array) -> bool:
    return plane.strides[1] == plane.itemsize and plane.shape[1] % WHOLE_RUN == 0


class PaddedCopies:
    """Stand-ins with margins for a picture's planes. Each lasts until its place is used again."""

    def __init__(self) -> None:
        self._spares: dict[tuple[int, np.dtype[np.generic]], Array] = {}
        self._original: Picture | None = None
        self._readable: Picture | None = None

    def _find_spare(self, plane: Array, place: int) -> Array:
        shape, key = (len(plane), plane.shape[1] + WHOLE_RUN), (place, plane.dtype)
        if key not in self._spares or self._spares[key].shape != shape:
            self._spares[key] = make_padded(shape, plane.dtype)
        return self._spares[key]

    def readable(self, plane: Array, place: int) -> Array:
        """The plane, or a copy whose last column repeats to the end of a run."""
        if has_whole_runs(plane):
            return plane
        spare, width = self._find_spare(plane, place), plane.shape[1]
        spare[:, :width], spare[:, width:] = plane, plane[:, -1:]
        return spare[:, :width]

    def readable_picture(self, picture: Picture) -> Picture:
        """It is copied only once, until `forget`."""
        if picture is not self._original or not self._readable:
            planes = tuple(
                self.readable(plane, place) for place, plane in enumerate(picture.planes)
            )
            self._original = picture
            self._readable = Picture(planes, picture.encoding, picture.subsampling)
        return self._readable

    def forget(self) -> None:
        """The pictures have been filled anew."""
        self._original = None

    def writable(self, plane: Array, place: int) -> Array:
        """The plane, or memory to copy it from afterwards."""
        if has_whole_runs(plane):
            return plane
        return self._find_spare(plane, place)[:, : plane.shape[1]]
