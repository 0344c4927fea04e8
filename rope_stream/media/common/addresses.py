"""Network addresses: the form that FFmpeg needs, and the form that is safe to show."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from rope_stream.core.errors import SettingsError, redact

DEFAULT_PASSWORD_VARIABLE = "ROPE_STREAM_PASSWORD"
MARK_DIGITS = 6
"""Few enough that countless secrets share each mark."""

_SCHEME = re.compile(r"(?is)([a-z][a-z0-9+]+)://(.*)")
_USER = re.compile(r"(?s)([^/?#:]*)(?::(.*))?@(.*)")
_PLACE = re.compile(r"(?s)((?:\[[0-9A-Fa-f:.%\w]+\]|[\w.-]+)(?::\d{1,5})?)([/?].*)?")


@dataclass(frozen=True)
class Address:
    scheme: str
    name: str
    """Without the user, the password, the query or a stream key."""
    url: str = field(repr=False)
    mark: str = ""
    """Tells addresses of one name apart, and shows nothing. Empty if no part was left out."""


def is_address(name: str) -> bool:
    return bool(_SCHEME.fullmatch(name))


def parse_address(text: str, schemes: tuple[str, ...], password_env: str | None = None) -> Address:
    """The password runs to the last @, so it needs no escapes, though it may have them."""
    scheme, rest = text.strip().split("://", 1)
    if (scheme := scheme.lower()) not in schemes:
        raise SettingsError(f"{scheme}:// cannot be used here. Use {', '.join(schemes)} or a file.")
    credentials = ""
    if found := _USER.fullmatch(rest):
        user, written, rest = found.groups()
        password = _read_password(password_env) if written is None else unquote(written)
        credentials = quote(unquote(user), safe="")
        credentials += "@" if password is None else f":{quote(os.fsencode(password), safe='')}@"
    if not (place := _PLACE.fullmatch(rest)):
        raise SettingsError(
            f"The {scheme} address has no host that can be read. Write it as "
            f"{scheme}://HOST/PATH, with any USER:PASSWORD@ before the host."
        )
    host, path = place[1], (place[2] or "").partition("?")[0]
    if scheme.startswith("rtmp"):
        path = "/".join(path.split("/")[:2])
    name, url = redact(f"{scheme}://{host}{path}"), f"{scheme}://{credentials}{rest}"
    # Without the secrets that are known by name, so that a new password is the same camera.
    hidden = redact(f"://{(place[2] or '')[len(path) :]}").removeprefix("://")
    return Address(scheme, name, url, hidden and make_mark(hidden))


def make_mark(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:MARK_DIGITS]


def _read_password(variable: str | None) -> str | None:
    if variable and variable not in os.environ:
        # Not named, in case the password itself was written there by mistake.
        raise SettingsError(
            "The environment variable that password_env names is not set. Set it to the password."
        )
    return os.environ.get(variable or DEFAULT_PASSWORD_VARIABLE)
