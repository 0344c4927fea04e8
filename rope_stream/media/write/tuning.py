"""The options that each video encoder is given."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import av

from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip
from rope_stream.media.write.editing import is_for_editing
from rope_stream.settings.groups import WriteOptions
from rope_stream.settings.idle import Idle, note_idle
from rope_stream.settings.parsers import MIN_BITRATE, hint_nearest

X26X_PRESETS = (
    "ultrafast",
    "superfast",
    "veryfast",
    "faster",
    "fast",
    "medium",
    "slow",
    "slower",
    "veryslow",
    "placebo",
)


@dataclass(frozen=True)
class Tuning:
    """What `--crf` and `--encoder-preset` mean to one encoder, and its defaults."""

    options: dict[str, str]
    max_crf: int = 63
    quality_keys: tuple[str, ...] = ("crf",)
    min_crf: int = 0
    """Lower is raised to this, since to NVENC and QSV a 0 means that the encoder chooses."""
    crf_scale: int = 1
    """The encoder's own steps in one of `--crf`."""
    speed_key: str = "preset"
    speeds: tuple[str, ...] = ()
    live: dict[str, str] = field(default_factory=dict)
    """Options for live output, which stop the encoder from holding frames back."""


_LOW_LATENCY = {"tune": "zerolatency"}
_NO_DELAY = {"bf": "0", "zerolatency": "1", "delay": "0"}
_QP = ("qp_i", "qp_p")
_OTHER = Tuning({}, live=_NO_DELAY)
HARDWARE_TUNINGS = {
    "nvenc": Tuning({"cq": "23"}, 51, ("cq",), min_crf=1, live=_NO_DELAY),
    "av1_nvenc": Tuning({"cq": "30"}, 63, ("cq",), min_crf=1, live=_NO_DELAY),
    "qsv": Tuning({"global_quality": "23"}, 51, ("global_quality",), min_crf=1, live=_NO_DELAY),
    "amf": Tuning({"qp_i": "22", "qp_p": "22"}, 51, _QP, live=_NO_DELAY),
    "av1_amf": Tuning({"qp_i": "112", "qp_p": "112"}, 63, _QP, crf_scale=4, live=_NO_DELAY),
}
"""By an encoder's name, or its end. These need a quality, since PyAV sets no bit rate."""
WITHOUT_QUALITY = ("_v4l2m2m", "_mf", "_videotoolbox")
BITS_PER_PIXEL = 0.15
"""Those encoders know only a bit rate. This gives 9 Mbit/s at 1080p and 30 frames a second."""
CAPTIONS_OPTION = "a53cc"
AV1_HEADROOM = 1.2
"""SVT-AV1 stays well under its ceiling, so that is set this far above the wanted rate."""
VP9_KEY_INTERVAL = 500
MAX_BUFFER_S = 10.0
BUFFER_SHARE = 0.2
"""Of a clip's length. An encoder may overspend by its buffer, so a short clip gets a small one."""
INDEX_BITS_PER_FRAME, HEADER_BITS = 100, 12_000
"""What a container adds. It matters to the lowest bit rates."""
SMALL_PIXELS = 500_000
"""One thread encodes a live picture of this size in time, and with less CPU than slices take."""
X264_FILE_PRESET, X264_FILE_PARAMETERS = "superfast", "mbtree=1:rc-lookahead=10"
"""Half the time of `veryfast` at about its size. The preset alone makes far larger files."""
TUNINGS = {
    "libx264": Tuning(
        {"crf": "20", "preset": "veryfast"}, 51, speeds=X26X_PRESETS, live=_LOW_LATENCY
    ),
    "libx265": Tuning(
        {"crf": "22", "preset": "veryfast"}, 51, speeds=X26X_PRESETS, live=_LOW_LATENCY
    ),
    "libsvtav1": Tuning(
        {"crf": "28", "preset": "10"},
        speeds=tuple(map(str, range(14))),
        live={"svtav1-params": "pred-struct=1"},
    ),
    "libvpx-vp9": Tuning(
        {"crf": "28", "cpu-used": "5", "row-mt": "1"},
        speed_key="cpu-used",
        speeds=tuple(map(str, range(9))),
        live={"lag-in-frames": "0", "deadline": "realtime"},
    ),
}


def find_tuning(encoder: str) -> Tuning:
    tunings = TUNINGS | HARDWARE_TUNINGS
    return tunings.get(encoder) or tunings.get(encoder.rpartition("_")[2], _OTHER)


def _set_quality(
    options: dict[str, str],
    crf: int,
    codec: av.Codec,
    tuning: Tuning,
    known: set[str],
    run_log: RunLog,
) -> None:
    if crf > tuning.max_crf:
        raise SettingsError(
            f"crf cannot be {crf} for {codec.name}: the nearest is {tuning.max_crf}."
        )
    keys = [key for key in tuning.quality_keys if key in known or key in options]
    keys = keys or sorted(known & {"cq", "qp"})[:1]
    options.update(dict.fromkeys(keys, str(max(crf * tuning.crf_scale, tuning.min_crf))))
    if not keys:
        note_idle(WriteOptions(crf=crf), run_log, Idle.CODEC_WITHOUT_QUALITY, subject=codec.name)


