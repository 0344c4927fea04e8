"""Running each of the denoiser's kernels once on random data, to compare back ends."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rope_stream.backends.constants import CELL
from rope_stream.backends.workspace import Workspace
from rope_stream.image.levels import Array
from rope_stream.image.picture import to_host

BLOCK = 16
GAIN_TO_LEVELS = 100


def _list_calls(height: int, width: int) -> dict[str, list[Any]]:
    random = np.random.RandomState(0)

    def floats(side: int, top: float = 1.0, count: int = 1) -> list[Array]:
        shape = count, -(-height // side), -(-width // side)
        return list(random.uniform(top / 100, top, shape).astype(np.float32))

    def words(side: int) -> Array:
        return floats(side)[0].astype(np.uint16)

    def cells(count: int) -> list[Array]:
        return floats(CELL, 1, count)

    samples, rows = floats(1, 255)[0].astype(np.uint8), random.rand(height, 2).astype(np.float32)
    codes = [plane.astype(np.uint16) for plane in floats(1, 60_000, 3)]
    out, level, guide = floats(1, 9, 3)
    coarser, coarser_guide, result = floats(2, 9, 3)
    vectors = [part - 3 for part in floats(BLOCK, 6, 2)]
    maps, points = floats(BLOCK, 1, 2), random.rand(2, 40).astype(np.float32)
    return {
        "average_boxes": [words(4), samples, 8, 4, 4],
        "count_uneven": [words(BLOCK), samples, 40, BLOCK, BLOCK],
        "subtract_mean": [out, samples, rows, level],
        "downsample": [result, level],
        "warp": [out, level, *vectors, BLOCK, BLOCK],
        "sample_cells": [points[:1], *cells(1), points],
        "store_u16": [words(1), level, 90.0, -50.0],
        "measure_band": [*cells(1), level, coarser],
        "update_kalman_gain": [*cells(3), *floats(2 * CELL), *maps, 0.3, 1.4, 0.5, 0.3, 0.1, 0.01],
        "blend_band": [out, 1.0, level, coarser, *cells(1), result],
        "measure_subbands": [*cells(4), level, coarser],
        "find_wiener_gain": [*cells(3), *maps, 0.5, 0.2, *floats(2 * CELL), 2.0],
        "shrink_subbands": [out, level, coarser, result, *cells(4)],
        "measure_guided": [*cells(3), level, coarser, guide, coarser_guide],
        "find_guided_gains": [*cells(6), *maps, 0.5, 0.2, 2.0],
        "shrink_guided": [out, level, coarser, result, guide, coarser_guide, *cells(2)],
        "fade_chroma": [words(1), *codes, 0.0, 0.004, 0.004, 1.0, -1.0, 0.01, 0.001, 3.0, 0.8, 0.2],
    }


def try_kernels(workspace: Workspace, height: int, width: int) -> Iterator[tuple[str, Array]]:
    """Each kernel's name with all its arrays afterwards, scaled so that 1 is a clear error."""
    for name, call in _list_calls(height, width).items():
        with workspace.working():
            arguments = [
                workspace.upload(f"{name} {n}", [a.copy()])[0] if isinstance(a, np.ndarray) else a
                for n, a in enumerate(call)
            ]
            getattr(workspace.kernels, name)(*arguments)
            arrays = [to_host(a).ravel() for a in arguments if not isinstance(a, int | float)]
        yield (
            name,
            np.concatenate([a * (GAIN_TO_LEVELS if a.dtype.kind == "f" else 1) for a in arrays]),
        )
