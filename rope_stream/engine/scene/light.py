"""Sudden changes of light within a shot: flashes, blinking lamps, a switch, infrared.

The first frame of one cannot tell whether it will last. So the look is held, which lets the light
show where it falls, and is changed only once the light has stayed.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from rope_stream.engine.scene.change import Change, compare
from rope_stream.engine.scene.stats import FrameStats, ema_alpha, smoothstep


@dataclass(frozen=True)
class LightTuning:
    step: float = 0.3
    """The least change of log luma between two frames. Less is flicker, and is cancelled."""
    one_sided: float = 0.3
    """Motion brightens and darkens alike. A light does the opposite by under this fraction."""
    pan: tuple[float, float] = (0.3, 0.5)
    """The fraction of the picture that stirs, from a passing light to a moving camera."""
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


def is_light(change: Change, strength: float = 1.0) -> bool:
    """Whether it is a sudden light of at least that multiple of the usual least step."""
    step = strength * TUNING.step
    most, least = change.most_light, change.least_light
    return (abs(most) > step and least / most > -TUNING.one_sided) or change.is_infrared_switch


class Light:
    """Follows one shot."""

    def __init__(self) -> None:
        self.phase = Phase.STEADY
        self.is_everywhere = True
        """Whether the last light leaves no large part of the picture as it was."""
        self.moving_area = 0.0
        """The fraction of a still picture that a small light, such as a headlight, newly covers."""
        self._last: FrameStats | None = None
        self._before: FrameStats | None = None
        """The last frame before the light, for as long as that has not gone again."""
        self._since_first_step_s = self._since_last_step_s = 0.0

    def update(self, stats: FrameStats, change: Change, elapsed_s: float) -> None:
        """`change` is from the last frame to this one."""
        last, self._last = self._last, stats
        self._since_first_step_s += elapsed_s
        self._since_last_step_s += elapsed_s
        # Under a pan everything stirs, and the curve has to keep up.
        area = change.newly_lit * (1 - smoothstep(change.stirring, *TUNING.pan))
        self.moving_area = max(area, self.moving_area * math.exp(-elapsed_s / TUNING.lasting_s))
        if last and is_light(change):
            if not self._before:
                self._before, self._since_first_step_s = last, 0.0
            self.phase, self._since_last_step_s = Phase.PASSING, 0.0
        elif self.phase == Phase.PASSING and not self._before:
            self.phase = Phase.STEADY
        elif self.phase == Phase.PASSING and self._since_last_step_s >= TUNING.lasting_s:
            self.phase, self._before, self._since_last_step_s = Phase.SETTLING, None, 0.0
        elif self.phase == Phase.SETTLING and self._since_last_step_s >= TUNING.settling_s:
            self.phase = Phase.STEADY
        if self._before:
            so_far = compare(self._before, stats)
            self.is_everywhere = so_far.least_light > so_far.most_light / 2
            if not is_light(so_far, 0.5):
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