def _bitrate_options(
    wanted: str | int, codec: av.Codec, clip: Clip, *, is_live: bool
) -> dict[str, str]:
    rate = clip.mean_rate or clip.rate
    length_s = float(clip.expected_frames / rate) if clip.expected_frames else math.inf
    if isinstance(wanted, int):
        bitrate = wanted
    elif clip.bitrate:
        overhead = INDEX_BITS_PER_FRAME * rate + HEADER_BITS / length_s
        bitrate = round(max(clip.bitrate - overhead, clip.bitrate / 2, MIN_BITRATE))
    else:
        raise SettingsError(
            f"The bit rate of {clip.name} is not known. Give --bitrate a number, such as 2M."
        )
    if codec.name == "libsvtav1":  # It can double a target rate, but it keeps under a ceiling.
        ceiling = round(AV1_HEADROOM * bitrate)
        return {"crf": "10", "maxrate": str(ceiling), "svtav1-params": "mbr-overshoot-pct=0"}
    buffer_s = min(BUFFER_SHARE * length_s, 2.0 if is_live else MAX_BUFFER_S)
    buffer = min(round(bitrate * buffer_s), (1 << 31) - 1)
    options = {"b": str(bitrate), "maxrate": str(round(1.05 * bitrate)), "bufsize": str(buffer)}
    if codec.name == "libvpx-vp9":  # Its usual key frames alone can exceed a low rate.
        options |= {"minrate": str(bitrate), "maxrate": str(bitrate), "g": str(VP9_KEY_INTERVAL)}
    return options


class Budget(NamedTuple):
    """How a limit on a file's size is shared out."""

    video: int
    """The most bits a second."""
    buffer: int
    """The bits by which the encoder may run ahead of that."""
    audio: int | None
    """Bits a second for each sound track, or None if they are all copied."""
    scale: float = 1.0
    """Of the picture's sides."""


def limit_options(options: dict[str, str], codec: av.Codec, budget: Budget) -> dict[str, str]:
    """The quality stays the aim where it fits, so that a small clip is not blown up."""
    if not codec.lossy or is_for_editing(codec.name):
        raise SettingsError(f"{codec.name} cannot keep to --max-size. Leave out --codec.")
    ceiling = min(budget.video, int(options.get("maxrate", budget.video)))
    limits = {"maxrate": str(ceiling), "bufsize": str(budget.buffer)}
    if codec.name == "libsvtav1":
        return options | {"maxrate": str(ceiling), "svtav1-params": "mbr-overshoot-pct=0"}
    if budget.scale < 1:  # Every bit is then wanted.
        options = {
            k: v for k, v in options.items() if k not in find_tuning(codec.name).quality_keys
        }
    if "b" in options or budget.scale < 1 or codec.name not in ("libx264", "libx265"):
        limits["b"] = str(min(ceiling, int(options.get("b", ceiling))))
    if "minrate" in options:
        limits["minrate"] = limits["b"]
    return options | limits


def choose_options(
    codec: av.Codec, clip: Clip, wanted: WriteOptions, run_log: RunLog, *, is_live: bool
) -> dict[str, str]:
    tuning = find_tuning(codec.name)
    options = dict(tuning.options)
    if codec.name.endswith(WITHOUT_QUALITY):
        options["b"] = str(round(BITS_PER_PIXEL * clip.first.width * clip.first.height * clip.rate))
    known = {option.name for option in av.CodecContext.create(codec, "w").supported_options.private}
    if not codec.lossy:
        note_idle(wanted, run_log, Idle.LOSSLESS_CODEC, subject=codec.name)
    if is_for_editing(codec.name):
        note_idle(wanted, run_log, Idle.EDITING_CODEC, subject=codec.name)
    if wanted.bitrate and codec.lossy and not is_for_editing(codec.name):
        options = {key: value for key, value in options.items() if key not in tuning.quality_keys}
        options |= _bitrate_options(wanted.bitrate, codec, clip, is_live=is_live)
        note_idle(wanted, run_log, Idle.BITRATE)
    elif wanted.crf is not None:
        _set_quality(options, wanted.crf, codec, tuning, known, run_log)
    if CAPTIONS_OPTION in known:
        options[CAPTIONS_OPTION] = "1"
    if speed := wanted.encoder_preset:
        if tuning.speeds and speed not in tuning.speeds:
            raise SettingsError(
                f"encoder_preset cannot be {speed!r} for {codec.name}: use "
                f"{', '.join(tuning.speeds)}{hint_nearest(speed, tuning.speeds)}."
            )
        if tuning.speed_key in known:
            options[tuning.speed_key] = speed
        else:
            note_idle(wanted, run_log, Idle.CODEC_WITHOUT_PRESETS, subject=codec.name)
    if codec.name == "libx264" and not is_live:
        # The shortest queue between its own threads. The output is the same, in less memory.
        options["x264-params"] = "sync-lookahead=1"
        if not wanted.encoder_preset:
            options["preset"] = X264_FILE_PRESET
            options["x264-params"] += f":{X264_FILE_PARAMETERS}"
    if codec.name == "libx264" and is_live and clip.first.width * clip.first.height <= SMALL_PIXELS:
        options["threads"] = "1"
    if codec.name == "libx265":
        parameters = {"log-level": "none"} | clip.hdr_metadata
        options["x265-params"] = ":".join(f"{key}={value}" for key, value in parameters.items())
    elif clip.hdr_metadata:
        run_log.notice("The HDR mastering display and light levels are kept only by --codec hevc.")
    if codec.name == "ffv1" and min(clip.first.width, clip.first.height) >= 64:
        # Version 3 has slices, which encode in parallel.
        options["level"] = "3"
    for key, value in tuning.live.items() if is_live else ():
        options[key] = f"{options[key]}:{value}" if key in options else value
    return options
