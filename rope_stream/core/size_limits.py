"""Refusing work that would exhaust memory, before any is taken."""

from rope_stream.core.errors import InputError

MAX_VIDEO_PIXELS = 8192 * 8192
MAX_STILL_PIXELS = 160_000_000
EXACT_BYTES_PER_PIXEL = 1400
MAX_EXACT_PIXELS = 4096 * 2304
"""At 4K the solve takes minutes, and its matrix nears the limit of 32-bit indices."""


def check_size(name: object, width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise InputError(
            f"{name} is {width}x{height}, above the limit of {max_pixels // 10**6} megapixels. "
            "Scale it down first."
        )


def check_exact_analysis_fits(name: str, height: int, width: int) -> None:
    import psutil  # Imported late, so that a small still does not wait for it.

    needed = height * width * EXACT_BYTES_PER_PIXEL
    if height * width > MAX_EXACT_PIXELS or needed > psutil.virtual_memory().available:
        raise InputError(
            f"Exact analysis of {name}, at {width}x{height}, needs about {needed / 1e9:.0f} GB of "
            "memory, more than it can have. Use --analysis fast."
        )
