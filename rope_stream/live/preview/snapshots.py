"""Naming and saving a snapshot."""

from datetime import UTC, datetime
from pathlib import Path

from rope_stream.media.common.paths import exists, numbered_names
from rope_stream.media.output.destination import Destination


def name_snapshot() -> str:
    return f"rope-stream_{datetime.now(UTC):%Y%m%dT%H%M%SZ}.png"


def save_snapshot(png: bytes) -> Path:
    """In the working folder, under a name that is free."""
    path = next(name for name in numbered_names(Path(name_snapshot())) if not exists(name))
    with Destination(str(path), overwrite=False) as destination:
        destination.write(png)
        destination.publish()
    return path
