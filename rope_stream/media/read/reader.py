"""Opening a video as a clip."""

import itertools
import operator
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import av
from av.container import InputContainer
from av.stream import Stream

from rope_stream.core.errors import InputError
from rope_stream.core.run_log import RunLog, format_time
from rope_stream.core.size_limits import MAX_VIDEO_PIXELS
from rope_stream.media.capture.feeds import Feed
from rope_stream.media.capture.receiver import Receiver, Reception
from rope_stream.media.common.clip import PIPE, Clip, Crop, FormatChange, Item
from rope_stream.media.common.opening import StandardInput, describe, find_video, open_container
from rope_stream.media.common.pyav import as_fraction
from rope_stream.media.frames import sidedata
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.read.conform import conform, note_dropped_data
from rope_stream.media.read.container_tags import list_dropped_extras, read_picture_tags
from rope_stream.media.read.cutting import Cutter, exact_seconds, thin_out
from rope_stream.media.read.decoding import Decoding
from rope_stream.media.read.packet_index import index_packets
from rope_stream.media.read.probe import estimate_length
from rope_stream.settings.groups import WHOLE_VIDEO, ReadOptions, WriteOptions
from rope_stream.settings.idle import Idle, note_idle

if TYPE_CHECKING:
    from av.container import Chapter

OPENING_PACKETS = 1000
"""The usual frame rate is judged by this many."""
MAX_PIXEL_ASPECT = 10
"""No lens or recorder squeezes a picture half as much."""


