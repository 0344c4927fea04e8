"""The options that each video encoder is given."""

from dataclasses import dataclass, field

import av

from rope_stream.core.errors import SettingsError
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip
from rope_stream.settings.parsers import nearest
from rope_stream.settings.schema import Settings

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
    speed_key: str = "preset"
    speeds: tuple[str, ...] = ()
    live: dict[str, str] = field(default_factory=dict)
    """Options for live output, which stop the encoder from holding frames back."""


_LOW_LATENCY = {"tune": "zerolatency"}
_OTHER = Tuning({}, live={"bf": "0", "zerolatency": "1", "delay": "0"})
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


def choose_options(
    codec: av.Codec, clip: Clip, settings: Settings, run_log: RunLog, *, is_live: bool
) -> dict[str, str]:
    tuning = TUNINGS.get(codec.name, _OTHER)
    options = dict(tuning.options)
    known = {option.name for option in av.CodecContext.create(codec, "w").supported_options.private}
    if settings.crf is not None:
        if settings.crf > tuning.max_crf:
            raise SettingsError(
                f"crf cannot be {settings.crf} for {codec.name}: the nearest is {tuning.max_crf}."
            )
        if key := next((key for key in ("crf", "cq", "qp") if key in known), None):
            options[key] = str(settings.crf)
        else:
            run_log.notice(f"{codec.name} has no quality setting, so crf has no effect.")
    if speed := settings.encoder_preset:
        if tuning.speeds and speed not in tuning.speeds:
            raise SettingsError(
                f"encoder_preset cannot be {speed!r} for {codec.name}: use "
                f"{', '.join(tuning.speeds)}; the nearest is {nearest(speed, tuning.speeds)}."
            )
        if tuning.speed_key in known:
            options[tuning.speed_key] = speed
        else:
            run_log.notice(f"{codec.name} has no presets, so encoder_preset has no effect.")
    if codec.name == "libx264" and not is_live:
        # The shortest queue between its own threads. The output is the same, in less memory.
        options["x264-params"] = "sync-lookahead=1"
    if codec.name == "libx265":
        parameters = {"log-level": "none"} | clip.hdr_metadata
        options["x265-params"] = ":".join(f"{key}={value}" for key, value in parameters.items())
    elif clip.hdr_metadata:
        run_log.notice("The HDR mastering display and light levels are kept only by --codec hevc.")
    if codec.name == "ffv1" and min(clip.first.width, clip.first.height) >= 64:
        # Version 3 has slices, which encode in parallel.
        options["level"] = "3"
    return options | tuning.live if is_live else options
