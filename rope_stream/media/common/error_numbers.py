"""FFmpeg's errors by Python's numbers and in words, on every system."""

import errno
import sys

import av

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
