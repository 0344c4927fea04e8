"""Copying a part of a file with its own packets, and proving that they give the same frames."""

import math
import shutil
import zlib
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import InputContainer
from av.stream import Stream

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Packet
from rope_stream.media.common.opening import (
    file_url,
    find_video,
    list_video_tracks,
    open_container,
)
from rope_stream.media.common.packets import read_packets
from rope_stream.media.common.pyav import KEEP_ODD_TAGS, allow_unused_options
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout, working_format
from rope_stream.media.frames.planes import plane_arrays
from rope_stream.media.read.cutting import (
    OVERRUN_S,
    TIME_TOLERANCE_S,
    Cutter,
    exact_seconds,
    find_ends,
)
from rope_stream.media.read.decoding import Decoding
from rope_stream.media.read.packet_index import index_packets
from rope_stream.media.read.timeline import shift_packet
from rope_stream.media.write.capabilities import REFUSALS, add_any_copy, can_copy
from rope_stream.media.write.containers import CONTAINERS
from rope_stream.media.write.destination import create_file
from rope_stream.media.write.timecode import TAG as TIMECODE
from rope_stream.media.write.tracks import describe_track, is_empty
from rope_stream.media.write.writer import MP4_TAGS
from rope_stream.settings.groups import ReadOptions

MAX_REACH_S = 60
"""How far back a self-contained key frame is preferred to one that takes time to fill."""
OUTDATED_TAGS = (TIMECODE, "major_brand", "minor_version", "compatible_brands")


class Excerpt(NamedTuple):
    path: Path
    offset_s: float
    """Where in it the part's first frame comes up."""
    is_whole: bool = False


class _Copied(NamedTuple):
    indices: dict[int, int]
    """Each track's index in the copy, by its index in the source."""
    left_out: list[str]


class _Range(NamedTuple):
    packets: range
    """The places of the video's packets."""
    start: Fraction
    end: Fraction | float


def _time_of(packet: Packet) -> Fraction:
    return Fraction(((packet.dts or 0) if packet.pts is None else packet.pts) * packet.time_base)


def _find_range(source: str, track: int, reading: ReadOptions) -> _Range:
    end_s = reading.start + (reading.duration or math.inf)
    index = index_packets(source, track, until_s=end_s + OVERRUN_S)[track]
    origin, stamps = index.origin_s, index.stamps
    start, limit = origin + exact_seconds(reading.start), find_ends(reading, origin)[1]
    first = latest = whole = (0, origin)
    for place in np.flatnonzero(index.is_key_frame).tolist():
        if origin <= (time := int(stamps[place]) * index.time_base) <= start + TIME_TOLERANCE_S:
            whole = (place, time) if index.is_self_contained[place] else whole
            first = whole if start - whole[1] <= MAX_REACH_S or whole[0] == place else latest
            latest = place, time
    end_stamp = math.ceil(limit / index.time_base) if limit else math.inf
    last = np.flatnonzero(stamps < end_stamp).max(initial=0)
    return _Range(range(first[0], last + 1), first[1], limit or math.inf)


def _still_true(tags: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in tags.items() if key.lower() not in OUTDATED_TAGS}


def _copy(source: str, target: Path, ranges: dict[int, _Range]) -> _Copied:
    """`ranges` has one for each camera's track."""
    allow_unused_options()
    kind = CONTAINERS[target.suffix.lower()]
    start, end = min(own.start for own in ranges.values()), max(own.end for own in ranges.values())
    with open_container(source) as container:
        tags, options = _still_true(container.metadata), kind.options
        if kind.is_mp4 and any(key.lower() not in MP4_TAGS | {"encoder"} for key in tags):
            options = options | {"movflags": options["movflags"] + "+use_metadata_tags"}
        with av.open(file_url(target), "w", kind.format, options=options, **KEEP_ODD_TAGS) as copy:
            copy.metadata.update(tags)
            streams, left_out = {}, []
            for track in container.streams:
                if track.index in ranges or _is_worth_copying(track, kind.format):
                    streams[track.index] = stream = add_any_copy(copy, track)
                    stream.metadata.update(_still_true(track.metadata))
                    stream.disposition = track.disposition
                else:
                    left_out.append(describe_track(track))
            for packet in _select_packets(container, ranges, start, end):
                if packet.stream.index in streams:
                    shift_packet(packet, -start)
                    packet.stream = streams[packet.stream.index]
                    copy.mux_one(packet)
            return _Copied({index: stream.index for index, stream in streams.items()}, left_out)


