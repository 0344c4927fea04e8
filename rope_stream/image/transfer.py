"""Levels for any transfer function: 255 is reference white, and the steps are those of SDR.

A dark HDR scene then looks dark to the limits, and the curve never reaches the highlights.
"""

import functools

import numpy as np

from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.image.picture import U16_BITS, Encoding, Transfer

DISPLAY_GAMMA = 2.4
REFERENCE_WHITE_NITS = 203
HLG_SYSTEM_GAMMA = 1.2

KNOTS = 64
KNOT_SCALE = (KNOTS - 1) / 256
"""The knots of a tile's gains lie closer in the shadows, where the gain changes fastest."""
TO_BT709 = {
    9: np.array(
        [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
    ),
    12: np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]]),
}
"""For linear light from BT.2020 and from Display P3, by their codes in ITU-T H.273."""
TO_BT709[11] = TO_BT709[12]  # DCI-P3 differs only in its white, to which the eye adapts.


def _pq_signal(light: Array) -> Array:
    """SMPTE ST 2084, for light as a fraction of reference white."""
    power = (light * REFERENCE_WHITE_NITS / 10_000) ** (2610 / 16384)
    ratio = (3424 / 4096 + 2413 / 128 * power) / (1 + 2392 / 128 * power)
    return np.where(light > 0, ratio ** (2523 / 32), 0)


def _hlg_signal(light: Array) -> Array:
    """ARIB STD-B67 on a 1000-nit display, for light as a fraction of reference white."""
    scene = (light * REFERENCE_WHITE_NITS / 1000) ** (1 / HLG_SYSTEM_GAMMA)
    upper = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    signal: Array = np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)
    return signal


def signal_of_light(light: Array, transfer: Transfer) -> Array:
    """An HDR signal from 0 to 1, for light as a fraction of reference white."""
    return _pq_signal(light) if transfer == "pq" else _hlg_signal(light)


@functools.cache
def signal_at_levels(transfer: Transfer) -> Curve:
    """The signal, on a scale of 0-255, that shows each level."""
    if transfer == "sdr":
        return IDENTITY
    return WHITE * signal_of_light((IDENTITY / WHITE) ** DISPLAY_GAMMA, transfer)


def to_levels(signal: Array, transfer: Transfer) -> Array:
    if transfer == "sdr":
        return signal
    levels: Array = np.interp(signal, signal_at_levels(transfer), IDENTITY).astype(np.float32)
    return levels


def curve_to_levels(curve: Curve, transfer: Transfer) -> Curve:
    """Convert a curve measured on an HDR signal to one over levels up to reference white."""
    if transfer == "sdr":
        return curve
    below_white = np.interp(signal_at_levels(transfer), IDENTITY, curve)
    if np.array_equal(curve, IDENTITY) or below_white[-1] < 1:
        return IDENTITY
    stretched: Curve = below_white * (WHITE / below_white[-1])
    return stretched


@functools.lru_cache(maxsize=16)
def _table_signals(encoding: Encoding, shift: int) -> tuple[Array, Array]:
    """The signal (0-255) that each entry of the gain LUT stands for, and its reciprocal."""
    step = (1 << shift) / encoding.u16_per_level
    signal = np.maximum(np.arange(1 << (U16_BITS - shift)) * step, step)
    return signal, (1 / signal).astype(np.float32)


def tabulate_gain_lut(curve: Curve, encoding: Encoding, shift: int) -> Array:
    """The gain LUT: T(A)/A - 1 for each A >> shift, with A in 16-bit units.

    Values above reference white get no gain.
    """
    knots = signal_at_levels(encoding.transfer)
    rises = np.interp(curve, IDENTITY, knots) - knots
    signal, per_signal = _table_signals(encoding, shift)
    gain_lut: Array = np.interp(signal, knots, rises, right=0).astype(np.float32) * per_signal
    return gain_lut


@functools.lru_cache(maxsize=16)
def _signal_at_knots(encoding: Encoding, count: int) -> Array:
    """Their roots, in 16-bit units, are evenly spread. Black, which has no gain, is left out."""
    roots = np.maximum(np.arange(count), 0.5) * (256 / (count - 1))
    return (roots**2 / encoding.u16_per_level).astype(np.float32)


@functools.lru_cache(maxsize=16)
def levels_at_knots(encoding: Encoding, count: int = KNOTS) -> Array:
    """A, at each place where a gain is kept."""
    return np.minimum(to_levels(_signal_at_knots(encoding, count), encoding.transfer), WHITE)


def tabulate_knot_gains(outputs: Array, encoding: Encoding) -> Array:
    """The gains, minus one, that turn `levels_at_knots` into these outputs on the last axis."""
    signal, shown = _signal_at_knots(encoding, KNOTS), signal_at_levels(encoding.transfer)
    if encoding.transfer != "sdr":
        outputs = np.interp(outputs, IDENTITY, shown)
    gains: Array = (outputs / signal - 1).astype(np.float32, copy=False)
    # From the last knot below reference white, so that nothing above white is changed.
    gains[..., np.searchsorted(signal, shown[-1]) - 1 :] = 0
    return gains
