"""What differs between PyAV 18 and 19, and between the systems that it runs on."""

import errno
import sys
import warnings
from fractions import Fraction
from typing import Any

import av

_IS_PYAV_18 = av.__version__.startswith("18.")
CHECKS_TLS_UNASKED = not _IS_PYAV_18
KEEP_ODD_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if _IS_PYAV_18 else {}
"""Keywords of `av.open` that let tags which are not UTF-8 pass. PyAV 19 always does."""


def as_fraction(ratio: Any) -> Fraction | None:
    """None if it is unset. PyAV 19 gives a type of its own, which has few of Fraction's methods."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


def allow_unused_options() -> None:
    """PyAV 19 warns of an option that a format has no use for. Ours are meant for any format."""
    warnings.filterwarnings("ignore", r"The \w+ did not use these options", module="rope_stream")


WINDOWS_NETWORK_ERRORS = {
    100: (errno.EADDRINUSE, "Address already in use"),
    101: (errno.EADDRNOTAVAIL, "Cannot assign requested address"),
    106: (errno.ECONNABORTED, "Software caused connection abort"),
    107: (errno.ECONNREFUSED, "Connection refused"),
    108: (errno.ECONNRESET, "Connection reset by peer"),
    110: (errno.EHOSTUNREACH, "No route to host"),
    116: (errno.ENETDOWN, "Network is down"),
    118: (errno.ENETUNREACH, "Network is unreachable"),
    126: (errno.ENOTCONN, "Socket is not connected"),
    138: (errno.ETIMEDOUT, "Connection timed out"),
}
"""FFmpeg uses the C runtime's numbers there and has no words for them. Python uses Winsock's."""


def explain(error: av.FFmpegError) -> tuple[int, str]:
    """The number as the `errno` module has it, and its meaning."""
    number = error.errno or 0
    if sys.platform == "win32":
        for runtime_number, known in WINDOWS_NETWORK_ERRORS.items():
            if number in (runtime_number, known[0]):
                return known
    return number, error.strerror or "Unknown error"
