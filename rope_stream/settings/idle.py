"""Which options do nothing where. One that is set all the same gets a notice."""

from enum import Enum

from rope_stream.core.run_log import RunLog
from rope_stream.settings.groups import PictureOptions
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings, default_of

CURVE = ("local", "smoothing", "analysis", "window", "iterations")
PICTURE = (*PictureOptions._fields, "backend")
ENCODER = ("codec", "crf", "bitrate", "encoder_preset")


class Idle(Enum):
    """Each situation's words in the notice, and then the options that do nothing in it."""

    ONE_THREAD = "on the {subject} back end", "threads"
    NO_LOOK = "with --preset paper", "local"
    NO_STRENGTH = "at --strength 0", *CURVE

    STILL_OUTPUT = "on a still", *ENCODER, "duration", "frames", "chunk"
    SEQUENCE_OUTPUT = "on a sequence of stills", *ENCODER, "chunk", "decoder"
    STILL_INPUT = "on a still", "fps", "track", "decoder", "smoothing", "size", "password_env"
    ONE_PIECE = "on a file in one piece. It is for batches and for --chunk", "jobs", "scheduler"
    NO_PIPE = "without -o -. A file's format follows its name", "format"

    FILE_SIZE = "on a file, whose size is kept. It asks a camera for a size", "size"
    FILE_PASSWORD = "on a file", "password_env"
    TIMED_VIDEO = "on a video with its own frame times", "fps"
    NETWORK_SIZE = "on a network camera. Set it on the camera's own page", "size"
    NETWORK_RATE = "on a network camera. Set it on the camera's own page", "fps"
    NO_TLS = "on {subject}, which does not use TLS", "ca_file"

    NO_GPU = "on the {subject} back end", "decoder"
    HOST_FRAMES = "with --compare or --crop", "decoder"
    CHUNKS = "on chunks, which the CPU decodes. Use --chunk 0", "decoder"

    LOSSLESS_CODEC = "with {subject}, which loses nothing", "bitrate"
    EDITING_CODEC = "with {subject}, whose rate is fixed", "bitrate"
    BITRATE = "beside --bitrate", "crf"
    CODEC_WITHOUT_QUALITY = "with {subject}, which has no quality setting", "crf"
    CODEC_WITHOUT_PRESETS = "with {subject}, which has no presets", "encoder_preset"

    RECORD_WITHOUT_FOLDER = "without -o", "segment", "keep", "keep_size"
    EVENTS_WITHOUT_FOLDER = "without -o", *PICTURE, *ENCODER, "share"
    ANALYZE_WITHOUT_FILES = "without --plot or --csv", "overwrite"
    ANALYZE_WITHOUT_PLOT = "without --plot, since analyze measures the files as they are", *PICTURE
    ANALYZE_STILL = "on a still", "start", "duration", "frames", "track", "fps"


def note_idle(options: object, run_log: RunLog, *situations: Idle, subject: str = "") -> None:
    """`options` is the settings, or a group of them. Of two reasons, the later one is given."""
    reasons = {name: each.value[0] for each in situations for name in each.value[1:]}
    preset = getattr(options, "preset", "auto")
    for name, reason in reasons.items():
        if getattr(options, name) != default_of(name, preset):
            flag = name.replace("_", "-")
            run_log.notice_idle(f"--{flag} has no effect {reason.format(subject=subject)}.")


def note_idle_when_enhancing(settings: Settings, run_log: RunLog, *more: Idle) -> None:
    """Those that follow from the settings themselves, and those of more situations."""
    situations = []
    if settings.backend in ("numpy", "cuda"):
        situations.append(Idle.ONE_THREAD)
    if not PRESETS[settings.preset].look:
        situations.append(Idle.NO_LOOK)
    if not settings.strength:
        situations.append(Idle.NO_STRENGTH)
    note_idle(settings, run_log, *situations, *more, subject=settings.backend)
