"""Removing passwords from text. Every error and printed line passes through here."""

import re
from typing import NoReturn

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
