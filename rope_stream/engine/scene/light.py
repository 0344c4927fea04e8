"""Sudden changes of light within a shot: flashes, blinking lamps, a switch, infrared.

The first frame of one cannot tell whether it will last. So the look is held, which lets the light
show where it falls, and is changed only once the light has stayed.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from rope_stream.engine.scene.cuts import is_infrared_switch
from rope_stream.engine.scene.stats import FrameStats, ema_alpha


@dataclass(frozen=True)
class LightTuning:
    offset: float = 6.0
    """Levels added before the logarithm, so that a codec's step near black is no light."""
    step: float = 0.25
    """The least change of log luma between two frames. Less is flicker, and is cancelled."""
    area: float = 0.15
    """The least fraction of the picture. Smaller lights hardly move the curves."""
    one_sided: float = 0.3
    """Motion brightens and darkens alike. A light does the opposite by under this fraction."""
    lasting_s: float = 0.6
    """A light that stays this long is followed. A turn signal is on for up to half a second."""
    settling_s: float = 0.4
    """Then the look takes this long to catch up."""


TUNING = LightTuning()
TIME_CONSTANTS = 4
"""In `settling_s`. They leave 2% of the way."""


class Phase(Enum):
    STEADY = auto()
    PASSING = auto()
    SETTLING = auto()


def _differs(old: FrameStats, new: FrameStats, step: float) -> bool:
    steps = np.log((new.small_luma + TUNING.offset) / (old.small_luma + TUNING.offset)).ravel()
    steps.sort()
    rank = int(TUNING.area * steps.size)
    weaker, stronger = sorted((float(steps[rank]), float(steps[-1 - rank])), key=abs)
    is_light = abs(stronger) > step and weaker / stronger > -TUNING.one_sided
    return is_light or is_infrared_switch(old, new)


class Light:
    """Follows one shot."""

    def __init__(self) -> None:
        self.phase = Phase.STEADY
        self._last: FrameStats | None = None
        self._before: FrameStats | None = None
        """The last frame before the light, for as long as that has not gone again."""
        self._since_first_step_s = self._since_last_step_s = 0.0

    def update(self, stats: FrameStats, elapsed_s: float) -> None:
        last, self._last = self._last, stats
        self._since_first_step_s += elapsed_s
        self._since_last_step_s += elapsed_s
        if last and _differs(last, stats, TUNING.step):
            if not self._before:
                self._before, self._since_first_step_s = last, 0.0
            self.phase, self._since_last_step_s = Phase.PASSING, 0.0
        elif self.phase == Phase.PASSING and not self._before:
            self.phase = Phase.STEADY
        elif self.phase == Phase.PASSING and self._since_last_step_s >= TUNING.lasting_s:
            self.phase, self._before, self._since_last_step_s = Phase.SETTLING, None, 0.0
        elif self.phase == Phase.SETTLING and self._since_last_step_s >= TUNING.settling_s:
            self.phase = Phase.STEADY
        if self._before and not _differs(self._before, stats, TUNING.step / 2):
            self._before = None

    def weigh(self, elapsed_s: float, time_constant_s: float) -> float:
        """This frame's weight in an average that has that time constant in steady light."""
        if self.phase == Phase.SETTLING:
            return ema_alpha(elapsed_s, min(time_constant_s, TUNING.settling_s / TIME_CONSTANTS))
        # Under a strobe that never rests, the scene must still be followed.
        is_held = self.phase == Phase.PASSING and self._since_first_step_s < TUNING.lasting_s
        return 0.0 if is_held else ema_alpha(elapsed_s, time_constant_s)

    def forget(self) -> None:
        """The next frame cannot be compared with earlier ones."""
        self._last = self._before = None