def open_clip(
    source: str | Feed | Receiver,
    options: ReadOptions = WHOLE_VIDEO,
    run_log: RunLog | None = None,
    reception: Reception | None = None,
    *,
    every_s: float = 0.0,
    cuts_held_frames: bool = True,
    on_gpu: bool = False,
) -> Clip:
    """Reads as far as the first frame, which alone knows the true format and the rotation.

    Without a `run_log`, notices and damage are not reported. A Receiver that is passed in stays
    open when the clip is closed. With `every_s`, the clip has one frame in that time, and no other
    packets. Without `cuts_held_frames`, it begins with the first frame that comes up at or after
    the start, however late that is. With `on_gpu`, frames after the first may lie on the GPU,
    where only an enhancer can read them.
    """
    run_log = run_log or RunLog()
    supply: Path | StandardInput | Receiver
    receiver, format, reception, tap = None, None, reception or Reception(), None
    with ExitStack() as on_failure:
        if isinstance(source, Feed):
            source = on_failure.enter_context(closing(Receiver(source, reception)))
        if isinstance(source, Receiver):
            supply = receiver = source
            name, container = receiver.feed.name, receiver.container
            receiver.feed.trust.note_if_unchecked(name, run_log)
            # A camera's own formats are slower to enhance, and few players show them.
            format = "yuv420p" if receiver.feed.format or receiver.is_untimed else None
        else:
            pipe = StandardInput() if source == PIPE else None
            name, supply = source, pipe or Path(source)
            container = on_failure.enter_context(open_container(name, pipe))
            if tap := reception.tap:
                tap.begin(container)
                on_failure.callback(tap.end)
        video = find_video(container, name, options.track)
        decoding = Decoding(supply, container, video, run_log, options.fps, tap)
        decoding.speed_up(options.threads, on_gpu=on_gpu)
        cutter = Cutter(
            options,
            decoding.origin,
            is_live=bool(receiver and receiver.is_live),
            is_alone=not receiver and len(container.streams) == 1,
            cuts_held_frames=cuts_held_frames and not every_s,
        )
        events = decoding.events(exact_seconds(options.start))
        if every_s:
            events = thin_out(events, decoding.origin, every_s)
        decoded, items = peek(cutter.cut(events))
        tags = read_picture_tags(video)
        pixel_aspect = _find_pixel_aspect(video, run_log)
        if options.crop and decoded:
            tags = tags._replace(
                crop=_add_crop(tags.crop, options.crop, name, decoded, pixel_aspect)
            )
        if not every_s:  # Nothing is written from a thinned clip, and its colour is not used.
            _refuse_dolby_colour(name, decoded)
            items = note_dropped_data(items, run_log)
        changes: list[FormatChange] = []
        first, items = peek(conform(items, run_log, format, tags.crop, changes.append))
        if receiver and receiver.is_live:
            _check_first_picture(receiver, first, decoding, run_log)
        if decoded is None or first is None:
            raise _nothing_to_show(name, options, cutter.saw_frames)
        dropped = _list_dropped(decoded, decoding)
        if not every_s:
            extras = list_dropped_extras(supply, container) if isinstance(supply, Path) else []
            for notice in dropped + extras:
                run_log.notice(notice)
        if not (decoding.is_untimed or (receiver and receiver.feed.format)):
            note_idle(options, run_log, Idle.NETWORK_RATE if receiver else Idle.TIMED_VIDEO)
        is_file = isinstance(supply, Path) and supply.is_file()
        mean_rate = None if decoding.is_untimed else as_fraction(video.average_rate)
        length = estimate_length(name if is_file else "", container, video)
        whole_frames = length.frames
        if decoding.is_untimed and not video.frames:
            whole_frames = round(length.seconds * decoding.rate)
        other_tracks = _choose_other_tracks(container, video, options, run_log)
        video_start_s = (video.start_time or 0) * (as_fraction(video.time_base) or 0)
        start_s = cutter.origin - max(video_start_s, 0)
        return Clip(
            name=name,
            first=first,
            items=items,
            time_base=decoding.time_base,
            rate=decoding.rate,
            expected_frames=_estimate_frames(whole_frames, mean_rate or decoding.rate, options),
            format_name=container.format.name,
            pixel_aspect=pixel_aspect,
            display_matrix=sidedata.display_matrix(decoded),
            hdr_metadata=sidedata.hdr_metadata(decoded),
            tags=tags,
            may_copy_tags=not any(tags.crop) and sidedata.DOLBY_VISION not in dropped,
            zero_s=decoding.origin,
            origin_s=cutter.origin,
            first_stamp=None if decoding.is_untimed else cutter.first_stamp,
            start_frame=round(start_s * decoding.rate) if options.start else 0,
            mean_rate=mean_rate,
            bitrate=video.codec_context.bit_rate or None,
            whole_frames=whole_frames,
            # A server may describe a stream by its address.
            metadata={} if receiver and receiver.is_live else dict(container.metadata),
            changes=changes,
            video=video,
            other_tracks=other_tracks,
            covers={} if options.crop else cutter.covers,
            chapters=tuple(_cut_chapters(container, cutter.origin, options, decoding.rate)),
            options=options,
            close=on_failure.pop_all().close,
            receiver=receiver,
        )


def measure_rates(clip: Clip, wanted: WriteOptions) -> Clip:
    """With those that the encoder will need. Few headers state them rightly."""
    if not clip.video or clip.receiver or not Path(clip.name).is_file():
        return clip
    track, is_timed = clip.video.index, clip.first_stamp is not None
    if wanted.bitrate == "source":
        packets = index_packets(clip.name)[track].in_time_order()
        rate = (packets.measure_rate() if is_timed else None) or clip.rate
        clip = replace(
            clip,
            mean_rate=rate,
            bitrate=round(8 * float(packets.sizes.mean()) * rate),
            expected_frames=_estimate_frames(clip.whole_frames, rate, clip.options),
        )
    if wanted.share and is_timed:
        opening = index_packets(clip.name, max_packets=OPENING_PACKETS)[track]
        clip = replace(clip, usual_rate=opening.in_time_order().measure_usual_rate())
    return clip


def _list_dropped(decoded: av.VideoFrame, decoding: Decoding) -> list[str]:
    dropped = sidedata.dropped_data(decoded)
    return [*dropped, sidedata.DOLBY_VISION] if decoding.has_dolby_vision else dropped