def _is_worth_copying(track: Stream, format: str) -> bool:
    if track.type == "audio":
        return track.codec_context is not None and not is_empty(track)
    return track.type != "video" and can_copy(track, format)


def _select_packets(
    container: InputContainer, ranges: dict[int, _Range], start: Fraction, end: Fraction | float
) -> Iterator[Packet]:
    places = dict.fromkeys(ranges, 0)
    for packet in read_packets(container):
        time, index = _time_of(packet), packet.stream.index
        if wanted := ranges.get(index):
            # An open group's first frames need the group before, and nothing needs them.
            is_needed = time >= wanted.start or wanted.packets.start == 0
            if places[index] in wanted.packets and is_needed:
                yield packet
            places[index] += 1
            is_done = all(places[track] >= own.packets.stop for track, own in ranges.items())
            if is_done and time > end + OVERRUN_S:
                return
        elif start <= time < end:
            yield packet


def _fingerprint(name: str, track: int, reading: ReadOptions) -> list[tuple[float, int]]:
    """The time and the checksum of each frame, as the decoder gives it."""
    prints, converter = [], Converter()
    with open_container(name) as container:
        decoding = Decoding(
            Path(name), container, find_video(container, name, track), RunLog(), reading.fps
        )
        events = decoding.events(exact_seconds(reading.start))
        for frame, *_ in Cutter(reading, decoding.origin, is_alone=True).cut(events):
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


def _fingerprint_cameras(source: str, reading: ReadOptions) -> dict[int, list[int]]:
    """The part's checksums for each track that has frames in it, the enhanced one first."""
    with open_container(source) as container:
        tracks = [find_video(container, source, reading.track), *list_video_tracks(container)]
        indices = dict.fromkeys(track.index for track in tracks if track.codec_context)
    parts = {n: [checksum for _, checksum in _fingerprint(source, n, reading)] for n in indices}
    return {index: part for index, part in parts.items() if part}


def _cut(source: str, path: Path, reading: ReadOptions, run_log: RunLog) -> Excerpt | None:
    """None unless the copy gives every camera's frames just as the source does."""
    parts = _fingerprint_cameras(source, reading)
    ranges = {track: _find_range(source, track, reading) for track in parts}
    create_file(path, [source])
    copied, whole = _copy(source, path, ranges), reading.part(0)
    offsets = [
        _locate(part, _fingerprint(str(path), copied.indices[track], whole))
        for track, part in parts.items()
    ]
    if None in offsets:
        return None
    for track in copied.left_out:
        run_log.notice(f"{track} is left out of the original excerpt.")
    return Excerpt(path, offsets[0] or 0.0)


def write_excerpt(source: str, stem: Path, reading: ReadOptions, run_log: RunLog) -> Excerpt:
    """It is called `stem` plus a suffix. If the packets cannot be cut, the file is copied whole."""
    own = Path(source).suffix[:12]
    suffixes = [own] if own.lower() in (".mp4", ".m4v", ".mov", ".webm", ".ts", ".avi") else []
    if reading.start or reading.duration:
        for suffix in [*suffixes, ".mkv"]:
            path = stem.with_name(stem.name + suffix)
            with suppress(*REFUSALS, InputError):
                if excerpt := _cut(source, path, reading, run_log):
                    return excerpt
            path.unlink(missing_ok=True)
        run_log.notice("The source cannot be cut without changing it, so all of it is copied.")
    copy_whole(source, path := stem.with_name(stem.name + own))
    return Excerpt(path, reading.start, is_whole=True)


def copy_whole(source: str, path: Path) -> None:
    create_file(path, [source])
    shutil.copyfile(source, path)
