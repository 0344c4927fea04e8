"""A curve for each tile: ROPE's slopes there, at a brightness that follows the frame's curve."""

from dataclasses import dataclass

import numpy as np

from rope_stream.engine.scene.stats import LOG_OFFSET, smoothstep
from rope_stream.engine.tone.limits import blur_slopes, find_presence, level_at
from rope_stream.engine.tone.regions import Regions
from rope_stream.image.levels import IDENTITY, WHITE, Array, Curve
from rope_stream.settings.presets import Look

LEVELS_ABOVE_BLACK = IDENTITY[1:]


@dataclass(frozen=True)
class LocalTuning:
    own_fraction: float = 0.6
    """The part of a tile's slopes that comes from its own histogram. The rest is the frame's."""
    frame_headroom: float = 1.4
    """A tile may always be this many times as steep as the frame's curve."""
    max_contrast: float = 1.2
    """Otherwise its own slope is at most this times its gain. Higher looks harsher."""
    min_contrast: float = 0.9
    """The least slope around a tile's key, as a fraction of its gain. Lower looks hazier."""
    lit_levels: tuple[float, ...] = (55, 75, 100, 145, 255)
    lit_slopes: tuple[float, ...] = (2.0, 2.0, 1.05, 1.42)
    """The least slopes at those levels, where a tile holds them. The first is the preset's."""
    dark_pull: float = 0.33
    """How far a dark tile moves from what the frame's curve gives towards mid grey."""
    empty_contrast: tuple[float, float] = (0.1, 0.6)
    """Mean steps between neighbours, in levels, below which a tile is empty and is not lifted."""
    uneven_light: tuple[float, float] = (0.2, 0.9)
    """The log ratio of the brightest tile to the darkest, over which tiles start to matter."""
    lamp_level: tuple[float, float] = (87.0, 174.0)
    lit_key: tuple[float, float] = (28.0, 50.0)
    """The same for the brightest and the typical level. Below both, one curve has range enough."""
    min_slope: float = 0.1
    """At any level, so that nothing that appears there later is wholly flat."""
    min_gain: float = 0.9
    """A tile's key may be darkened to this fraction, to make room for contrast above it."""
    stiffness: float = 0.004
    """The area at a level beyond which its slope resists being changed to fit the brightness."""


TUNING = LocalTuning()
BISECTIONS = 9
MAX_STRETCH = 12.0
"""The logarithm of the largest factor that the bisection tries."""


def find_keys(areas: Array) -> Array:
    """Each region's typical level: the geometric mean, which a lamp hardly moves."""
    keys: Array = np.exp(areas @ np.log(IDENTITY + LOG_OFFSET)) - LOG_OFFSET
    return keys.clip(1, WHITE - 1)


def measure_unevenness(regions: Regions) -> float:
    """0 where one curve serves the whole picture, and 1 where the light calls for tiles."""
    frame_key, *keys = find_keys(regions.areas)
    spread = np.log((max(keys) + LOG_OFFSET) / (np.quantile(keys, 0.1) + LOG_OFFSET))
    has_lamps = smoothstep(level_at(regions.areas[0], 0.998), *TUNING.lamp_level)
    is_lit = smoothstep(frame_key, *TUNING.lit_key)
    return smoothstep(spread, *TUNING.uneven_light) * max(has_lamps, is_lit)


def _fit_sums(
    slopes: Array, bounds: tuple[Array, float], elasticity: Array, is_shadow: Array, anchors: Array
) -> Array:
    """Stretch the slopes below each key to reach its anchor, and those above to reach white."""
    slopes, least = slopes.astype(np.float32), bounds[0].astype(np.float32)
    sides = np.array([is_shadow, 1 - is_shadow], np.float32)
    wanted = np.array([anchors, WHITE - anchors], np.float32)
    stretch = np.zeros((*wanted.shape, 1), np.float32)
    for step in MAX_STRETCH / 2 ** np.arange(1, BISECTIONS + 1, dtype=np.float32):
        fitted: Array = (slopes * np.exp(elasticity * (stretch * sides).sum(axis=0))).clip(
            least, bounds[1]
        )
        stretch += step * np.sign(wanted - (fitted * sides).sum(axis=2))[..., None]
    return fitted


def find_tile_curves(regions: Regions, frame: Curve, look: Look, max_slope: float) -> Array:
    """A row for each tile, given the frame's limited curve."""
    tuning, areas, presence = TUNING, regions.areas[1:], find_presence(regions.coverage[1:])
    keys, frame_slopes = find_keys(areas), np.diff(frame)
    anchors = np.interp(keys, IDENTITY, frame)
    content = np.interp(regions.contrasts[1:], tuning.empty_contrast, (0, 1))
    rises = look.mid_grey - anchors
    anchors += np.where(rises > 0, tuning.dark_pull * content, look.bright_pull) * rises
    gains = (anchors / keys).clip(1, max_slope)[:, None]

    steepest = np.maximum(tuning.max_contrast * gains, tuning.frame_headroom * frame_slopes)
    own = np.minimum(blur_slopes(WHITE * regions.histograms[1:, 1:]), steepest)
    lit = np.interp(LEVELS_ABOVE_BLACK, tuning.lit_levels, (look.shadow_slope, *tuning.lit_slopes))
    # Well above a tile's key, the least slope falls from its gain to that of the lit levels.
    near_key = np.minimum(keys[:, None] / LEVELS_ABOVE_BLACK, 1)
    least = np.maximum(
        np.maximum(tuning.min_contrast * gains * near_key, lit) * presence, tuning.min_slope
    )
    slopes = np.maximum(frame_slopes + tuning.own_fraction * (own - frame_slopes), least)

    is_shadow = (keys[:, None] - IDENTITY[:-1]).clip(0, 1)
    anchors = np.maximum(
        np.minimum(anchors, WHITE - (least * (1 - is_shadow)).sum(axis=1)), keys * tuning.min_gain
    )
    elasticity = 1 / (1 + blur_slopes(areas[:, 1:]) / tuning.stiffness) ** 0.5
    slopes = blur_slopes(_fit_sums(slopes, (least, max_slope), elasticity, is_shadow, anchors))
    curves = np.pad(np.cumsum(slopes, axis=1, dtype=float), ((0, 0), (1, 0)))
    scaled: Array = curves * (WHITE / curves[:, -1:])
    return scaled
