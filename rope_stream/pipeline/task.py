"""One input and one output: which kind of work that is, for a dry run and a real one alike."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from rope_stream.core.errors import OutputError, SettingsError
from rope_stream.core.run_log import Progress, RunLog, ignore_progress
from rope_stream.core.size_limits import check_exact_analysis_fits
from rope_stream.core.staging import Staging
from rope_stream.image.levels import Curve
from rope_stream.media.card.choosing import choose_clips, choose_stills, note_gaps
from rope_stream.media.common.clip import PIPE, Clip
from rope_stream.media.common.paths import is_folder
from rope_stream.media.read.reader import measure_rates
from rope_stream.media.read.sequence import find_sequence
from rope_stream.media.stills.reader import is_still, is_still_name, suffix_for
from rope_stream.media.write.containers import (
    check_shareable,
    choose_container,
    is_media_name,
    name_output,
)
from rope_stream.media.write.destination import (
    Destination,
    Output,
    OutputKind,
    check_destination,
    check_folder_of,
    make_folder,
)
from rope_stream.media.write.network import StreamServer
from rope_stream.media.write.numbering import check_sequence, is_pattern
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.frame_loop import Enhanced
from rope_stream.pipeline.real_time import warm_up
from rope_stream.pipeline.source import Source
from rope_stream.settings.idle import Idle, note_idle, note_idle_when_enhancing
from rope_stream.settings.schema import Settings


class TaskKind(Enum):
    STILL = auto()
    FRAME = auto()
    """A still of one frame of a video."""
    SEQUENCE = auto()
    VIDEO = auto()
    RESTREAM = auto()


@dataclass(frozen=True)
class Task:
    kind: TaskKind
    source: Source
    output: Output
    name: str
    """The result's. Empty if it must wait for the choice of a container."""
    settings: Settings
    staging: Staging | None
    """If it is set, the results are made there, and the caller gives them their names."""
    input_bytes: int | None
    modified_ns: int | None
    """The inputs' total size, and the latest of their modification times."""

    @property
    def is_exact(self) -> bool:
        return self.settings.analysis == "exact" and self.settings.strength > 0

    def open(self, run_log: RunLog, *, on_gpu: bool = False) -> Clip:
        """The source as a clip, ready to be encoded."""
        source, settings = self.source, self.settings
        if source.feed:
            warm_up(settings)
        with ExitStack() as on_failure:
            clip = on_failure.enter_context(
                source.open(settings.for_reading, run_log, on_gpu=on_gpu)
            )
            source.note_idle_options(settings.for_camera, run_log)
            if self.is_exact and not clip.is_live:
                check_exact_analysis_fits(source.name, clip.first.height, clip.first.width)
            clip = measure_rates(clip, settings.for_writing)
            on_failure.pop_all()
        return clip

    def name_result(self, clip: Clip) -> str:
        if self.name:
            return self.name
        suffix = choose_container(clip, self.settings.for_writing)
        stem = self.source.stem if self.source.feed else clip.name
        self.check_name(name := name_output(stem, self.output.folder, suffix))
        return name

    def check_name(self, name: str) -> None:
        if self.settings.share:
            check_shareable(name, self.settings.for_writing)
        if self.kind == TaskKind.SEQUENCE:
            check_sequence(name, self.source.files, overwrite=self.settings.overwrite)
        elif not self.staging:
            inputs = self.source.files or [self.source.name]
            check_destination(name, inputs, overwrite=self.settings.overwrite)

    def make_folder(self) -> None:
        if self.output.folder:
            make_folder(self.output.folder)

    def make_destination(
        self, name: str, staging_dir: Path | None = None, *, shows_picture: bool = True
    ) -> Destination:
        """A file that `shows_picture` is no more readable than the inputs."""
        self.make_folder()
        return Destination(
            name,
            self.source.files if shows_picture else (),
            overwrite=self.settings.overwrite,
            path=str(self.staging.folder / Path(name).name) if self.staging else None,
            staging_dir=staging_dir,
        )


class Hooks(NamedTuple):
    """How a caller follows a task, and what it may change."""

    on_progress: Progress = ignore_progress
    on_curve: Callable[[Curve], None] = lambda curve: None
    on_frame: Callable[[Enhanced, Clip], None] | None = None
    """It needs a video in one piece and decoded on the CPU, and so makes it one."""
    relabel: Callable[[Clip], Clip] = lambda clip: clip
    """Changes the tags and the other tracks of such a video."""


class BackendUser(Protocol):
    @property
    def backend(self) -> str: ...
    @property
    def backend_reason(self) -> str: ...


class Written(NamedTuple):
    """What came of a task."""

    path: str
    frames: int
    size: tuple[int, int]
    codec: str
    encoder: dict[str, Any]
    enhancer: BackendUser
    input_share: float = 1.0
    """How much of the input it was made from, or 0 if that is not known."""
    dropped: int = 0
    reused_frames: int = 0

    @classmethod
    def of_video(cls, path: str, writer: Writer, enhancer: BackendUser, clip: Clip) -> Self:
        share = 1.0
        if clip.is_cut:
            share = min(writer.frames / clip.whole_frames, 1) if clip.whole_frames else 0
        encoder = writer.describe_encoder()
        return cls(path, writer.frames, writer.size, writer.codec, encoder, enhancer, share)


