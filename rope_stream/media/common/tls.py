"""Checking a server's certificate, or saying that it is not checked."""

import socket
import ssl
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import RunLog
from rope_stream.settings.groups import CameraOptions
from rope_stream.settings.idle import Idle, note_idle

PORTS = {"rtsps": 322, "rtmps": 443, "https": 443}
HANDSHAKE_S = 3.0


@dataclass(frozen=True)
class Trust:
    verifies: bool = True
    ca_file: str | None = None

    @classmethod
    def of(cls, camera: CameraOptions) -> Self:
        trust = cls(camera.tls_verify or bool(camera.ca_file), camera.ca_file)
        if trust.ca_file and sys.platform == "win32":
            raise SettingsError(
                "--ca-file does not work on Windows, where FFmpeg uses the system's certificates. "
                "Add it to the Trusted Root Certification Authorities instead."
            )
        try:
            if trust.ca_file:
                trust.make_context()
        except OSError as error:
            cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise SettingsError(f"Cannot use {trust.ca_file}: {cause}. Name a PEM file.") from None
        return trust

    @property
    def options(self) -> dict[str, str]:
        """Both are spelled out, as FFmpeg's defaults differ between its versions and builds."""
        ca_file = self.verifies and (self.ca_file or ssl.get_default_verify_paths().cafile)
        trusted = {"ca_file": str(Path(ca_file).absolute())} if ca_file else {}
        return {"tls_verify": str(int(self.verifies))} | trusted

    def make_context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=self.ca_file)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Cameras' certificates lack many fields.
        if not self.verifies:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context

    def note_if_unchecked(self, name: str, run_log: RunLog) -> None:
        uses_tls = name.partition(":")[0] in PORTS
        if not uses_tls:
            note_idle(self, run_log, Idle.NO_TLS, subject=name)
        elif not self.verifies:
            run_log.notice(
                f"The TLS certificate of {name} is not checked, so an impostor could get its "
                "password. --ca-file trusts one that a camera has signed itself."
            )

    def explain_refusal(self, name: str) -> str | None:
        """FFmpeg calls a bad certificate an I/O error, so the handshake is repeated here."""
        address = urlsplit(name)
        if not (self.verifies and address.scheme in PORTS and address.hostname):
            return None
        try:
            place = address.hostname, address.port or PORTS[address.scheme]
            with socket.create_connection(place, HANDSHAKE_S) as connection:
                self.make_context().wrap_socket(connection, server_hostname=place[0]).close()
        except ssl.SSLCertVerificationError as error:
            return (
                f"its TLS certificate is not trusted ({error.verify_message.rstrip('.')}). Give "
                "--ca-file its certificate, and use the name that it bears. --no-tls-verify "
                "accepts any"
            )
        except (OSError, ValueError):
            pass
        return None
