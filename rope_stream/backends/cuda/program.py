"""The kernels' source, and the options that it is compiled with."""

import functools
from importlib.resources import files

from rope_stream.backends import geometry, interface, motion
from rope_stream.backends.cuda.printer import print_formulas
from rope_stream.image import levels, picture, transfer
from rope_stream.rope import illumination, reflectance

TILE = 32
"""The width of a block of threads: a warp, so that it reads one run of memory."""
BLOCK_HEIGHT = 8
NARROW_SAMPLE_BITS = 15

_BEFORE_FORMULAS = ("common", "samples")
_AFTER_FORMULAS = (
    "value",
    "survey",
    "pyramid",
    "filters",
    "motion",
    "illumination",
    "measure",
    "tiles",
    "render",
    "images",
)


@functools.cache
def read_source() -> str:
    folder = files("rope_stream.backends.cuda") / "kernels"
    before, after = (
        "".join(f'#line 1 "{n}.cu"\n{(folder / f"{n}.cu").read_text("utf-8")}' for n in names)
        for names in (_BEFORE_FORMULAS, _AFTER_FORMULAS)
    )
    return f'{before}#line 1 "formulas.py, as printed"\n{print_formulas()}{after}'


def compile_options(sample_bits: int = NARROW_SAMPLE_BITS) -> tuple[str, ...]:
    """The shared constants are -D macros, so that each is written once for all back ends."""
    numbers = {name: n for name, n in vars(geometry).items() if isinstance(n, int | float)} | {
        "TILE_REACH": len(geometry.TILE_TAPS) // 2,
        "U16_CENTRE": picture.U16_CENTRE,
        "U16_MAX": picture.U16_MAX,
        "GRADIENT_FLOOR": illumination.GRADIENT_FLOOR,
        "KNOTS": transfer.KNOTS,
        "KNOT_SCALE": transfer.KNOT_SCALE,
        "LOG_FLOOR": reflectance.LOG_FLOOR,
        "PEDESTAL": illumination.PEDESTAL,
        "PRODUCTS": motion.PRODUCTS,
        "SAMPLE_BITS": sample_bits,
        "STRUCTURE_FLOOR": illumination.STRUCTURE_FLOOR,
        "WEIGHT_SCALE": interface.WEIGHT_SCALE,
        "WHITE": levels.WHITE,
    }
    macros = (
        f"-D{name}={n}f" if type(n) is float else f"-D{name}={n}" for name, n in numbers.items()
    )
    # Without fused multiply-add, results round as in NumPy, and alike on every GPU.
    return ("--std=c++17", "--fmad=false", "-DNDEBUG", *macros)
