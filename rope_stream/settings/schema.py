"""Every option, defined once. The flags, config keys and keywords are all made from these."""

import copy
import os
import reprlib
import shlex
import subprocess
from dataclasses import dataclass, field, fields
from datetime import timedelta
from functools import partial
from typing import Any, Self, TypeVar

from rope_stream.core.errors import SettingsError
from rope_stream.settings.config_file import read_config
from rope_stream.settings.groups import (
    PIPE_FORMATS,
    CameraOptions,
    PictureOptions,
    ReadOptions,
    WriteOptions,
)
from rope_stream.settings.parsers import (
    ADDRESS,
    AGE,
    AMOUNT,
    AUTO_OR_OFF,
    BITRATE,
    BYTES,
    CODEC,
    FILE,
    FRAME_RATE,
    HOST,
    LENGTH,
    NAME,
    REGION,
    SCHEDULER,
    SEGMENT,
    SIZE,
    SMOOTHING,
    SWITCH,
    TIME,
    VARIABLE,
    Kind,
    choice,
    hint_nearest,
    number,
    whole,
)
from rope_stream.settings.presets import PRESETS

COMMANDS = ("enhance", "preview", "record", "analyze", "events", "evidence", "open")
ENHANCE, PREVIEW, RECORD, ANALYZE, EVENTS, EVIDENCE, OPEN = COMMANDS
LIVE = (ENHANCE, PREVIEW, RECORD)
"""Those that take a camera."""
WRITERS = (*LIVE, EVENTS, EVIDENCE, OPEN)
READERS = (*LIVE, ANALYZE, EVENTS, EVIDENCE)
"""Those whose source is named at the start."""
SEARCHERS = (EVENTS, EVIDENCE, PREVIEW, OPEN)
GROUPS = (
    "Search",
    "Picture",
    "Output",
    "Part",
    "Batch",
    "Recording",
    "Camera",
    "Page",
    "Expert",
    "Research and clusters",
)
SEARCH, PICTURE, OUTPUT, PART, BATCH, RECORDING, CAMERA, PAGE, EXPERT, RESEARCH = GROUPS
MAX_FAULTS = 20

Group = TypeVar("Group", PictureOptions, ReadOptions, WriteOptions, CameraOptions)


def _option(group: str, kind: Kind, help: str, *commands: str, affects_output: bool = True) -> Any:
    """Define an option. It is a flag of the commands named, or of all if none is."""
    metadata = {
        "group": group,
        "kind": kind,
        "help": help,
        "commands": commands or COMMANDS,
        "affects_output": affects_output,
    }
    return field(default=None, metadata=metadata, repr=kind is not ADDRESS)


