"""`--max-size`: sharing out the bytes, and choosing the picture size that looks best on them."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from io import BytesIO
from types import SimpleNamespace

import av

from rope_stream.core.errors import InputError, OutputError, SettingsError
from rope_stream.core.run_log import RunLog, format_size
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.common.opening import open_container
from rope_stream.media.decode.bitrate import measure_video
from rope_stream.media.encode.audio import SHARED_BITRATE
from rope_stream.media.encode.budget import Budget
from rope_stream.media.encode.reshaping import find_size
from rope_stream.media.encode.tracks import should_copy
from rope_stream.media.encode.writer import Writer
from rope_stream.media.output.containers import Container, container_for
from rope_stream.media.output.destination import Destination
from rope_stream.pipeline.enhancer import Enhancer
from rope_stream.settings.parsers import MAX_BITRATE
from rope_stream.settings.schema import Settings

MARGIN = 0.96
"""The share of the limit that is planned for."""
HEADER_BYTES, FRAME_BYTES, MPEGTS_FRAME_BYTES = 4000, 30, 250
"""What a container adds."""
SOUND_SHARE, MIN_SOUND_BITRATE = 0.2, 16_000
BUFFER_SHARE, MAX_BUFFER_S = 0.15, 10.0
"""The encoder's buffer spans this share of the clip, up to that long."""
MIN_SIDE, MIN_BITS_PER_PIXEL = 144, 0.02
"""A picture whose shorter side or bits are fewer is of no use."""
AMPLE_BITS_PER_PIXEL = 0.2
"""With this many, no footage gains by being scaled down."""
BEARABLE_SHORTAGE = 2.2
"""A picture looks best at the size where each pixel gets this many times fewer bits than usual."""
SETTLING_FRAMES, TRIAL_FRAMES, KEY_INTERVAL = 6, 30, 250


class OversizeError(OutputError):
    def __init__(self, name: str, size: int, limit: int) -> None:
        super().__init__(
            f"{name} came to {format_size(size)}, so it is not kept. Raise --max-size, take a "
            "shorter part, or leave out --codec."
        )
        self.excess = size / limit


def check_size(destination: Destination, settings: Settings) -> None:
    if settings.max_size and (size := destination.temporary.stat().st_size) > settings.max_size:
        raise OversizeError(destination.name, size, settings.max_size)


def plan_size(
    clip: Clip, output: str, settings: Settings, aim: float, reopen: Callable[[Settings], Clip]
) -> tuple[Clip, Budget]:
    """`aim` is the share of the limit to plan for, which is less after a try that was too large."""
    kind, (clip, bitrates) = container_for(output, clip, settings), _measure_length(clip, settings)
    budget = _plan_budget(clip, bitrates, kind, settings, aim)
    return clip, budget._replace(scale=_choose_scale(clip, budget, kind, settings, reopen))


def _measure_length(clip: Clip, settings: Settings) -> tuple[Clip, dict[int, float]]:
    """The clip with its true length, and each track's bits a second. Headers may be wrong."""
    if not clip.video:  # A sequence of stills.
        return clip, {}
    sizes, frames = Counter[int](), 0
    with open_container(clip.name) as container, suppress(av.FFmpegError):
        for packet in container.demux():
            sizes[packet.stream.index] += packet.size
            frames += packet.size > 0 and packet.stream.index == clip.video.index
    _, rate = measure_video(clip.name, clip.rate, is_untimed=clip.first_stamp is None)
    counts = (
        frames - settings.start * rate,
        (settings.duration or math.inf) * rate,
        settings.frames or math.inf,
    )
    bitrates = {index: float(8 * size * rate / max(frames, 1)) for index, size in sizes.items()}
    return replace(clip, mean_rate=rate, expected_frames=max(round(min(counts)), 1)), bitrates


