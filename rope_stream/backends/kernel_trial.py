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

    samples = floats(1, 255)[0].astype(np.uint8)
    rows = random.uniform(0, 0.04, (height, 2)).astype(np.float32)
    codes = [floats(side, 60_000)[0].astype(np.uint16) for side in (1, 2, 2)]
    fading = 0.0, 0.004, 0.004, 1.0, -1.0, 0.01, 0.001, 3.0, 0.8, 0.2, -0.1
    out, level, guide = floats(1, 9, 3)
    coarser, coarser_guide, result = floats(2, 9, 3)
    guides, coarser_cells = (guide, coarser_guide), floats(2 * CELL, 1, 3)
    vectors = [part - 3 for part in floats(BLOCK, 6, 2)]
    maps, points = floats(BLOCK, 1, 2), random.rand(2, 40).astype(np.float32)
    return {
        "average_boxes": [words(4), samples, 256.0, 4, 4],
        "count_uneven": [words(BLOCK), samples, 40, BLOCK, BLOCK],
        "downsample": [result, level],
        "warp_blocks": [out, level, *vectors, BLOCK, BLOCK],
        "copy_blocks": [out, level, vectors[0].clip(0), BLOCK, BLOCK],
        "sample_cells": [points[:1], *cells(1), points],
        "downsample_residual": [result, samples, rows, level],
        "measure_band": [*cells(1), level, coarser],
        "measure_finest_band": [*cells(1), samples, rows, level, coarser],
        "update_kalman_gain": [*cells(3), *floats(2 * CELL), *maps, 0.3, 1.4, 0.5, 0.3, 0.1, 0.01],
        "blend_band": [out, level, coarser, *cells(1), result],
        "blend_finest_band": [out, samples, rows, coarser, *cells(1), result],
        "measure_subbands": [*cells(4), level, coarser],
        "find_subband_gains": [
            *cells(8),
            *coarser_cells,
            *cells(1),
            *maps,
            0.5,
            0.4,
            0.3,
            0.2,
            2.0,
        ],
        "shrink_subbands": [words(1), level, coarser, result, *cells(4), 90.0, -50.0],
        "measure_guided": [*cells(3), level, coarser, *guides],
        "find_guided_gains": [*cells(6), *maps, 0.5, 0.2, 2.0],
        "shrink_guided": [out, level, coarser, result, *guides, *cells(2), 1.0, 0.0],
        "fade_chroma": [words(2), words(2), *codes, 0, 1, 1, *fading],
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
