"""How a limit on a file's size is shared out."""

from typing import NamedTuple


class Budget(NamedTuple):
    video: int
    """The most bits a second."""
    buffer: int
    """The bits by which the encoder may run ahead of that."""
    audio: int | None
    """Bits a second for each sound track, or None if they are all copied."""
    scale: float = 1.0
    """Of the picture's sides."""