def plan_task(
    inputs: list[str] | Source,
    output_text: str | None,
    settings: Settings,
    run_log: RunLog,
    staging: Staging | None = None,
) -> Task:
    """It raises all that can be known without decoding, and changes nothing on the disk."""
    source = (
        inputs
        if isinstance(inputs, Source)
        else find_source(inputs, output_text, settings, run_log)
    )
    output = Output.parse(output_text, source.name)
    _check_options(source, output, settings, run_log)
    source, kind, name = _choose_kind(source, output, settings)
    _note_idle_options(kind, settings, run_log)
    if kind == TaskKind.FRAME:
        settings = settings.changed(frames=1, duration=None, bitrate=None)
    task = Task(kind, source, output, name, settings, staging, *find_size_and_date(source.files))
    if settings.report and not staging:
        _check_report(settings.report, task)
    if name and kind != TaskKind.RESTREAM:
        task.check_name(name)
    return task


def find_size_and_date(files: list[str]) -> tuple[int | None, int | None]:
    """Their total size, and the latest of their modification times."""
    try:
        found = [Path(file).stat() for file in files]
    except (OSError, ValueError):  # Opening the file will say what is wrong.
        found = []
    if not found:
        return None, None
    return sum(status.st_size for status in found), max(status.st_mtime_ns for status in found)


def find_source(
    inputs: list[str], output: str | None, settings: Settings, run_log: RunLog
) -> Source:
    if len(inputs) == 1 and (source := Source.find(inputs[0], settings.for_camera)).feed:
        return source
    is_one_folder = len(inputs) == 1 and is_folder(inputs[0])
    stills = choose_stills(inputs[0], output, run_log) if is_one_folder else find_sequence(inputs)
    if stills or not (len(inputs) > 1 or is_one_folder):
        return Source(inputs[0], stills=tuple(stills))
    videos = choose_clips(inputs, output, settings.fps, run_log)
    source = Source.join([video.name for video in videos], settings.for_reading)
    if source.pieces:
        note_gaps(videos, [piece.start_s for piece in source.pieces], run_log)
    return source


def _check_options(source: Source, output: Output, settings: Settings, run_log: RunLog) -> None:
    has_stream = output.is_stream or not source.files
    if settings.max_size and has_stream:
        raise SettingsError("--max-size needs a file as input and as output. Name both.")
    if settings.share and output.is_stream:
        raise SettingsError("--share writes a file. Name one with -o.")
    if settings.report and has_stream:
        raise SettingsError("A report identifies files, not streams. Save the stream to one first.")
    if output.kind != OutputKind.PIPE:
        note_idle(settings, run_log, Idle.NO_PIPE)


def _choose_kind(
    source: Source, output: Output, settings: Settings
) -> tuple[Source, TaskKind, str]:
    """Also the result's name, if it is known. A still that becomes a video is a sequence of one."""
    if output.kind == OutputKind.ADDRESS:
        name = StreamServer(output.text, settings.for_camera).name
        if source.stills or source.pieces:
            kind = "Stills" if source.stills else "Several clips"
            raise SettingsError(f"{kind} cannot be sent as a stream. Make a video of them first.")
        return source, TaskKind.RESTREAM, name
    name = output.text if output.kind in (OutputKind.FILE, OutputKind.PIPE) else ""
    if not (source.stills or source.feed) and is_still(source.name):
        suffix = ".jpg" if settings.share else suffix_for(source.name)
        name = name or name_output(source.name, output.folder, suffix)
        if not (name == PIPE or is_media_name(name)):
            raise OutputError(f"Cannot write a still as {name}. End the name in .png or .jpg.")
        if is_still_name(name):
            return source, TaskKind.STILL, name
        return replace(source, stills=(source.name,)), TaskKind.VIDEO, name
    if not is_still_name(name):
        return source, TaskKind.VIDEO, name
    if is_pattern(name):
        if settings.max_size or settings.report:
            raise SettingsError("--max-size and --report are for one file. Write a video instead.")
        return source, TaskKind.SEQUENCE, name
    if source.stills:
        raise OutputError(
            f"{name} can hold one frame, and no sequence. End the name in .mp4, or put %04d in it."
        )
    return source, TaskKind.FRAME, name


def _note_idle_options(kind: TaskKind, settings: Settings, run_log: RunLog) -> None:
    situations = {
        TaskKind.STILL: (Idle.STILL_OUTPUT, Idle.STILL_INPUT, Idle.ONE_PIECE),
        TaskKind.SEQUENCE: (Idle.SEQUENCE_OUTPUT, Idle.ONE_PIECE),
        TaskKind.FRAME: (Idle.STILL_OUTPUT, Idle.ONE_PIECE),
    }
    note_idle_when_enhancing(settings, run_log, *situations.get(kind, ()))


def _check_report(name: str, task: Task) -> None:
    if is_media_name(name):
        raise SettingsError(f"The report cannot be called {name}. End its name in .json.")
    check_destination(name, task.source.files, overwrite=task.settings.overwrite)
    if not task.output.folder:
        check_folder_of(name)
