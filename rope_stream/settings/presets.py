"""The built-in presets: defaults for the options, and the look that goes with them."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Look:
    """How far a preset departs from the paper. Slopes are output levels per input level."""

    least_slope: float
    """Fights burnt-out highlights and timestamps. Above 0."""
    most_slope: float
    """Fights harsh contrast, however clean the footage."""
    most_grain: float
    """Fights noise and banding: the levels of either that the curve may leave in the output."""
    dusk: tuple[float, float]
    """The mean levels between which the curve fades out, to leave daylight alone."""


@dataclass(frozen=True)
class Preset:
    look: Look | None
    """None is the published method: no limits, colour cleaning or flicker cancelling."""
    options: dict[str, object] = field(default_factory=dict)
    """Where the preset differs from the defaults in `Settings`."""


PRESETS = {
    "auto": Preset(Look(least_slope=0.52, most_slope=20, most_grain=8, dusk=(72, 120))),
    "surveillance": Preset(Look(least_slope=0.35, most_slope=36, most_grain=14, dusk=(90, 140))),
    "webcam": Preset(
        Look(least_slope=0.7, most_slope=6, most_grain=4, dusk=(65, 120)), {"smoothing": 1.0}
    ),
    "paper": Preset(None, {"analysis": "exact", "smoothing": 0.0, "denoise": "off"}),
}
