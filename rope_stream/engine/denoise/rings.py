"""Filling the dark rings that a codec leaves beside lights, up to the shadows around them."""

from dataclasses import dataclass

import numpy as np

from rope_stream.backends.formulas import Rings
from rope_stream.image.picture import Encoding
from rope_stream.image.transfer import signal_at_levels


@dataclass(frozen=True)
class RingTuning:
    """In levels. See `Rings`."""

    light: tuple[int, int] = (25, 50)
    shadow: tuple[int, int] = (20, 40)


TUNING = RingTuning()


def plan_rings(encoding: Encoding) -> Rings:
    shown = signal_at_levels(encoding.transfer) * encoding.u16_per_level
    bounds = shown.take([*TUNING.light, *TUNING.shadow])
    return Rings(*np.array([encoding.black, *bounds], np.float32))
