"""The built-in presets: defaults for the options, and the look that goes with them."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Look:
    """How far a preset departs from the paper. Slopes are output levels per input level."""

    min_slope: float
    """Lowest slope in highlights. Higher keeps lamps and timestamps from burning out."""
    max_slope: float
    """Highest slope, however clean the footage. Lower gives a softer picture."""
    max_output_noise: float
    """Noise and banding allowed in the output, in levels. Lower flattens the curve sooner."""
    dusk: tuple[float, float]
    """Mean levels between which the curve fades out, so that daylight is left alone."""


@dataclass(frozen=True)
class Preset:
    look: Look | None
    """None is the published method: no limits, colour cleaning or flicker cancelling."""
    options: dict[str, object] = field(default_factory=dict)
    """Where the preset differs from the defaults in `Settings`."""


PRESETS = {
    "auto": Preset(Look(min_slope=0.52, max_slope=20, max_output_noise=8, dusk=(72, 120))),
    "surveillance": Preset(Look(min_slope=0.35, max_slope=36, max_output_noise=14, dusk=(90, 140))),
    "webcam": Preset(
        Look(min_slope=0.7, max_slope=6, max_output_noise=4, dusk=(65, 120)), {"smoothing": 1.0}
    ),
    "paper": Preset(None, {"analysis": "exact", "smoothing": 0.0, "denoise": "off"}),
}
