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
    exposure: float
    """The level that plain exposure gives the bright parts of a scene that is dark all over."""
    mid_grey: float
    """The level towards which tiles are drawn. Higher lifts dark regions further."""
    bright_pull: float
    """How far a tile that is brighter than that is drawn down. Higher shows more under lamps."""
    shadow_slope: float
    """Lowest slope in a tile's shadows. Higher shows more there, and looks harsher."""
    detail_gains: tuple[float, float]
    """Detail grows as brightness does, but by at least the first factor and at most the second."""
    dusk: tuple[float, float]
    """Typical luma levels between which the curve fades out, so that daylight is left alone."""


@dataclass(frozen=True)
class Preset:
    purpose: str
    look: Look | None
    """None is the published method: no limits, tiles, colour fading or flicker cancelling."""
    options: dict[str, object] = field(default_factory=dict)
    """Where the preset differs from the defaults in `Settings`."""


PRESETS = {
    "auto": Preset(
        "Any dark video. It leaves daylight nearly alone.",
        Look(
            min_slope=0.52,
            max_slope=26,
            max_output_noise=8,
            exposure=186,
            mid_grey=115,
            bright_pull=0.5,
            shadow_slope=3.0,
            detail_gains=(2.4, 4.6),
            dusk=(58, 95),
        ),
    ),
    "surveillance": Preset(
        "Seeing as much as possible, at the cost of a harsher picture.",
        Look(
            min_slope=0.4,
            max_slope=36,
            max_output_noise=14,
            exposure=215,
            mid_grey=120,
            bright_pull=0.85,
            shadow_slope=4.5,
            detail_gains=(4.5, 9),
            dusk=(68, 112),
        ),
    ),
    "webcam": Preset(
        "Natural faces in a dim room.",
        Look(
            min_slope=0.7,
            max_slope=6,
            max_output_noise=4,
            exposure=186,
            mid_grey=105,
            bright_pull=0.5,
            shadow_slope=2.0,
            detail_gains=(1.1, 3),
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