def _find_pixel_aspect(video: av.VideoStream, run_log: RunLog) -> Fraction:
    aspect = as_fraction(video.sample_aspect_ratio) or Fraction(1)
    if 1 / MAX_PIXEL_ASPECT <= aspect <= MAX_PIXEL_ASPECT:
        return aspect
    run_log.notice(f"The header's pixel aspect of {aspect} cannot be true. The pixels are square.")
    return Fraction(1)


def _refuse_dolby_colour(name: str, decoded: av.VideoFrame | None) -> None:
    if decoded and sidedata.needs_dolby_vision(decoded):
        raise InputError(
            f"{describe(name)} is Dolby Vision profile 5, whose colours would come out purple and "
            "green here. Convert it to HDR10 or ordinary video first."
        )


def _choose_other_tracks(
    container: InputContainer, video: av.VideoStream, options: ReadOptions, run_log: RunLog
) -> tuple[Stream, ...]:
    tracks = []
    for track in container.streams:
        if track is video:
            continue
        if track.type == "video" and options.crop:
            run_log.notice(
                f"Video track {track.index} is dropped, as it would show what --crop leaves out."
            )
        else:
            tracks.append(track)
    return tuple(tracks)


def _add_crop(
    hidden: Crop, region: str, name: str, decoded: av.VideoFrame, pixel_aspect: Fraction
) -> Crop:
    """A region is counted from the corner of what the container's own crop leaves."""
    size = decoded.width - hidden.left - hidden.right, decoded.height - hidden.top - hidden.bottom
    geometry = Geometry(size, pixel_aspect, sidedata.display_matrix(decoded))
    return Crop(*map(operator.add, hidden, geometry.find_crop(region, describe(name))))


def _check_first_picture(
    receiver: Receiver, first: av.VideoFrame | None, decoding: Decoding, run_log: RunLog
) -> None:
    name = receiver.feed.name
    if first is None:
        raise InputError(f"{name} sent no picture that decodes. Check the camera's settings.")
    receiver.has_picture = True
    if receiver.feed.format:
        # A driver may quietly take the nearest mode that it has.
        rate = float(decoding.rate)
        run_log.notice(f"{name} gives {first.width}x{first.height} at {rate:.4g} fps.")


def peek(items: Iterator[Item]) -> tuple[av.VideoFrame | None, Iterator[Item]]:
    """Return the first frame, and an iterator that still yields every item."""
    seen = []
    for item in items:
        seen.append(item)
        if item.frame:
            return item.frame, itertools.chain(seen, items)
    return None, iter(seen)


def _nothing_to_show(name: str, options: ReadOptions, saw_frames: bool) -> InputError:
    if saw_frames:
        return InputError(
            f"{describe(name)} has no frames in the part from {format_time(options.start)}. "
            "Use an earlier --start or a longer --duration."
        )
    if name == PIPE:
        return InputError("The input pipe holds no frame that decodes. Send Y4M or NUT.")
    return InputError(
        f"{name} has no frame that decodes: it is damaged, not a video, or above the limit of "
        f"{MAX_VIDEO_PIXELS // 10**6} megapixels. Check that it is the right file, and whole."
    )


def _estimate_frames(total: int, rate: Fraction, options: ReadOptions) -> int | None:
    counts = (
        total and total - options.start * rate,
        options.duration and options.duration * rate,
        options.frames,
    )
    return min((max(round(count), 1) for count in counts if count), default=None)


def _cut_chapters(
    container: InputContainer, origin: Fraction, options: ReadOptions, rate: Fraction
) -> "Iterator[Chapter]":
    lengths = (options.duration, options.frames and options.frames / rate)
    length_s = min((length for length in lengths if length), default=None)
    for chapter in container.chapters():
        time_base = as_fraction(chapter["time_base"]) or Fraction(1, 1000)
        shift = round(origin / time_base)
        start, end = max(chapter["start"] - shift, 0), chapter["end"] - shift
        if length_s:
            end = min(end, round(length_s / time_base))
        if end > start or (end == start and not (length_s or options.start)):
            yield {**chapter, "start": start, "end": end}
