"""What can go wrong. Each message is one line with the cause and the remedy, and no password."""

import re
from typing import NoReturn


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


def advise_install(package: str) -> str:
    """After the README's install, a plain `pip install` would go to another environment."""
    return (
        f'Run pipx inject rope-stream "{package}", or in an environment of your own, '
        f'pip install "{package}"'
    )


def name_failure(source: object, error: RopeStreamError) -> str:
    """For a list of failures. An InputError names its file itself."""
    return str(error) if isinstance(error, InputError) else f"{source}: {error}"


def describe_failure(error: Exception) -> str:
    if isinstance(error, RopeStreamError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"A file cannot be read or written: {error.strerror}. Check the disk."
    return f"{type(error).__name__}: {first_line(error)}."


HIDDEN = "***"
# Up to the last @, since a password may hold anything, spaces and other @ included.
_CREDENTIALS = re.compile(r"(?is)([a-z]{3,}:/+[^/:]*:).*@")
_PARAMETER = re.compile(r"(?i)((?<![a-z])(?:password|passwd|pass|pwd|token|key|auth)=)[^\s&]+")


def redact(text: str) -> str:
    text = _CREDENTIALS.sub(rf"\1{HIDDEN}@", text)
    return _PARAMETER.sub(rf"\1{HIDDEN}", text) if "://" in text else text


def raise_alone(error: Exception) -> NoReturn:
    """Raise an error with no chained context.

    `from None` would only hide the context, and PyAV's errors hold the whole address, password
    included.
    """
    try:
        raise error from None
    finally:
        error.__context__ = None
