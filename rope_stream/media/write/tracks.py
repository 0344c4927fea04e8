"""Carrying everything beside the main picture: copy each track, else convert it, else say so."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import cast

import av
from av.container import OutputContainer
from av.stream import Disposition, Stream

from rope_stream.core.run_log import RunLog
from rope_stream.media.common.clip import Clip, Packet
from rope_stream.media.common.opening import COVERS
from rope_stream.media.write import audio, subtitles, timecode
from rope_stream.media.write.capabilities import accepts, add_copy, can_copy
from rope_stream.media.write.containers import CONTAINERS, Container

MP4_AUDIO = {"aac", "mp3", "ac3", "eac3", "opus", "flac", "alac", "dts"}
"""Sound codecs to copy into MP4. It also holds PCM and MP2, but browsers do not play them."""
STALE_TAGS = (
    "encoder",
    "duration",
    "bps",
    "number_of_",
    "_statistics_",
    "alpha_mode",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "vendor_id",
)
PLACELESS_TAGS = ("creation_time", "language", "timecode", "title", "stereo_mode")
COVER_TYPES = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png")}

Convert = Callable[[Packet | None], Iterator[Packet]]


@dataclass(frozen=True)
class TrackMapping:
    stream: Stream
    convert: Convert
    """From a source packet, or None at the end, to the packets to write."""


def tags_to_keep(metadata: dict[str, str], clip: Clip) -> dict[str, str]:
    """The tags, less those that describe the old encoding."""
    tags = {key: value for key, value in metadata.items() if not key.lower().startswith(STALE_TAGS)}
    if "creation_time" in tags:  # FFmpeg joins the two that an MP4 can hold.
        tags["creation_time"] = tags["creation_time"].partition(";")[0]
    for key in tags:
        if key.lower() == timecode.TAG and clip.start_frame:
            tags[key] = timecode.advance(tags[key], clip.start_frame, clip.rate)
    return tags


def find_timecode(clip: Clip) -> dict[str, str]:
    """As a tag for the whole file, wherever the source has it."""
    tracks = (own.metadata for own in (clip.video, *clip.other_tracks) if own)
    for tags in (clip.metadata, *tracks):
        for key, value in tags_to_keep(tags, clip).items():
            if key.lower() == timecode.TAG:
                return {timecode.TAG: value}
    return {}


def copy_labels(track: Stream, stream: Stream, clip: Clip) -> None:
    for key, value in tags_to_keep(track.metadata, clip).items():
        if key.lower() in PLACELESS_TAGS or not clip.hides_location:
            stream.metadata[key] = value
    stream.disposition = track.disposition


def list_sounds(clip: Clip) -> tuple[Stream, ...]:
    """With the one that a player would play first."""
    sounds = [track for track in clip.other_tracks if track.type == "audio"]
    return tuple(
        sorted(sounds, key=lambda t: (is_empty(t), Disposition.default not in t.disposition))
    )


def list_other_cameras(clip: Clip) -> list[Stream]:
    return [t for t in clip.other_tracks if t.type == "video" and not t.disposition & COVERS]


def is_empty(track: Stream) -> bool:
    """A camera whose microphone is off may still list a sound track."""
    context = track.codec_context
    return isinstance(context, av.AudioCodecContext) and not context.sample_rate


def _codec_name(track: Stream) -> str:
    if track.codec_context is None:
        return str(getattr(track, "name", None) or track.metadata.get("handler_name") or "unknown")
    return track.codec_context.codec.canonical_name


def _is_timecode(track: Stream) -> bool:
    """A telemetry track may bear a timecode too, but it has a sample for each frame."""
    return track.type == "data" and timecode.TAG in track.metadata and track.frames <= 1


def describe_track(track: Stream) -> str:
    details = [_codec_name(track), track.metadata.get("title") or track.metadata.get("filename")]
    details.append(track.language if track.language != "und" else None)
    return f"{track.type.capitalize()} track {track.index} ({', '.join(filter(None, details))})"


def _copy_all(packet: Packet | None) -> Iterator[Packet]:
    if packet is not None:
        yield packet


def _copy_from_key_frame() -> Convert:
    started = False

    def copy(packet: Packet | None) -> Iterator[Packet]:
        nonlocal started
        started = started or (packet is not None and packet.is_keyframe)
        return _copy_all(packet if started else None)

    return copy


def should_copy(track: Stream, kind: Container) -> bool:
    format = kind.format
    if format == "yuv4mpegpipe" or (track.type == "attachment" and format != "matroska"):
        return False
    if kind.is_shared:
        return audio.plays_everywhere(track)
    if kind.only_counts or (
        kind.is_for_editing and track.type == "audio" and not audio.is_plain_pcm(track)
    ):
        return False
    if track.type == "audio" and format == "mp4" and _codec_name(track) not in MP4_AUDIO:
        return False
    return can_copy(track, format)


class TrackPlanner:
    """Adds the clip's other tracks to an output whose header is not yet written."""

    def __init__(
        self,
        clip: Clip,
        output: OutputContainer,
        kind: Container,
        run_log: RunLog,
        audio_bitrate: int | None,
        *,
        keeps_size: bool,
    ) -> None:
        """With `audio_bitrate`, all sound is encoded anew."""
        self._audio_bitrate, self._keeps_size = audio_bitrate, keeps_size
        self._clip, self._output, self._kind, self._run_log = clip, output, kind, run_log
        self.mappings: dict[int, TrackMapping] = {}
        self.converted_sounds: list[tuple[Stream, audio.AudioConverter]] = []
        self.cover_packets: list[tuple[Stream, Packet]] = []
        # Attachments go last, because Matroska numbers its tracks by their position.
        tracks = sorted(clip.other_tracks, key=self._is_attached)
        if kind.is_stream:  # It takes only one sound track.
            tracks = [*list_sounds(clip), *(track for track in tracks if track.type != "audio")]
        for track in tracks:
            if kind.is_shared and self.mappings:
                break
            if not (self._is_rebuilt(track) or self._carry(track)):
                run_log.notice(self._explain_loss(track))

    def _explain_loss(self, track: Stream) -> str:
        format = self._kind.format
        if is_empty(track):
            return f"{describe_track(track)} is dropped, as no sound was found where it begins."
        if track.type in ("data", "unknown"):
            suffixes = [s for s in (".mp4", ".ts") if can_copy(track, CONTAINERS[s].format)]
            if not suffixes and not _is_timecode(track):
                return (
                    f"{describe_track(track)} is dropped, as PyAV cannot write this kind of track."
                )
            remedy = f" An output that ends in {(suffixes or ['.mp4'])[0]} keeps it."
        else:
            fits = self._is_attached(track) or can_copy(track, "matroska")
            remedy = " An .mkv output keeps it." if fits and format != "matroska" else ""
        return f"{describe_track(track)} does not fit {format} and is dropped.{remedy}"

    def _is_attached(self, track: Stream) -> bool:
        return track.type == "attachment" or bool(track.disposition & Disposition.attached_pic)

    def _is_rebuilt(self, track: Stream) -> bool:
        """MP4 keeps its timecode and chapter titles in tracks. The muxer makes both anew."""
        if _is_timecode(track):
            return self._kind.has_tags or self._kind.is_for_editing
        is_text = _codec_name(track) == "bin_data" and not can_copy(track, "mp4")
        return track.type == "data" and bool(self._clip.chapters) and is_text

    def _carry(self, track: Stream) -> bool:
        if self._kind.is_stream:
            # Encoded anew, since each protocol wants its own framing of even the same codec.
            is_first_sound = track.type == "audio" and track.codec_context and not self.mappings
            return bool(is_first_sound) and self._convert_audio(cast(av.AudioStream, track))
        if track.disposition & Disposition.attached_pic:
            return self._carry_cover(track)
        if self._clip.is_joined:
            return self._convert_audio(cast(av.AudioStream, track))
        if should_copy(track, self._kind) and not (track.type == "audio" and self._audio_bitrate):
            stream = add_copy(self._output, track, self._choose_codec_tag(track))
            if self._clip.start_frame and hasattr(stream.codec_context, "initial_padding"):
                # PyAV 19 would have players skip the encoder's lead-in, which a later part lacks.
                stream.codec_context.initial_padding = 0
            self._keep(track, stream, self._make_copier(track))
            return True
        if track.type == "audio" and track.codec_context is not None:
            return self._convert_audio(cast(av.AudioStream, track))
        return track.type == "subtitle" and self._convert_subtitles(track)

    def _choose_codec_tag(self, track: Stream) -> str | None:
        """The muxer would choose its own, and Apple's players refuse its choice for HEVC."""
        if not (self._kind.is_mp4 and track.type == "video" and track.codec_context):
            return None
        tags = ["hvc1"] if _codec_name(track) == "hevc" else []
        if self._clip.format_name.startswith("mov,"):
            with suppress(UnicodeError):
                tags.insert(0, track.codec_context.codec_tag)
        format = self._kind.format
        return next(
            (t for t in tags if accepts(format, partial(add_copy, track=track, tag=t))), None
        )

    def _make_copier(self, track: Stream) -> Convert:
        if track.type == "audio":
            return audio.AudioCopier(
                cast(av.AudioStream, track), self._run_log, has_edit_list=self._kind.is_mp4
            ).copy
        if track.type != "video":
            return _copy_all
        start = " from its next key frame" if self._clip.is_cut else ""
        self._run_log.notice(
            f"{describe_track(track)} is copied{start}, not enhanced. --track {track.index} "
            "enhances that one."
        )
        return _copy_from_key_frame()

    def _convert_audio(self, track: av.AudioStream) -> bool:
        if not audio.can_decode(track):
            return False
        bitrate = self._audio_bitrate or (audio.SHARED_BITRATE if self._kind.is_shared else None)
        is_lossless = audio.is_lossless(track) and not (bitrate or self._clip.is_joined)
        lossless = self._kind.lossless_audio if is_lossless else ()
        usual = self._kind.audio[-1:] if self._keeps_size or bitrate else self._kind.audio
        for encoder in (*lossless, *usual):
            add = partial(
                audio.add_converted,
                track=track,
                encoder=encoder,
                bitrate=bitrate,
                keeps_size=self._keeps_size,
                rate=self._kind.audio_rate,
            )
            if accepts(self._kind.format_to_probe, add):
                stream = add(self._output)
                decoder = audio.make_decoder(track) if self._kind.is_stream else track.codec_context
                converter = audio.AudioConverter(
                    decoder, stream, self._run_log, from_zero=self._kind.only_counts
                )
                self._keep(track, stream, converter.convert)
                self.converted_sounds.append((stream, converter))
                self._run_log.notice(self._explain_conversion(track, _codec_name(stream)))
                return True
        return False

    def _explain_conversion(self, track: Stream, codec: str) -> str:
        if self._clip.is_joined:
            return f"The sound is encoded again as {codec}, to keep it in step across the clips."
        change = "encoded again" if codec == _codec_name(track) else f"converted to {codec}"
        return f"{describe_track(track)} is {change}."

    def _convert_subtitles(self, track: Stream) -> bool:
        encoder = self._kind.subtitles
        if not (encoder and subtitles.is_text(track)):
            return False
        if not accepts(
            self._kind.format_to_probe, lambda c: subtitles.add_converted(c, track, encoder)
        ):
            return False
        stream = subtitles.add_converted(self._output, track, encoder)
        self._keep(track, stream, subtitles.SubtitleConverter(track, stream, self._run_log).convert)
        self._run_log.notice(f"{describe_track(track)} is converted to {encoder}.")
        return True

    def _carry_cover(self, track: Stream) -> bool:
        data, codec = self._clip.covers.get(track.index), _codec_name(track)
        if not data:
            return False
        if self._kind.format == "matroska":
            name, type = COVER_TYPES.get(codec, (f"cover.{codec}", f"image/{codec}"))
            tags = track.metadata
            self._output.add_attachment(
                tags.get("filename", name), tags.get("mimetype", type), data
            )
            return True
        if self._kind.format != "mp4" or codec not in COVER_TYPES:
            return False
        stream = add_copy(self._output, track)
        copy_labels(track, stream, self._clip)
        packet: Packet = av.Packet(data)
        packet.pts, packet.dts, packet.time_base = 0, 0, Fraction(1, 1000)
        self.cover_packets.append((stream, packet))
        return True

    def _keep(self, track: Stream, stream: Stream, convert: Convert) -> None:
        if not self._kind.is_shared:
            copy_labels(track, stream, self._clip)
        self.mappings[track.index] = TrackMapping(stream, convert)
