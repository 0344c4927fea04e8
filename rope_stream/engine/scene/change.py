"""How a frame differs from an earlier one. Cuts, lights and the curve's pace all go by this.

Everything is judged on the logarithm of luma, so a threshold means the same at any exposure.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rope_stream.engine.scene.stats import FrameStats, mean, quantile


@dataclass(frozen=True)
class ChangeTuning:
    noticeable: float = 0.15
    """The difference in log luma that makes a feature, or a change of one."""
    min_features: float = 0.15
    """The fraction of the picture that counts as features at least, so a lone lamp is no scene."""
    stirring: float = 0.03
    """The change in log luma at which a place may be moving. Lower wakes the motion search more."""
    lit_area: float = 0.15
    """The least fraction of the picture that a light falls on. Less hardly moves the curve."""
    codec_step: float = 1.5
    """Levels. Near black a codec's step is a large factor, but it is no light."""
    infrared_switch: float = 0.04
    """Losing or gaining this much colourfulness at once is a camera changing its mode."""


TUNING = ChangeTuning()


class Change(NamedTuple):
    """Changes of light are logarithms of a factor."""

    light: float = 0.0
    """That of most of the picture."""
    most_light: float = 0.0
    least_light: float = 0.0
    """Those of the parts that changed most, and least or the other way."""
    layout: float = 0.0
    """The fraction of the old picture's features that are gone."""
    stirring: float = 0.0
    """The fraction of the picture that changed even slightly, other than with the light."""
    newly_lit: float = 0.0
    """The fraction that grew noticeably brighter than the rest did."""
    is_infrared_switch: bool = False


def compare(old: FrameStats, new: FrameStats) -> Change:
    steps = new.log_luma - old.log_luma
    light = quantile(steps, 0.5)
    differences = np.abs(steps - light)
    moved = differences > TUNING.noticeable
    # Only the old features count, so that a headlight entering an empty corner is no cut.
    features = np.abs(old.log_luma - quantile(old.log_luma, 0.5)) > TUNING.noticeable
    layout = max(mean(moved & features) / max(mean(features), TUNING.min_features), mean(moved))

    is_clear = np.abs(new.small_luma - old.small_luma) > TUNING.codec_step
    ranked = np.sort(np.where(is_clear, steps, 0), axis=None)
    rank = int(TUNING.lit_area * ranked.size)
    least, most = sorted((float(ranked[rank]), float(ranked[-1 - rank])), key=abs)

    greyer, richer = sorted((old.colourfulness, new.colourfulness))
    is_infrared_switch = richer > TUNING.infrared_switch and greyer < richer / 5
    stirring, newly_lit = mean(differences > TUNING.stirring), mean(moved & (steps > light))
    return Change(light, most, least, layout, stirring, newly_lit, is_infrared_switch)
