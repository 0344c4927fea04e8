"""What can go wrong. Each message is one line that gives the cause and the remedy."""

from rope_stream.core.redaction import redact


class RopeStreamError(Exception):
    """The base of every error that the package raises on purpose."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class SettingsError(RopeStreamError, ValueError):
    """An option or a config file is wrong."""


class InputError(RopeStreamError, ValueError):
    """A file, frame or array cannot be enhanced."""


class PasswordError(InputError):
    """A server refused the password. Trying again could lock the account."""


class OutputError(RopeStreamError):
    """The result cannot be written."""


class BackendError(RopeStreamError):
    """The back end that was asked for cannot run here."""


class GpuMemoryError(BackendError):
    """The picture does not fit on the GPU."""


class CompilingError(BackendError):
    """Numba loads, but fails on our kernels."""


def first_line(error: BaseException) -> str:
    """Another library's error, short enough to quote in one of ours."""
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def describe_failure(error: Exception) -> str:
    if isinstance(error, RopeStreamError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"A file cannot be read or written: {error.strerror}. Check the disk."
    return f"{type(error).__name__}: {first_line(error)}."
