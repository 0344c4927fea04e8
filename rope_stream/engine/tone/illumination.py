"""Lighting the scene, and not the pixel.

A picture is illumination times reflectance. The curve maps the illumination, and each pixel gets
that gain, so shading and texture survive wherever the curve is flat. The back end finds the
illumination. The tables here say how, and what is to become of each level under it.
"""

import functools
from dataclasses import dataclass

import numpy as np

from rope_stream.backends.elementwise import elementwise
from rope_stream.backends.formulas import Floats
from rope_stream.backends.geometry import BINS, SAMPLE_WEIGHT, TILE_SAMPLES, TILE_TAPS
from rope_stream.engine.tone.curves import look_up
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.image.picture import Encoding
from rope_stream.image.transfer import levels_at_knots


@dataclass(frozen=True)
class IlluminationTuning:
    offset: float = 6.0
    """Levels added before the logarithm, so that steps near black are no edges of the light."""
    brighter_reach: float = 1.75
    """How much brighter, in log level, a neighbour may be and still share a pixel's light."""
    darker_reach: float = 0.32
    """How much darker it may be.

    With equal reaches, a subject on black gets a bright outline, and a small face is burnt.
    """
    own_weight: float = 0.002
    """A pixel's own level counts as this fraction of its surroundings. Higher flattens specks."""
    texture: tuple[float, float] = (0.4, 0.4)
    """Steps of log level well under these, down and up, get extra contrast. Higher draws halos."""
    max_extra: float = 2.6
    """The most extra contrast, as a multiple of what the gain gives."""
    knee: float = 205.0
    """The output above which a pixel's gain eases off, so that only white becomes white."""
    lift: float = 0.142
    """How far dim light is drawn towards mid grey. Higher is more even, and foggier."""
    white_over_typical: float = 1.27
    """The ceiling is at least this times the output of the scene's upper quartile.

    So an evenly lit scene keeps its whites, and only a pool of light in a darker one is held down.
    """


TUNING = IlluminationTuning()
LIGHTS = 48
"""The rows of the table of gains. Their logarithms are evenly spread."""
MID_GREY, DEEP_SHADOW = 145, 30
"""Output levels."""
CEILING_SHARPNESS = 10
NEAR_WHITE = (IDENTITY / WHITE) ** 6
"""How far the ceiling has risen to white, at each level."""
_BELOW, _ABOVE = ((IDENTITY + step).clip(0, WHITE).astype(np.intp) for step in (-1, 1))
_PER_STEP = (1 / (_ABOVE - _BELOW)).astype(np.float32)
"""For the slope at each level. `np.gradient` takes ten times as long."""


def _to_log(levels: Array) -> Array:
    logarithm: Array = np.log1p(levels / np.float32(TUNING.offset))
    return logarithm


@functools.lru_cache(maxsize=16)
def plan_likeness(encoding: Encoding) -> Array:
    """See `ToneMap.likeness`."""
    bins, own = (
        _to_log(levels_at_knots(encoding, BINS))[:, None],
        _to_log(levels_at_knots(encoding)),
    )
    reach = np.where(bins > own, TUNING.brighter_reach, TUNING.darker_reach)
    all_counts = SAMPLE_WEIGHT * (TILE_SAMPLES * sum(TILE_TAPS)) ** 2
    weights = np.exp(-0.5 * ((bins - own) / reach) ** 2) / all_counts
    weights = np.vstack([weights, np.full_like(own, TUNING.own_weight)])
    rows = np.vstack([bins + 0 * own, own]) * ((LIGHTS - 1) / _to_log(IDENTITY[-1]))
    return np.array([weights, weights * rows], np.float32)


