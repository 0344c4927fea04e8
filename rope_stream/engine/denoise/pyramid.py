"""The buffers of a plane's pyramid, and the samples of them that the noise model reads."""

from collections.abc import Sequence

import numpy as np

from rope_stream.backends.constants import CELL
from rope_stream.backends.sampling import spread_points
from rope_stream.backends.workspace import Shape, Workspace
from rope_stream.engine.denoise.noise import BANDS
from rope_stream.image.levels import Array

SAMPLES = 320
_GRID = 1 << 12
SAMPLE_POINTS = np.ascontiguousarray(spread_points(SAMPLES, _GRID, _GRID).T / _GRID, np.float32)
"""A row of y and a row of x, as fractions of the picture."""


class Pyramid:
    """Makes buffers for each level of a plane, finest first. Each level is half the last."""

    def __init__(self, workspace: Workspace, name: str, shape: Shape) -> None:
        self.workspace, self._name = workspace, name
        self._shapes = [tuple(-(-size >> n) for size in shape) for n in range(BANDS + 1)]

    def plane(self, name: str, level: int = 0) -> Array:
        return self.workspace.buffer(f"{self._name} {name} {level}", self._shapes[level])

    def planes(self, name: str, first: int = 0) -> list[Array]:
        """One for each band from `first`, and a last one that stays zero."""
        return [self.plane(name, level) for level in range(first, BANDS + 1)]

    def cells(self, name: str) -> list[Array]:
        """A grid for each band, and a last one that stays zero."""
        return [
            self.workspace.buffer(f"{self._name} {name} {n}", tuple(-(-s // CELL) for s in shape))
            for n, shape in enumerate(self._shapes)
        ]

    def build(self, levels: Sequence[Array]) -> None:
        """Fill the coarser levels from the first."""
        for level in range(1, BANDS):
            self.workspace.kernels.downsample(levels[level], levels[level - 1])

    def sample(self, name: str, grids: Sequence[Array], points: Array) -> Array:
        """A row of samples for each grid of cells."""
        workspace, name = self.workspace, f"{self._name} {name} samples"
        outputs = workspace.outputs(name, [(1, SAMPLES)] * len(grids), np.float32)
        for out, grid in zip(outputs, grids, strict=True):
            workspace.kernels.sample_cells(out, grid, points)
        return np.concatenate(workspace.fetch(name))

    def upload(self, name: str, arrays: Sequence[Array]) -> list[Array]:
        return self.workspace.upload(f"{self._name} {name}", arrays)