def _plan_budget(
    clip: Clip, bitrates: dict[int, float], kind: Container, settings: Settings, aim: float
) -> Budget:
    """At the full size."""
    if kind.video == "rawvideo" or kind.is_constant_rate:
        raise SettingsError(f"{kind.format} cannot keep to --max-size. Write an .mp4 file.")
    frames, rate = clip.expected_frames or 1, float(clip.mean_rate or clip.rate)
    length_s, limit = frames / rate, settings.max_size or 0
    fixed = HEADER_BYTES + frames * (MPEGTS_FRAME_BYTES if kind.format == "mpegts" else FRAME_BYTES)
    sounds = [track for track in clip.other_tracks if track.type == "audio"]
    if kind.is_shared:
        sounds = sounds[:1]
    else:
        others = (t for t in clip.other_tracks if t not in sounds and should_copy(t, kind))
        fixed += round(sum(bitrates.get(track.index, 0) for track in others) * length_s / 8)
    total = 8 * (aim * MARGIN * limit - fixed) / length_s
    sound, each = sum(bitrates.get(track.index, 0) for track in sounds), None
    if sound > SOUND_SHARE * total or not all(should_copy(track, kind) for track in sounds):
        each = round(
            min(max(SOUND_SHARE * total / max(len(sounds), 1), MIN_SOUND_BITRATE), SHARED_BITRATE)
        )
        sound = each * len(sounds)
    width, height = find_size(clip, is_shared=kind.is_shared)
    least = MIN_BITS_PER_PIXEL * rate * width * height * _least_scale(width, height) ** 2
    if total - sound < least:
        needed = (
            max(least / (1 - SOUND_SHARE), least + MIN_SOUND_BITRATE * len(sounds)) * length_s / 8
            + fixed
        ) / MARGIN
        raise InputError(
            f"{length_s:.0f} s of {clip.name} will not fit in {format_size(limit)}. Raise "
            f"--max-size to {format_size(1.02 * needed)} or more, or take a part with --duration."
        )
    buffer_s = min(BUFFER_SHARE * length_s, MAX_BUFFER_S)
    video = min((total - sound) * length_s / (length_s + buffer_s), MAX_BITRATE / MAX_BUFFER_S)
    return Budget(round(video), round(video * buffer_s), each)


def _least_scale(width: int, height: int) -> float:
    return min(MIN_SIDE / min(width, height), 1)


def _choose_scale(
    clip: Clip,
    budget: Budget,
    kind: Container,
    settings: Settings,
    reopen: Callable[[Settings], Clip],
) -> float:
    """A calm picture needs a tenth of the bits of a busy one, so a second of it is tried."""
    width, height = find_size(clip, is_shared=kind.is_shared)
    rate = clip.mean_rate or clip.rate
    if budget.video >= AMPLE_BITS_PER_PIXEL * width * height * rate:
        return 1.0
    spare_frames = max((clip.expected_frames or 0) - SETTLING_FRAMES - TRIAL_FRAMES, 0)
    middle = replace(
        settings, start=settings.start + float(spare_frames / 2 / rate), duration=None, bitrate=None
    )
    with closing(reopen(middle)) as sample:
        wanted = _measure_frame_bits(sample, kind, middle, clip.expected_frames or 1) * rate
    scale = math.sqrt(BEARABLE_SHORTAGE * budget.video / wanted)
    # A slight scaling blurs more than it saves.
    return 1.0 if scale > 0.8 else max(scale, _least_scale(width, height))


def _measure_frame_bits(clip: Clip, kind: Container, settings: Settings, frames: int) -> float:
    """What an enhanced frame takes on average at the usual quality."""
    enhancer, picture = (
        Enhancer.from_settings(settings),
        replace(clip, other_tracks=(), chapters=()),
    )
    sources = (item.frame for item in clip.items if item.frame)
    enhanced = map(enhancer.process, itertools.islice(sources, SETTLING_FRAMES + TRIAL_FRAMES))
    skipped = SETTLING_FRAMES if frames > SETTLING_FRAMES + TRIAL_FRAMES else 0
    items = (Item(frame, []) for frame in itertools.islice(enhanced, skipped, None))
    nowhere = SimpleNamespace(name=clip.name, url=BytesIO())
    with closing(Writer(picture, nowhere, settings, RunLog(), replace(kind, options={}))) as writer:
        key, *others = [packet.size for _, packet in writer.encode(items)] or [0]
    return 8 * max(key / min(frames, KEY_INTERVAL) + sum(others) / max(len(others), 1), 1)
