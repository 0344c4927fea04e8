"""Opening a video as a clip."""

import itertools
import operator
from collections.abc import Iterator
from contextlib import ExitStack, closing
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
from rope_stream.media.common.clip import PIPE, Change, Clip, Crop, Item
from rope_stream.media.common.opening import StandardInput, describe, find_video, open_container
from rope_stream.media.common.pyav import as_fraction
from rope_stream.media.frames import sidedata
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.read.conform import conform, note_dropped_data
from rope_stream.media.read.container_tags import list_dropped_extras, read_picture_tags
from rope_stream.media.read.cutting import Cutter, exact_seconds, thin_out
from rope_stream.media.read.decoding import Decoding
from rope_stream.media.read.measuring import estimate_length, list_packets, measure_usual_rate
from rope_stream.settings.schema import Settings

if TYPE_CHECKING:
    from av.container import Chapter

SIZE_IS_FOR_CAMERAS = "on a file, whose size is kept. It asks a camera for a size"
MAX_PIXEL_ASPECT = 10
"""No lens or recorder squeezes a picture half as much."""


def open_clip(
    source: str | Feed | Receiver,
    settings: Settings,
    run_log: RunLog,
    reception: Reception | None = None,
    *,
    every_s: float = 0.0,
    cuts_held_frames: bool = True,
    on_gpu: bool = False,
) -> Clip:
    """Reads as far as the first frame, which alone knows the true format and the rotation.

    A Receiver that is passed in stays open when the clip is closed. With `every_s`, the clip
    has one frame in that time, and no other packets. Without `cuts_held_frames`, it begins with
    the first frame that comes up at or after the start, however late that is. With `on_gpu`,
    frames after the first may lie on the GPU, where only an `Enhancer` can read them.
    """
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
        video = find_video(container, name, settings.track)
        decoding = Decoding(supply, container, video, run_log, settings.fps, tap)
        decoding.speed_up(settings.threads, on_gpu=on_gpu)
        cutter = Cutter(
            settings,
            decoding.origin,
            is_live=bool(receiver and receiver.is_live),
            is_alone=not receiver and len(container.streams) == 1,
            cuts_held_frames=cuts_held_frames and not every_s,
        )
        events = decoding.events(exact_seconds(settings.start))
        if every_s:
            events = thin_out(events, decoding.origin, every_s)
        decoded, items = peek(cutter.cut(events))
        tags = read_picture_tags(video)
        pixel_aspect = _find_pixel_aspect(video, run_log)
        if settings.crop and decoded:
            tags = tags._replace(
                crop=_add_crop(tags.crop, settings.crop, name, decoded, pixel_aspect)
            )
        if not every_s:  # Nothing is written from a thinned clip, and its colour is not used.
            _refuse_dolby_colour(name, decoded)
            items = note_dropped_data(items, run_log)
        changes: list[Change] = []
        first, items = peek(conform(items, run_log, format, tags.crop, changes.append))
        if receiver and receiver.is_live:
            _check_first_picture(receiver, first, decoding, run_log)
        if decoded is None or first is None:
            raise _nothing_to_show(name, settings, cutter.saw_frames)
        dropped = sidedata.dropped_data(decoded)
        if decoding.has_dolby_vision:
            dropped.append(sidedata.DOLBY_VISION)
        if isinstance(supply, Path) and not every_s:
            dropped += list_dropped_extras(supply, container)
        for notice in () if every_s else dropped:
            run_log.notice(notice)
        _note_idle_options(receiver.feed if receiver else None, decoding, settings, run_log)
        is_file = isinstance(supply, Path) and supply.is_file()
        mean_rate = None if decoding.is_untimed else as_fraction(video.average_rate)
        bitrate, usual_rate = video.codec_context.bit_rate or None, None
        if settings.bitrate == "source" and is_file:
            packets = list_packets(name)[video.index]
            mean_rate = (None if decoding.is_untimed else packets.measure_rate()) or decoding.rate
            bitrate = round(8 * float(packets.sizes.mean()) * mean_rate)
        if settings.share and is_file and not decoding.is_untimed:
            usual_rate = measure_usual_rate(name, video.index)
        length = estimate_length(name if is_file else "", container, video)
        whole_frames = length.frames
        if decoding.is_untimed and not video.frames:
            whole_frames = round(length.seconds * decoding.rate)
        other_tracks = _choose_other_tracks(container, video, settings, run_log)
        video_start_s = (video.start_time or 0) * (as_fraction(video.time_base) or 0)
        start_s = cutter.origin - max(video_start_s, 0)
        return Clip(
            name=name,
            first=first,
            items=items,
            time_base=decoding.time_base,
            rate=decoding.rate,
            expected_frames=_estimate_frames(whole_frames, mean_rate or decoding.rate, settings),
            format_name=container.format.name,
            pixel_aspect=pixel_aspect,
            display_matrix=sidedata.display_matrix(decoded),
            hdr_metadata=sidedata.hdr_metadata(decoded),
            tags=tags,
            may_copy_tags=not any(tags.crop) and sidedata.DOLBY_VISION not in dropped,
            zero_s=decoding.origin,
            origin_s=cutter.origin,
            limit_s=cutter.limit,
            first_stamp=None if decoding.is_untimed else cutter.first_stamp,
            start_frame=round(start_s * decoding.rate) if settings.start else 0,
            mean_rate=mean_rate,
            usual_rate=usual_rate,
            bitrate=bitrate,
            whole_frames=whole_frames,
            # A server may describe a stream by its address.
            metadata={} if receiver and receiver.is_live else dict(container.metadata),
            changes=changes,
            video=video,
            other_tracks=other_tracks,
            covers={} if settings.crop else cutter.covers,
            chapters=tuple(_cut_chapters(container, cutter.origin, settings, decoding.rate)),
            is_cut=cutter.is_cut,
            close=on_failure.pop_all().close,
            receiver=receiver,
        )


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
    container: InputContainer, video: av.VideoStream, settings: Settings, run_log: RunLog
) -> tuple[Stream, ...]:
    tracks = []
    for track in container.streams:
        if track is video:
            continue
        if track.type == "video" and settings.crop:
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


