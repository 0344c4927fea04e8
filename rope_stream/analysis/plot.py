"""The picture of how the method saw a clip."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from rope_stream.analysis.tracing import Steps, Tracer
from rope_stream.image.levels import IDENTITY, LEVELS, WHITE, Array
from rope_stream.media.frames.orientation import Orientation

BEFORE, AFTER, GIVEN, FOUND = "#6b7280", "#d97706", "#059669", "#2563eb"
TRACED_PERCENTILES = (10, 50, 90, 99)
INSIDE_MARGINS = (0.015, 0.0, 0.97, 1.0)
"""The layout would otherwise cut off the outermost labels."""
COLUMNS = 6
FAINTEST_PAIR = 1e-5


def draw_plot(
    name: str, tracer: Tracer, turned: Orientation, brightness: list[list[float]], format: str
) -> bytes:
    """`brightness` is the input's, and then the given output's if there is one."""
    is_video = len(tracer.times) > 1
    maps = ["light", "reflectance", "gains"]
    rows = [
        [name for name in names for _ in range(COLUMNS // len(names))]
        for names in (["frame", "enhanced"], maps, ["pairs", "levels", "curve"])
    ]
    if is_video:
        rows += [["brightness"] * COLUMNS, ["history"] * COLUMNS]
    heights = [1.2, 0.8, 1.0, 0.7, 0.7][: len(rows)]
    figure = Figure((14, 3.4 * sum(heights)), layout=ConstrainedLayoutEngine(rect=INSIDE_MARGINS))
    axes: dict[Any, Any] = figure.subplot_mosaic(rows, height_ratios=heights)  # type: ignore[arg-type]
    moment = f", at {tracer.steps.time_s:.2f} s" if is_video else ""
    figure.suptitle(name.encode(errors="replace").decode() + moment, parse_math=False)
    _draw_pictures(axes, tracer.steps, turned)
    _draw_histograms(axes, tracer.steps)
    _draw_curves(axes["curve"], tracer.steps)
    if is_video:
        _draw_time(axes["brightness"], axes["history"], tracer, brightness)
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # The font may lack a letter of the name.
        figure.savefig(file, format=format, dpi=100)
    return file.getvalue()


def _add_scale(image: Any, unit: str) -> None:
    image.figure.colorbar(image, cax=image.axes.inset_axes((1.02, 0, 0.03, 1)), label=unit)


def _draw_pictures(axes: dict[str, Any], steps: Steps, turned: Orientation) -> None:
    def show(key: str, title: str, pixels: Array, **style: Any) -> Any:
        axes[key].set(title=title, xticks=[], yticks=[])
        return axes[key].imshow(turned.turn(pixels), **style)

    for key, title, rgb in (
        ("frame", "Input", steps.rgb),
        ("enhanced", "Enhanced", steps.enhanced),
    ):
        show(key, title, rgb / np.iinfo(rgb.dtype).max)
    light = show(
        "light", "Illumination", steps.illumination * WHITE, cmap="inferno", norm=PowerNorm(0.5)
    )
    low, high = np.percentile(steps.reflectance, (2, 99.5))
    detail = show("reflectance", "Reflectance", steps.reflectance, cmap="gray", vmin=low, vmax=high)
    _add_scale(show("gains", "Gain", steps.gains, cmap="viridis"), "gain")
    _add_scale(light, "level")
    _add_scale(detail, "ln(value / illumination)")


def _draw_histograms(axes: dict[str, Any], steps: Steps) -> None:
    top = min(max(np.percentile(steps.value, 99.9) * 1.2, 16), WHITE)
    both_ways = (steps.pairs + steps.pairs.T) / (steps.pairs.max() or 1)
    image = axes["pairs"].imshow(both_ways, origin="lower", norm=LogNorm(FAINTEST_PAIR, 1))
    _add_scale(image, "weight")
    axes["pairs"].set(title="2D histogram", xlabel="level", ylabel="neighbour's level")
    axes["pairs"].set(xlim=(0, top), ylim=(0, top))

    pixels = np.bincount(steps.value.ravel(), minlength=LEVELS) / steps.value.size
    axes["levels"].stairs(pixels, fill=True, color=BEFORE, alpha=0.4, label="share of the pixels")
    axes["levels"].stairs(steps.histogram, color=FOUND, linewidth=1.5, label="ROPE's probability")
    axes["levels"].set(title="1D histograms", xlabel="level", xlim=(0, top))
    axes["levels"].legend()


def _draw_curves(axes: Any, steps: Steps) -> None:
    axes.plot(IDENTITY, ":", color=BEFORE, label="no change")
    axes.plot(steps.found, color=FOUND, label="before limits")
    axes.plot(steps.limited, color=AFTER, linewidth=2, label="after limits")
    axes.set(
        title="Tone curve", xlabel="level in", ylabel="level out", xlim=(0, WHITE), ylim=(0, 260)
    )
    axes.legend(loc="lower right")


def _draw_time(light: Any, history: Any, tracer: Tracer, brightness: list[list[float]]) -> None:
    light.plot(tracer.times, tracer.brightness, color=AFTER, label="enhanced")
    for values, colour, label in zip(
        brightness, (BEFORE, GIVEN), ("input", "output"), strict=False
    ):
        light.plot(tracer.times, values, color=colour, label=label)
    light.set_title("Brightness", loc="left")
    light.set(ylabel="mean level")
    curves = np.array(tracer.curves)
    for level in np.unique(np.percentile(tracer.steps.value, TRACED_PERCENTILES).astype(int))[::-1]:
        history.plot(tracer.times, curves[:, level], label=f"level {level}")
    history.set_title("The curve over time", loc="left")
    history.set(xlabel="seconds", ylabel="level out")
    for axes in (light, history):
        for number, cut in enumerate(tracer.cuts):
            axes.axvline(cut, color="#dc2626", linestyle="--", label=None if number else "cut")
        axes.set_xlim(tracer.times[0], tracer.times[-1])
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False)
