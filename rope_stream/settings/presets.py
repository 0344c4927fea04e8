"""The built-in presets: defaults for the options, and the look that goes with them."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Look:
    """How far a preset departs from the paper. Slopes are output levels per input level."""

    min_slope: float
    """Lowest slope at the levels in use. Higher keeps lamps and timestamps from burning out."""
    max_slope: float
    """Highest slope, however clean the footage. Lower gives a softer picture."""
    max_output_noise: float
    """Noise and banding allowed in the output, in levels. Lower flattens the curve sooner."""
    exposure: float
    """The level that plain exposure gives the bright parts of a scene that is dark all over."""
    ceiling: float
    """The level at which the light levels off. Lower leaves more room for what it falls on."""
    texture_slope: float
    """Lowest slope of texture, however well lit. Higher shows more, and looks harsher."""
    dusk: tuple[float, float]
    """Typical luma levels between which the curve fades out, so that daylight is left alone."""


@dataclass(frozen=True)
class Preset:
    purpose: str
    look: Look | None
    """None is the published method: no limits, local light, colour fading or deflicker."""
    options: dict[str, object] = field(default_factory=dict)
    """Where the preset differs from the defaults in `Settings`."""


PRESETS = {
    "auto": Preset(
        "Any dark video. It leaves daylight nearly alone.",
        Look(
            min_slope=0.52,
            max_slope=26,
            max_output_noise=9,
            exposure=173,
            ceiling=170,
            texture_slope=4.1,
            dusk=(46, 102),
        ),
    ),
    "surveillance": Preset(
        "Seeing as much as possible, at the cost of a harsher picture.",
        Look(
            min_slope=0.36,
            max_slope=36,
            max_output_noise=16,
            exposure=215,
            ceiling=160,
            texture_slope=6,
            dusk=(68, 116),
        ),
    ),
    "webcam": Preset(
        "Natural faces in a dim room.",
        Look(
            min_slope=0.7,
            max_slope=6,
            max_output_noise=4,
            exposure=175,
            ceiling=175,
            texture_slope=1.3,
            dusk=(46, 95),
        ),
        {"smoothing": 1.0},
    ),
    "paper": Preset(
        "The published method alone, for research. Slow and grainy.",
        None,
        {"analysis": "exact", "smoothing": 0.0, "denoise": "off", "local": 0.0},
    ),
}
