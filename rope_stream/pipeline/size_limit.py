"""`--max-size`: sharing out the bytes, and choosing the picture size that looks best on them."""

import itertools
import math
from contextlib import closing
from dataclasses import replace
from fractions import Fraction

import numpy as np

from rope_stream.core.errors import InputError, OutputError, SettingsError
from rope_stream.core.run_log import RunLog, format_size
from rope_stream.media.capture.pacing import as_received
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.read.packet_index import TimedSizes, index_packets
from rope_stream.media.write.audio import MAX_FILLED_GAP_S, SHARED_BITRATE
from rope_stream.media.write.containers import Container, container_for
from rope_stream.media.write.destination import Destination
from rope_stream.media.write.reshaping import find_size
from rope_stream.media.write.tracks import is_empty, list_sounds, should_copy
from rope_stream.media.write.tuning import Budget
from rope_stream.media.write.writer import open_dry_writer
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.frame_loop import enhance_arrivals
from rope_stream.pipeline.task import Task
from rope_stream.settings.parsers import MAX_BITRATE
from rope_stream.settings.schema import Settings

MARGIN = 0.96
"""The share of the limit that is planned for."""
HEADER_BYTES, FRAME_BYTES, MPEGTS_FRAME_BYTES, SOUND_PACKET_BYTES = 4000, 30, 250, 6
"""What a container adds."""
SOUND_PACKET_S = 0.02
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
    excess = 1.0
    """The size over the limit."""


def check_result_size(destination: Destination, limit: int | None) -> None:
    if limit and (size := destination.temporary.stat().st_size) > limit:
        error = OversizeError(
            f"{destination.name} came to {format_size(size)}, so it is not kept. Raise --max-size, "
            "take a shorter part, or leave out --codec."
        )
        error.excess = size / limit
        raise error


def check_writing(clip: Clip, name: str, settings: Settings) -> None:
    """Raise what setting up the encoder would, and write nothing."""
    wanted, budget = settings.for_writing, None
    if settings.max_size:
        clip, budget = _plan_budget(clip, container_for(name, clip, wanted), settings.max_size, 1)
    open_dry_writer(clip, name, wanted, RunLog(), budget).close()


def plan_size(task: Task, clip: Clip, name: str, aim: float) -> tuple[Clip, Budget]:
    """`aim` is the share of the limit to plan for, which is less after a try that was too large."""
    kind = container_for(name, clip, task.settings.for_writing)
    clip, budget = _plan_budget(clip, kind, task.settings.max_size or 0, aim)
    return clip, budget._replace(scale=_choose_scale(task, clip, name, budget))


def _measure_part(clip: Clip) -> tuple[Clip, dict[int, TimedSizes]]:
    """The clip with its true length, and each track's packets in it. Headers may be wrong."""
    if not clip.video:  # A sequence of stills, or joined clips.
        times = np.arange(0, clip.expected_length_s, SOUND_PACKET_S)
        # Their sound is never copied, so it counts as too large for that.
        sound = TimedSizes(times, np.full(len(times), np.inf))
        return clip, {track.index: sound for track in list_sounds(clip)}
    tracks = {number: own.in_time_order() for number, own in index_packets(clip.name).items()}
    index, part = clip.video.index, clip.options
    if clip.first_stamp is None:
        tracks[index] = tracks[index].at_even_rate(clip.rate)
    start_s, end_s = part.start or -math.inf, part.start + (part.duration or math.inf)
    times = tracks[index].within(start_s, end_s).times
    if part.frames and part.frames < len(times):
        end_s = times[part.frames]
    tracks = {number: own.within(start_s, end_s) for number, own in tracks.items()}
    frames = max(len(tracks[index].times), 1)
    # In a pause the encoder can save up no more than its buffer holds.
    length_s = tracks[index].measure_length_s(MAX_BUFFER_S)
    rate = Fraction(frames / length_s).limit_denominator(1001) if length_s else clip.rate
    return replace(clip, mean_rate=rate, expected_frames=frames), tracks


