"""Illumination by one pass of relative total variation (Xu and others, 2012)."""

import cv2
import numpy as np

from rope_stream.image.levels import WHITE, Array

SMOOTHNESS = 0.15
TEXTURE_SIGMA = 2.0
TEXTURE_TAPS = 11
PEDESTAL = 0.02
GRADIENT_FLOOR = 0.02
STRUCTURE_FLOOR = 0.001


def forward_differences(plane: Array) -> tuple[Array, Array]:
    """Steps to the right and downwards, zero at the last column and row."""
    right, down = np.zeros_like(plane), np.zeros_like(plane)
    np.subtract(plane[:, 1:], plane[:, :-1], out=right[:, :-1])
    np.subtract(plane[1:], plane[:-1], out=down[:-1])
    return right, down


def smoothness_weights(
    brightness: Array,
    blurred: Array,
    smoothness: float = SMOOTHNESS,
    gradient_scale: float = 1,
    spacing: int = 1,
) -> tuple[Array, Array]:
    """The weights that pull each pixel's illumination towards its right and lower neighbours'.

    A blur cancels texture but not edges, so only edges lower the weights. The last three parameters
    adapt the method to a grid that is coarser than the pixels.
    """
    run, fall = forward_differences(brightness)
    gradient = np.maximum(np.sqrt(run * run + fall * fall) * gradient_scale, GRADIENT_FLOOR)
    right, down = (
        smoothness / (gradient * np.maximum(np.abs(step) / spacing, STRUCTURE_FLOOR))
        for step in forward_differences(blurred)
    )
    right[:, -1] = 0
    down[-1] = 0
    return right, down


def estimate_illumination(value: Array) -> Array:
    """Solve (Id + Dx' Wx Dx + Dy' Wy Dy) I = value / 255 + 0.02 exactly, for value in 0-255."""
    # SciPy is slow to import and only the exact analysis needs it.
    from scipy import sparse
    from scipy.sparse.linalg import splu

    brightness = value.astype(np.float64) / WHITE + PEDESTAL
    blurred = cv2.GaussianBlur(
        brightness, (TEXTURE_TAPS, TEXTURE_TAPS), TEXTURE_SIGMA, borderType=cv2.BORDER_REPLICATE
    )
    right, down = smoothness_weights(brightness, blurred)
    size, width = brightness.size, brightness.shape[1]
    edge_weights = sparse.diags_array(right.ravel()[:-1], offsets=1, shape=(size, size)).tocsc()
    edge_weights += sparse.diags_array(
        down.ravel()[:-width], offsets=width, shape=(size, size)
    ).tocsc()
    edge_weights += edge_weights.T
    system = sparse.diags_array(1 + edge_weights.sum(axis=0)) - edge_weights
    # The system is symmetric and positive definite, so it needs no pivoting. Narrow panels
    # suit a five-point grid: they are faster and take less memory.
    factors = splu(
        system.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        panel_size=2,
        relax=1,
        options={"SymmetricMode": True},
    )
    return np.asarray(factors.solve(brightness.ravel())).reshape(brightness.shape)
