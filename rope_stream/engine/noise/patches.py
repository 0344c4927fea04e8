"""A frame's patches, and how their energy is shared among the bands of the denoiser's pyramid."""

import functools
from collections.abc import Sequence

import numpy as np

from rope_stream.backends.geometry import BANDS
from rope_stream.backends.sampling import PATCH
from rope_stream.image.levels import WHITE, Array
from rope_stream.image.picture import Encoding

WHITE_SPECTRUM = np.array([0.857, 0.069, 0.013, 0.0032, 0.0008])
"""The variance of each band of white noise of variance 1."""
DETAIL_BANDS = BANDS - 1
"""The last band is the brightness itself, and is wider than a patch."""


@functools.cache
def _plan_waves() -> Array:
    """The cosine transform along one side of a patch, with a wave in each row."""
    index = np.arange(PATCH)
    waves = np.cos(np.outer(index, index + 0.5) * np.pi / PATCH)
    return np.asarray(waves / np.linalg.norm(waves, axis=1, keepdims=True), np.float32)


@functools.cache
def plan_band_weights() -> Array:
    """For each pair of waves and each band of detail, how much of the pair's energy it holds."""
    frequencies, passed, weights = np.arange(PATCH) * np.pi / PATCH, np.ones((PATCH, PATCH)), []
    for band in range(DETAIL_BANDS):
        halving = np.cos(frequencies * 2**band / 2) ** 3  # The response of weights 1, 3, 3 and 1.
        kept = np.outer(halving, halving)
        energies = (passed * (1 - kept**2)) ** 2
        weights.append(energies.ravel() * (WHITE_SPECTRUM[band] / energies.sum()))
        passed = passed * kept
    return np.array(weights, np.float32).T.copy()


def to_levels(codes: Sequence[Array], encoding: Encoding) -> Array:
    """The survey's patches as one array. Luma counts from black; chroma's zero does not matter."""
    patches = np.array(codes, np.float32)
    patches[0] = encoding.to_signal(patches[0])
    patches[1:] *= (1 << encoding.shift) * WHITE / encoding.chroma_span
    return patches


def measure_bands(patches: Array) -> Array:
    """Each patch's energy in each band of detail, in place of its two last axes."""
    waves = _plan_waves()
    # A row of patches at a time. A larger product would wake BLAS's threads, which then spin.
    across = patches.reshape(*patches.shape[:2], -1, PATCH) @ waves.T
    amplitudes = waves @ across.reshape(patches.shape)
    energies: Array = np.square(amplitudes).reshape(*patches.shape[:-2], -1) @ plan_band_weights()
    return energies