def _plan_budget(clip: Clip, kind: Container, limit: int, aim: float) -> tuple[Clip, Budget]:
    """At the full size. The clip comes back with its true length."""
    if kind.video == "rawvideo" or kind.is_constant_rate:
        raise SettingsError(f"{kind.format} cannot keep to --max-size. Write an .mp4 file.")
    clip, tracks = _measure_part(clip)
    frames, rate = clip.expected_frames or 1, float(clip.mean_rate or clip.rate)
    length_s = frames / rate
    fixed = HEADER_BYTES + frames * (MPEGTS_FRAME_BYTES if kind.format == "mpegts" else FRAME_BYTES)
    sounds = [track for track in list_sounds(clip) if not is_empty(track)]
    if kind.is_shared:
        sounds = sounds[:1]
    else:
        others = (t for t in clip.other_tracks if t not in sounds and should_copy(t, kind))
        fixed += round(sum(tracks[track.index].sizes.sum() for track in others))
    fixed += sum(SOUND_PACKET_BYTES * len(tracks[track.index].sizes) for track in sounds)
    # The sound may go on while the picture pauses, so the shares are counted in bits.
    total = 8 * (aim * MARGIN * limit - fixed)
    sound_s = sum(tracks[track.index].measure_length_s(MAX_FILLED_GAP_S) for track in sounds)
    sound, each = 8 * sum(float(tracks[track.index].sizes.sum()) for track in sounds), None
    if sound > SOUND_SHARE * total or not all(should_copy(track, kind) for track in sounds):
        share = SOUND_SHARE * total / (sound_s or length_s)
        each = round(min(max(share, MIN_SOUND_BITRATE), SHARED_BITRATE))
        sound = each * sound_s
    width, height = find_size(clip, is_shared=kind.is_shared)
    least = MIN_BITS_PER_PIXEL * frames * width * height * _least_scale(width, height) ** 2
    if total - sound < least:
        bits = max(least / (1 - SOUND_SHARE), least + MIN_SOUND_BITRATE * sound_s)
        needed = (bits / 8 + fixed) / (aim * MARGIN)
        raise InputError(
            f"{max(length_s, sound_s / max(len(sounds), 1)):.0f} s of {clip.name} will not fit in "
            f"{format_size(limit)}. Raise --max-size to {format_size(1.02 * needed)} or more, or "
            "take a part with --duration."
        )
    buffer_s = min(BUFFER_SHARE * length_s, MAX_BUFFER_S)
    video = min((total - sound) / (length_s + buffer_s), MAX_BITRATE / MAX_BUFFER_S)
    return clip, Budget(round(video), round(video * buffer_s), each)


def _least_scale(width: int, height: int) -> float:
    return min(MIN_SIDE / min(width, height), 1)


def _choose_scale(task: Task, clip: Clip, name: str, budget: Budget) -> float:
    """A calm picture needs a tenth of the bits of a busy one, so a second of it is tried."""
    width, height = find_size(clip, is_shared=task.settings.share)
    rate = clip.mean_rate or clip.rate
    if budget.video >= AMPLE_BITS_PER_PIXEL * width * height * rate:
        return 1.0
    spare_frames = max((clip.expected_frames or 0) - SETTLING_FRAMES - TRIAL_FRAMES, 0)
    middle_s = clip.options.start + float(spare_frames / 2 / rate)
    with task.source.open(clip.options._replace(start=middle_s, duration=None)) as sample:
        wanted = _measure_frame_bits(sample, name, task.settings, clip.expected_frames or 1) * rate
    scale = math.sqrt(BEARABLE_SHORTAGE * budget.video / wanted)
    # A slight scaling blurs more than it saves.
    return 1.0 if scale > 0.8 else max(scale, _least_scale(width, height))


def _measure_frame_bits(clip: Clip, name: str, settings: Settings, frames: int) -> float:
    """What an enhanced frame takes on average at the usual quality."""
    enhanced = enhance_arrivals(FrameEnhancer.of(settings), clip, as_received(clip), RunLog())
    skipped = SETTLING_FRAMES if frames > SETTLING_FRAMES + TRIAL_FRAMES else 0
    tried = itertools.islice(enhanced, skipped, SETTLING_FRAMES + TRIAL_FRAMES)
    items, wanted = (Item(frame.after, []) for frame in tried), settings.for_writing
    with closing(
        open_dry_writer(clip.picture_only(), name, wanted._replace(bitrate=None), RunLog())
    ) as writer:
        key, *others = [packet.size for _, packet in writer.encode(items)] or [0]
    return 8 * max(key / min(frames, KEY_INTERVAL) + sum(others) / max(len(others), 1), 1)
