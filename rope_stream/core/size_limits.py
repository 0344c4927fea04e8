"""Refusing work that would exhaust memory, before any is taken."""

from rope_stream.core.errors import InputError

MOST_VIDEO_PIXELS = 8192 * 8192
MOST_STILL_PIXELS = 160_000_000
EXACT_BYTES_PER_PIXEL = 1400
MOST_EXACT_PIXELS = 4096 * 2304
"""4K takes minutes, and its factors are nearing the reach of the solver's 32-bit indices."""


def check_size(name: object, width: int, height: int, most_pixels: int) -> None:
    if width * height > most_pixels:
        raise InputError(
            f"{name} is {width}x{height}, above the limit of {most_pixels // 10**6} megapixels. "
            "Scale it down first."
        )


def check_exact_analysis_fits(height: int, width: int) -> None:
    import psutil  # Here, since a small still should not wait for it.

    needed = height * width * EXACT_BYTES_PER_PIXEL
    if height * width > MOST_EXACT_PIXELS or needed > psutil.virtual_memory().available:
        raise InputError(
            f"Exact analysis of a {width}x{height} picture needs about {needed / 1e9:.0f} GB of "
            "memory, more than it can have. Use --analysis fast."
        )
