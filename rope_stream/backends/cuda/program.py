"""The kernels' source, and the options that it is compiled with."""

from importlib.resources import files

from rope_stream.backends import constants
from rope_stream.image import levels, picture, transfer
from rope_stream.rope import illumination, reflectance

TILE = 32
"""The width of a block of threads: a warp, so that it reads one run of memory."""
BLOCK_HEIGHT = 8

_PARTS = (
    "common",
    "value",
    "planes",
    "temporal",
    "spatial",
    "colour",
    "illumination",
    "measure",
    "apply",
    "images",
)


def read_source() -> str:
    folder = files("rope_stream.backends.cuda") / "kernels"
    return "".join(
        f'#line 1 "{part}.cu"\n{(folder / f"{part}.cu").read_text("utf-8")}' for part in _PARTS
    )


def define_constants() -> tuple[str, ...]:
    """The shared constants as -D macros, so that each is written once for all back ends."""
    numbers = {name: n for name, n in vars(constants).items() if isinstance(n, int | float)} | {
        "U16_CENTRE": picture.U16_CENTRE,
        "U16_MAX": picture.U16_MAX,
        "GRADIENT_FLOOR": illumination.GRADIENT_FLOOR,
        "KNOTS": transfer.KNOTS,
        "KNOT_SCALE": transfer.KNOT_SCALE,
        "LOG_FLOOR": reflectance.LOG_FLOOR,
        "PEDESTAL": illumination.PEDESTAL,
        "STRUCTURE_FLOOR": illumination.STRUCTURE_FLOOR,
        "TILE": TILE,
        "WHITE": levels.WHITE,
    }
    return tuple(f"-D{name}={n}{'f' * isinstance(n, float)}" for name, n in numbers.items())


def compile_options() -> tuple[str, ...]:
    # Without fused multiply-add, results round as in NumPy, and alike on every GPU.
    return ("--std=c++17", "--fmad=false", "-DNDEBUG", *define_constants())