def fit_to_illumination(
    curve: Curve, upper_quartile: float, ceiling: float, content: float
) -> Curve:
    """ROPE's curve spends the whole range. For illumination, it must leave room for reflectance.

    `upper_quartile` is the level that three quarters of the scene lie below. `content` is 0
    for shadows with nothing in them, which would only turn to fog, and 1 for a scene.
    """
    ceiling = min(max(ceiling, TUNING.white_over_typical * curve[round(upper_quartile)]), WHITE)
    lit_weight = np.minimum(curve / DEEP_SHADOW, 1) ** 4
    curve = curve + TUNING.lift * content * lit_weight * np.maximum(MID_GREY - curve, 0)
    highest = ceiling + (WHITE - ceiling) * NEAR_WHITE
    eased = curve / (1 + (curve / highest) ** CEILING_SHARPNESS) ** (1 / CEILING_SHARPNESS)
    # Easing alone would end below white.
    eased += (WHITE - eased[-1]) * NEAR_WHITE
    kept: Curve = np.maximum(eased, np.minimum(curve, IDENTITY))
    return kept


@functools.lru_cache(maxsize=16)
def _plan_table(encoding: Encoding) -> tuple[Array, ...]:
    """Planes of the table's shape: each row's illumination, each column's level, the texture
    between the two, and that between the illumination and white.
    """
    logs = np.linspace(0, _to_log(IDENTITY[-1]), LIGHTS, dtype=np.float32)[:, None]
    lights = (TUNING.offset * np.expm1(logs)).clip(0.05, WHITE)
    levels = np.append(levels_at_knots(encoding), np.float32(WHITE))
    steps = _to_log(levels) - logs
    limits = np.where(steps < 0, *TUNING.texture).astype(np.float32)
    texture = limits * np.tanh(steps / limits)
    planes = np.broadcast_arrays(lights, levels[:-1], texture[:, :-1], texture[:, -1:])
    return tuple(np.array(planes, np.float32))


def _exp(x: Floats) -> Floats:
    """Padé's approximation, which compiles. Up to ±1 it errs by less than a hundred-thousandth."""
    even, odd = 120 + 12 * x * x, x * (60 + x * x)
    return (even + odd) / (even - odd)


@elementwise(results=1)
def _find_outputs(
    lights: Floats, levels: Floats, textures: Floats, tables: Floats, settings: Floats
) -> list[Floats]:
    (curve, slopes), (local, min_slope, max_extra) = tables, settings
    shown = look_up(curve, lights)
    gains = shown / lights
    # Where the curve is steeper than its gain, as it is in haze, the picture lacks contrast.
    wanted = min_slope + np.maximum(look_up(slopes, lights) - gains, 0)
    extra = np.minimum(np.maximum(wanted / np.maximum(gains, 1) - 1, 0), max_extra)
    lit, white = (
        levels * gains * _exp(extra * textures[0]),
        WHITE * gains * _exp(extra * textures[1]),
    )
    # A hyperbola leaves the knee at its own slope, and reaches white where the input does.
    knee = np.minimum(np.maximum(shown, TUNING.knee), WHITE - 0.01)
    over = np.maximum(lit - knee, 0)
    easing = 1 / (WHITE - knee) - 1 / np.maximum(white - knee, 0.01)
    outputs, plain = lit - over + over / (1 + over * np.maximum(easing, 0)), look_up(curve, levels)
    # No deep shadow comes out darker than it went in, unless the curve itself asks for that.
    outputs = np.maximum(outputs, np.minimum(np.minimum(plain, levels), DEEP_SHADOW))
    return [plain + local * (outputs - plain)]


def find_outputs(curve: Curve, local: float, min_slope: float, encoding: Encoding) -> Array:
    """The output level for each row and column of `ToneMap.gain_lut`.

    Texture grows by the light's gain, and by `min_slope` at least. With `local` at 0, each pixel
    is its own illumination.
    """
    lights, levels, *textures = _plan_table(encoding)
    table = curve.astype(np.float32)
    slopes = (table.take(_ABOVE) - table.take(_BELOW)) * _PER_STEP
    settings = float(local), float(min_slope), float(TUNING.max_extra)
    outputs: Array = _find_outputs(lights, levels, tuple(textures), (table, slopes), settings)[0]
    return outputs
