"""What the user's name for an output stands for."""

from enum import Enum, auto
from typing import NamedTuple, Self

from rope_stream.media.common.addresses import is_address
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.paths import names_folder


class Kind(Enum):
    BESIDE_INPUT = auto()
    FILE = auto()
    FOLDER = auto()
    PIPE = auto()
    ADDRESS = auto()


class Output(NamedTuple):
    kind: Kind
    text: str = ""
    """As it was written, with any password."""

    @classmethod
    def parse(cls, text: str | None, source: str = "") -> Self:
        """With no name, what comes from a pipe goes to one."""
        if text == PIPE or (text is None and source == PIPE):
            return cls(Kind.PIPE, PIPE)
        if text is None:
            return cls(Kind.BESIDE_INPUT)
        if is_address(text):
            return cls(Kind.ADDRESS, text)
        return cls(Kind.FOLDER if names_folder(text) else Kind.FILE, text)

    @property
    def is_stream(self) -> bool:
        return self.kind in (Kind.PIPE, Kind.ADDRESS)

    @property
    def folder(self) -> str | None:
        return self.text if self.kind == Kind.FOLDER else None
