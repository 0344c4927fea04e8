"""What a run did."""

from dataclasses import asdict, dataclass
from typing import Any

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Summary:
    input: str
    output: str
    frames: int
    width: int
    height: int
    codec: str
    backend: str
    backend_reason: str
    elapsed_s: float
    notices: tuple[str, ...] = ()
    """Everything that was changed, converted or left out, apart from the picture's look."""
    damage: tuple[str, ...] = ()
    """Where the input was cut short or would not decode."""
    dropped: int = 0
    """Frames of a live source that the machine could not keep up with."""
    input_bytes: int | None = None
    """For a part of a file, that part's share of it. None for a stream."""
    output_bytes: int | None = None
    reused_frames: int = 0
    """Frames that came from the finished chunks of an earlier run."""
    clips: int = 1
    """How many videos were joined. `input` is the first, and `damage` counts through them all."""

    @property
    def status(self) -> str:
        return "damaged" if self.damage else "ok"

    @property
    def fps(self) -> float:
        """Frames enhanced per second of the run."""
        return (self.frames - self.reused_frames) / max(self.elapsed_s, 1e-9)

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"version": FORMAT_VERSION, "status": self.status, **asdict(self), "fps": self.fps}