def _note_idle_options(
    feed: Feed | None, decoding: Decoding, settings: Settings, run_log: RunLog
) -> None:
    if not (feed and feed.format):
        elsewhere = "on a network camera. Set it on the camera's own page"
        if settings.size:
            run_log.no_effect("size", elsewhere if feed else SIZE_IS_FOR_CAMERAS)
        if settings.fps and not decoding.is_untimed:
            run_log.no_effect("fps", elsewhere if feed else "on a video with its own frame times")
    if settings.password_env and not feed:
        run_log.no_effect("password_env", "on a file")


def peek(items: Iterator[Item]) -> tuple[av.VideoFrame | None, Iterator[Item]]:
    """Return the first frame, and an iterator that still yields every item."""
    seen = []
    for item in items:
        seen.append(item)
        if item.frame:
            return item.frame, itertools.chain(seen, items)
    return None, iter(seen)


def _nothing_to_show(name: str, settings: Settings, saw_frames: bool) -> InputError:
    if saw_frames:
        return InputError(
            f"{describe(name)} has no frames in the part from {format_time(settings.start)}. "
            "Use an earlier --start or a longer --duration."
        )
    if name == PIPE:
        return InputError("The input pipe holds no frame that decodes. Send Y4M or NUT.")
    return InputError(
        f"{name} has no frame that decodes: it is damaged, not a video, or above the limit of "
        f"{MAX_VIDEO_PIXELS // 10**6} megapixels. Check that it is the right file, and whole."
    )


def _estimate_frames(total: int, rate: Fraction, settings: Settings) -> int | None:
    counts = (
        total and total - settings.start * rate,
        settings.duration and settings.duration * rate,
        settings.frames,
    )
    return min((max(round(count), 1) for count in counts if count), default=None)


def _cut_chapters(
    container: InputContainer, origin: Fraction, settings: Settings, rate: Fraction
) -> "Iterator[Chapter]":
    lengths = (settings.duration, settings.frames and settings.frames / rate)
    length_s = min((length for length in lengths if length), default=None)
    for chapter in container.chapters():
        time_base = as_fraction(chapter["time_base"]) or Fraction(1, 1000)
        shift = round(origin / time_base)
        start, end = max(chapter["start"] - shift, 0), chapter["end"] - shift
        if length_s:
            end = min(end, round(length_s / time_base))
        if end > start or (end == start and not (length_s or settings.start)):
            yield {**chapter, "start": start, "end": end}
