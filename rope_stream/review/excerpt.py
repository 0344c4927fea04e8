"""Copying a part of a file with its own packets, and proving that they give the same frames."""

import math
import shutil
import zlib
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Packet
from rope_stream.media.common.key_frames import is_self_contained
from rope_stream.media.common.opening import file_url, find_video, open_container
from rope_stream.media.common.pyav_versions import KEEP_ODD_TAGS, allow_unused_options
from rope_stream.media.decode.cutting import OVERRUN_S, TIME_TOLERANCE_S, Cutter, exact_seconds
from rope_stream.media.decode.decoding import Decoding
from rope_stream.media.decode.timeline import shift_packet
from rope_stream.media.encode.timecode import TAG as TIMECODE
from rope_stream.media.encode.tracks import describe_track
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout, working_format
from rope_stream.media.frames.planes import plane_arrays
from rope_stream.media.output.capabilities import REFUSALS, add_any_copy, can_copy
from rope_stream.media.output.containers import CONTAINERS
from rope_stream.settings.schema import Settings

MAX_REACH_S = 60
"""How far back a self-contained key frame is preferred to one that takes time to fill."""


class Excerpt(NamedTuple):
    path: Path
    offset_s: float
    """Where in it the part begins."""
    is_whole: bool = False


class _Range(NamedTuple):
    packets: range
    """The places of the video's packets."""
    start: Fraction
    end: Fraction | float


def _time_of(packet: Packet) -> Fraction:
    return Fraction(((packet.dts or 0) if packet.pts is None else packet.pts) * packet.time_base)


def _find_range(source: str, settings: Settings) -> _Range:
    with open_container(source) as container:
        origin = Fraction(max(container.start_time or 0, 0), av.time_base)
        start = origin + exact_seconds(settings.start)
        end = start + exact_seconds(settings.duration) if settings.duration else math.inf
        first = latest = whole = (0, origin)
        last = 0
        packets = (p for p in container.demux(find_video(container, source)) if p.size)
        for place, packet in enumerate(packets):
            if (time := _time_of(packet)) > end + OVERRUN_S:
                break
            last = place if time < end else last
            if packet.is_keyframe and origin <= time <= start + TIME_TOLERANCE_S:
                whole = (place, time) if is_self_contained(packet) else whole
                first = whole if start - whole[1] <= MAX_REACH_S or whole[0] == place else latest
                latest = place, time
    return _Range(range(first[0], last + 1), first[1], end)


def _without_timecode(tags: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in tags.items() if key.lower() != TIMECODE}


def _copy(source: str, target: Path, wanted: _Range) -> list[str]:
    """Returns the tracks that are left out."""
    allow_unused_options()
    kind = CONTAINERS[target.suffix.lower()]
    with (
        open_container(source) as container,
        av.open(file_url(target), "w", kind.format, options=kind.options, **KEEP_ODD_TAGS) as copy,
    ):
        video, streams, left_out = find_video(container, source), {}, []
        copy.metadata.update(_without_timecode(container.metadata))
        for track in container.streams:
            is_sound = track.type == "audio" and track.codec_context is not None
            if (
                track is video
                or is_sound
                or (track.type != "video" and can_copy(track, kind.format))
            ):
                streams[track.index] = add_any_copy(copy, track)
                streams[track.index].metadata.update(_without_timecode(track.metadata))
            else:
                left_out.append(describe_track(track))
        place = -1
        for packet in (p for p in container.demux() if p.size and p.stream.index in streams):
            time = _time_of(packet)
            if packet.stream is video:
                if (place := place + 1) >= wanted.packets.stop and time > wanted.end + OVERRUN_S:
                    break
                # An open group's first frames need the group before, and nothing needs them.
                is_wanted = place in wanted.packets and (
                    time >= wanted.start or not wanted.packets[0]
                )
            else:
                is_wanted = wanted.start <= time < wanted.end
            if is_wanted:
                shift_packet(packet, -wanted.start)
                packet.stream = streams[packet.stream.index]
                copy.mux_one(packet)
    return left_out


def _fingerprint(name: str, settings: Settings) -> list[tuple[float, int]]:
    """The time and the checksum of each frame, as the decoder gives it."""
    prints, converter = [], Converter()
    with open_container(name) as container:
        decoding = Decoding(
            Path(name), container, find_video(container, name), RunLog(), settings.fps
        )
        events = decoding.events(exact_seconds(settings.start))
        for frame, *_ in Cutter(settings, decoding.origin, is_alone=True).cut(events):
            if frame:
                layout = Layout.of(frame).in_format(working_format(frame.format.name))
                planes = plane_arrays(converter.convert(frame, layout))
                checksum = zlib.crc32(b"".join(plane.tobytes() for plane in planes))
                prints.append((frame.time or 0.0, checksum))
    return prints


def _locate(part: list[int], excerpt: list[tuple[float, int]]) -> float | None:
    """Where the part's frames lie, all in a row. Of equal places, the last is the right one."""
    sums = [checksum for _, checksum in excerpt]
    for place in range(len(sums) - len(part), -1, -1):
        if sums[place] == part[0] and sums[place : place + len(part)] == part:
            return excerpt[place][0]
    return None


def write_excerpt(source: str, stem: Path, settings: Settings, run_log: RunLog) -> Excerpt:
    """It is called `stem` plus a suffix. If the packets cannot be cut, the file is copied whole."""
    own = Path(source).suffix[:12]
    suffixes = [own] if own.lower() in (".mp4", ".m4v", ".mov", ".webm", ".ts", ".avi") else []
    part = [checksum for _, checksum in _fingerprint(source, settings)]
    for suffix in [*suffixes, ".mkv"] if settings.start or settings.duration else []:
        path = stem.with_name(stem.name + suffix)
        with suppress(*REFUSALS, InputError):
            left_out = _copy(source, path, _find_range(source, settings))
            frames = _fingerprint(str(path), replace(settings, start=0, duration=None))
            if (offset_s := _locate(part, frames)) is not None:
                for track in left_out:
                    run_log.notice(f"{track} is left out of the original excerpt.")
                return Excerpt(path, offset_s)
        path.unlink(missing_ok=True)
    if settings.start or settings.duration:
        run_log.notice("The source cannot be cut without changing it, so all of it is copied.")
    shutil.copyfile(source, path := stem.with_name(stem.name + own))
    return Excerpt(path, settings.start, is_whole=True)