_run_option = partial(_option, affects_output=False)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked options. Whatever is left out, or None, comes from the preset."""

    preset: str = _option(
        PICTURE, choice(*PRESETS, cctv="surveillance"), "The starting point for the other options."
    )
    strength: float = _option(
        PICTURE, number(0, 1), "How far the tone moves from the original; 0 leaves it alone."
    )
    brightness: float = _option(
        PICTURE, number(-2, 2, "STOPS"), "Brighter or darker than the default 0."
    )
    local: float = _option(
        PICTURE, number(0, 1), "How far each part follows its own light; 0 is one curve."
    )
    white_balance: str = _option(PICTURE, AUTO_OR_OFF, "Take out the colour cast of the lamps.")
    smoothing: float = _option(PICTURE, SMOOTHING, "Time constant of the curve; 0 is off.")
    denoise: str | float = _option(PICTURE, AMOUNT, "Denoising; auto follows the measured noise.")
    analysis: str = _option(
        RESEARCH,
        choice("fast", "exact"),
        "How the curve is measured.",
        ENHANCE,
        ANALYZE,
        EVENTS,
        EVIDENCE,
    )
    window: int = _option(RESEARCH, whole(3, 31, odd=True), "Side of ROPE's window, in pixels.")
    iterations: int = _option(RESEARCH, whole(1, 100), "Rounds of ROPE's marginalisation.")
    backend: str = _option(
        EXPERT, choice("auto", "cuda", "numba", "numpy"), "What does the work on pixels."
    )
    decoder: str = _run_option(
        EXPERT, choice("cpu", "nvdec"), "What decodes a file. nvdec is untried.", ENHANCE
    )
    threads: int | None = _run_option(
        EXPERT, whole(1, 256), "The most cores for enhancing a frame, and for decoding."
    )

    codec: str | None = _option(
        OUTPUT,
        CODEC,
        "h264, hevc, av1, vp9 or ffv1; prores or dnxhr for editing; or an encoder's name.",
        *WRITERS,
    )
    crf: int | None = _option(OUTPUT, whole(0, 63), "Encoder quality; lower is better.", *WRITERS)
    bitrate: str | int | None = _option(
        OUTPUT,
        BITRATE,
        "Bits a second, such as 2M, in place of --crf; source keeps the input's size.",
        *WRITERS,
    )
    share: bool = _option(
        OUTPUT,
        SWITCH,
        "Write what every phone and chat plays, without the location.",
        ENHANCE,
        EVENTS,
    )
    max_size: int | None = _option(
        OUTPUT, BYTES, "Keep the result under this size, such as 16M.", ENHANCE
    )
    format: str | None = _run_option(
        OUTPUT, choice(*PIPE_FORMATS), "What goes to standard output.", ENHANCE
    )
    encoder_preset: str | None = _option(
        EXPERT, NAME, "The encoder's speed, such as slow.", *WRITERS
    )
    start: float = _option(PART, TIME, "Where to begin, as 90, 1:30 or 1m30s.", *READERS)
    duration: float | None = _option(
        PART, LENGTH, "How much to take, as 90, 1:30 or 1m30s.", *READERS
    )
    frames: int | None = _option(PART, whole(1), "Stop after this many frames.", *LIVE, ANALYZE)
    crop: str | None = _option(
        PART, REGION, "Take only this region, and give it the whole range.", *LIVE, EVIDENCE
    )
    track: int | None = _option(
        PART, whole(0), "Which video track to take, in a file that holds several cameras."
    )
    at: float | None = _run_option(
        PART, TIME, "The moment for the stills. Default: the subject's best.", EVIDENCE
    )
    visit: int | None = _run_option(
        PART, whole(1), "Take this visit, by the number that `events` gives it.", EVIDENCE
    )
    region: str | None = _run_option(SEARCH, REGION, "Look for events only here.", *SEARCHERS)
    sensitivity: float = _run_option(
        SEARCH, number(0, 1), "Higher finds fainter and smaller things.", *SEARCHERS
    )
    fps: float | None = _option(
        CAMERA,
        FRAME_RATE,
        "Frame rate of a camera, of stills, or of a video that has no frame times.",
    )
    compare: bool = _option(
        OUTPUT, SWITCH, "Put the original and the result side by side.", ENHANCE
    )

    size: str | None = _run_option(CAMERA, SIZE, "The picture size to ask of a camera.", *LIVE)
    password_env: str | None = _run_option(
        CAMERA,
        VARIABLE,
        "The variable that holds the password for USER@HOST in an address.",
        *LIVE,
    )
    tls_verify: bool = _run_option(
        CAMERA, SWITCH, "Refuse a server whose TLS certificate is not trusted. Default: on.", *LIVE
    )
    ca_file: str | None = _run_option(
        CAMERA, FILE, "A camera's own TLS certificate, or its issuer's, as PEM.", *LIVE
    )

    segment: float = _run_option(
        RECORDING, SEGMENT, "The length of each file, such as 10m.", RECORD
    )
    keep_original: bool = _run_option(
        RECORDING, SWITCH, "Also write the camera's own packets, untouched.", RECORD
    )
    keep: timedelta | None = _run_option(
        RECORDING, AGE, "Delete recordings older than this, such as 30d.", RECORD
    )
    keep_size: int | None = _run_option(
        RECORDING, BYTES, "Delete the oldest recordings beyond this size, such as 500G.", RECORD
    )
    restream: str | None = _run_option(
        RECORDING, ADDRESS, "Also publish the enhanced picture to this address.", RECORD
    )

    virtual_camera: bool = _run_option(
        OUTPUT, SWITCH, "Offer the result to video calls as a camera, with no window.", PREVIEW
    )
    web: bool = _run_option(PAGE, SWITCH, "Serve a page for a browser.", PREVIEW, RECORD)
    host: str = _run_option(
        PAGE, HOST, "The address that the page listens on.", PREVIEW, RECORD, OPEN
    )
    port: int | None = _run_option(
        PAGE, whole(0, 65535), "The page's port; 0 takes any.", PREVIEW, RECORD, OPEN
    )

    chunk: float | None = _option(
        BATCH,
        TIME,
        "Do a long file in chunks of this length, which share the cores. 0 is off. Default: 5m to "
        "enhance, 20m to search.",
        ENHANCE,
        EVENTS,
    )
    jobs: int | None = _run_option(
        BATCH,
        whole(1, 256),
        "Files or chunks to do side by side; by default as many as fit.",
        ENHANCE,
        EVENTS,
    )
    scheduler: str | None = _run_option(
        RESEARCH, SCHEDULER, "Run a batch, or chunks, on a Dask cluster.", ENHANCE, EVENTS
    )
    dry_run: bool = _run_option(
        OUTPUT, SWITCH, "Show what would be written, and do nothing.", ENHANCE
    )
    report: str | None = _run_option(
        OUTPUT, FILE, "Write a record of what was done, as JSON.", ENHANCE
    )

    overwrite: bool = _run_option(
        OUTPUT,
        SWITCH,
        "Replace the output if it exists.",
        ENHANCE,
        PREVIEW,
        ANALYZE,
        EVENTS,
        EVIDENCE,
    )
    json: bool = _run_option(
        OUTPUT, SWITCH, "Print the result's figures on stdout as JSON.", ENHANCE, ANALYZE, EVENTS
    )
    quiet: bool = _run_option(OUTPUT, SWITCH, "Show no progress; notices and errors still appear.")

    def __post_init__(self) -> None:
        given = check_options({name: getattr(self, name) for name in OPTIONS})
        preset = PRESETS[given.get("preset", _DEFAULTS["preset"])]
        for name, value in (_DEFAULTS | preset.options | given).items():
            object.__setattr__(self, name, value)

    @classmethod
    def load(cls, config: "Config" = None, **options: Any) -> Self:
        """A keyword beats the config, which beats the preset."""
        configured = {}
        if isinstance(config, Settings):
            configured = _leave_out_defaults(vars(config), config.preset)
        elif isinstance(config, str | os.PathLike):
            configured = check_options(read_config(config), f"{config}: ")
        elif config is not None:
            raise SettingsError(
                f"config cannot be a {type(config).__name__}: use a Settings, or a file's name."
            )
        return cls.from_parsed(configured | check_options(options))

    @classmethod
    def from_parsed(cls, values: dict[str, Any]) -> Self:
        """From what `check_options` returned. The rest comes from the preset."""
        return cls(preset=values.get("preset", _DEFAULTS["preset"])).changed(**values)

    def changed(self, **values: Any) -> Self:
        """A copy with other values. They are in their parsed form, and are not parsed again."""
        changed = copy.copy(self)
        vars(changed).update(values)
        return changed

    def _take(self, group: type[Group]) -> Group:
        return group(*(getattr(self, name) for name in group._fields))

    @property
    def for_picture(self) -> PictureOptions:
        return self._take(PictureOptions)

    @property
    def for_reading(self) -> ReadOptions:
        return self._take(ReadOptions)

    @property
    def for_writing(self) -> WriteOptions:
        return self._take(WriteOptions)

    @property
    def for_camera(self) -> CameraOptions:
        return self._take(CameraOptions)


Config = Settings | str | os.PathLike[str] | None

OPTIONS = {option.name: option.metadata for option in fields(Settings)}

_DEFAULTS: dict[str, Any] = {
    **{name: False for name, option in OPTIONS.items() if option["kind"] is SWITCH},
    "tls_verify": True,
    "preset": "auto",
    "strength": 1.0,
    "brightness": 0.0,
    "local": 1.0,
    "white_balance": "off",
    "smoothing": 1.5,
    "denoise": "auto",
    "analysis": "fast",
    "window": 7,
    "iterations": 2,
    "backend": "auto",
    "decoder": "cpu",
    "start": 0.0,
    "sensitivity": 0.5,
    "segment": 600.0,
    "host": "127.0.0.1",
}


def output_options(settings: Settings) -> dict[str, Any]:
    """The options that affect the output file. Reports and batch records store these."""
    return {
        name: getattr(settings, name)
        for name, option in OPTIONS.items()
        if option["affects_output"]
    }


def _quote(value: object) -> str:
    """Short, however long or deeply nested the value is."""
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to spell out an integer of thousands of digits.
        return "so large"


def _parse(name: str, value: object) -> Any:
    if name not in OPTIONS:
        remedy = f"the manual's page Options lists them{hint_nearest(name, OPTIONS)}"
        if isinstance(value, dict):
            remedy = f"options stand at the top, with no [{name[:40]}] line above them"
        raise ValueError(f"{_quote(name)} is not an option: {remedy}.")
    kind = OPTIONS[name]["kind"]
    try:
        return None if value is None else kind.parse(value)
    except (ValueError, RecursionError) as remedy:
        shown = "that" if kind.may_be_secret else _quote(value)
        raise ValueError(f"{name} cannot be {shown}: {remedy}.") from None


def check_options(values: dict[str, Any], origin: str = "") -> dict[str, Any]:
    """Parse the options that are not None. One error lists the wrong values."""
    checked, faults = {}, list[str]()
    for name, value in values.items():
        try:
            checked[name] = _parse(name, value)
        except ValueError as fault:
            if len(faults) == MAX_FAULTS:
                faults.append("There are more faults. Check that it is the right file.")
                break
            faults.append(str(fault))
    if faults:
        raise SettingsError(origin + " ".join(faults))
    return {name: value for name, value in checked.items() if value is not None}


def parse_option(name: str, value: object) -> Any:
    return check_options({name: value}).get(name)


def changed_options(settings: Settings) -> dict[str, Any]:
    """The preset, and the options that affect the output and differ from it."""
    return _leave_out_defaults(output_options(settings), settings.preset)


def _leave_out_defaults(options: dict[str, Any], preset: str) -> dict[str, Any]:
    """The preset itself is always named."""
    changed = {name: value for name, value in options.items() if value != default_of(name, preset)}
    return {"preset": preset} | changed


def default_of(name: str, preset: str) -> Any:
    return PRESETS[preset].options.get(name, _DEFAULTS.get(name))


def write_command(command: str, inputs: list[str], output: str, options: dict[str, Any]) -> str:
    """The command that a user would type for these options."""
    *inputs, output = (f"./{name}" if name.startswith("-") else name for name in (*inputs, output))
    words = ["rope-stream", command, *inputs, "-o", output]
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        words += [flag] if value is True else [flag, str(value).removesuffix(".0")]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
