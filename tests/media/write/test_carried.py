"""Crops, timecodes, telemetry, captions, and 360-degree and 3D tags."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from av.sidedata.sidedata import Type
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import enhance_video
from rope_stream.media.write.capabilities import add_copy
from rope_stream.media.write.timecode import advance
from tests.support.tools import UNTOUCHED, decode, ffmpeg, lumas, make_clip, make_with_sound, probe

SAMPLE_ENTRY = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
PACKETS = [b"DEVC" + bytes([n]) * 20 for n in range(5)]


def box(kind, *parts):
    return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)


def insert_box(path, new, parents):
    """At the end of the innermost parent. The index is last in the file, so no offset moves."""
    data = bytearray(path.read_bytes())
    start = data.rindex(b"moov") - 4
    for kind in parents:
        start = data.index(kind, start) - 4
        [size] = struct.unpack_from(">I", data, start)
        struct.pack_into(">I", data, start, size + len(new))
    path.write_bytes(data[: start + size] + new + data[start + size :])
    return path


def side_data(path):
    entries = probe(path)["streams"][0].get("side_data_list", [])
    return {entry["side_data_type"]: entry for entry in entries}


@pytest.mark.parametrize("suffix", [".mov", ".mkv"])
@pytest.mark.parametrize(("top", "left"), [(6, 0), (3, 5)])
def test_what_a_container_crops_is_left_out(tmp_path, suffix, top, left):
    whole = lumas(source := make_clip(tmp_path / "whole.mov"))
    clean_aperture = struct.pack(">8i", 100, 1, 60, 1, left - 14, 1, top - 6, 1)
    insert_box(source, box(b"clap", clean_aperture), (*SAMPLE_ENTRY, b"avc1"))
    with av.open(source) as old, av.open(tmp_path / f"in{suffix}", "w") as new:
        stream = add_copy(new, old.streams.video[0])
        for packet in old.demux():
            packet.stream = stream
            new.mux([packet] * bool(packet.size))
    summary = enhance_video(tmp_path / f"in{suffix}", tmp_path / "out.mkv", **UNTOUCHED)
    np.testing.assert_array_equal(lumas(summary.output), whole[:, top:, left:][:, :60, :100])


@pytest.mark.ffmpeg
@pytest.mark.parametrize(("name", "tag"), [("a.mp4", "hvc1"), ("a.mp4", "hev1"), ("a.mkv", "hvc1")])
def test_a_copied_hevc_track_keeps_its_tag_or_gets_apples(tmp_path, name, tag):
    second = f"-map 0:v -map 0:v -c:v:1 libx265 -x265-params log-level=none -tag:v:1 {tag}"
    source = make_with_sound(tmp_path / name, second, seconds=1)
    result = enhance_video(source, tmp_path / "out.mp4").output
    assert probe(result)["streams"][1]["codec_tag_string"] == tag


@pytest.mark.ffmpeg
@pytest.mark.parametrize("suffix", [".mov", ".mp4", ".mkv"])
@pytest.mark.parametrize(("start", "wanted"), [(0, "01:02:03:04"), (1.2, "01:02:04:09")])
def test_a_timecode_moves_along_with_the_start(tmp_path, suffix, start, wanted):
    source = make_with_sound(tmp_path / "in.mov", "-timecode 01:02:03:04")
    summary = enhance_video(source, tmp_path / f"out{suffix}", start=start)
    found = probe(summary.output)
    tags = [part.get("tags", {}) for part in (*found["streams"], found["format"])]
    assert {v for part in tags for k, v in part.items() if k.lower() == "timecode"} == {wanted}
    assert summary.notices == ()


@pytest.mark.parametrize(
    ("timecode", "frames", "rate", "wanted"),
    [
        ("00:00:59;29", 1, Fraction(30000, 1001), "00:01:00;02"),
        ("00:09:59;29", 1, Fraction(30000, 1001), "00:10:00;00"),
        ("00:00:00;00", 107892, Fraction(30000, 1001), "01:00:00;00"),
        ("00:00:59;59", 1, Fraction(60000, 1001), "00:01:00;04"),
        ("23:59:59:23", 1, Fraction(24000, 1001), "00:00:00:00"),
    ],
)
def test_drop_frame_code_and_midnight(timecode, frames, rate, wanted):
    assert advance(timecode, frames, rate) == wanted


@given(st.integers(0, 10**6), st.integers(0, 10**6), st.sampled_from(":;"))
def test_two_steps_of_a_timecode_equal_one(first, second, mark):
    start, rate = f"01:00:00{mark}00", Fraction(30000, 1001)
    assert advance(advance(start, first, rate), second, rate) == advance(
        start, first + second, rate
    )


def add_data_track(path, codec):
    with av.open(make_clip(path.with_name("plain.mp4"))) as old, av.open(path, "w") as new:
        video, track = add_copy(new, old.streams.video[0]), new.add_data_stream(codec)
        for number, packet in enumerate(list(old.demux())[:-1]):
            packet.stream = video
            new.mux(packet)
            if number < len(PACKETS):
                sample = av.Packet(PACKETS[number])
                sample.stream, sample.time_base = track, Fraction(1, 25)
                sample.pts, sample.dts, sample.duration = number, number, 1
                new.mux(sample)
    return path


def data_packets(path):
    with av.open(path) as container:
        return [bytes(p) for p in container.demux() if p.size and p.stream.type == "data"]


@pytest.mark.parametrize(
    ("source", "codec", "output", "notice"),
    [
        ("in.mp4", "bin_data", "out.mp4", None),
        ("in.mp4", "bin_data", "out.mov", None),
        ("in.mp4", "bin_data", "out.mkv", "ends in .mp4 keeps it"),
        ("in.ts", "klv", "out.ts", None),
        ("in.ts", "klv", "out.mp4", "ends in .ts keeps it"),
    ],
)
def test_telemetry_is_kept_where_the_container_holds_it(tmp_path, source, codec, output, notice):
    summary = enhance_video(add_data_track(tmp_path / source, codec), tmp_path / output)
    assert data_packets(summary.output) == ([] if notice else PACKETS)
    assert [notice in text for text in summary.notices] == ([True] if notice else [])


def test_telemetry_that_pyav_cannot_write_is_named_with_that_reason(tmp_path):
    source = add_data_track(tmp_path / "in.mp4", "bin_data")
    source.write_bytes(source.read_bytes().replace(b"gpmd", b"camm"))
    notices = enhance_video(insert_box(source, box(b"gps ", bytes(8)), [b"moov"])).notices
    assert [("GPS" in text, "PyAV" in text) for text in notices] == [(True, True), (False, True)]


def captions(path):
    return [bytes(frame.side_data.get(Type.A53_CC) or b"") for frame in decode(path)]


@pytest.fixture
def captioned(tmp_path):
    """Raw H.264 with a different pair of caption bytes on each frame."""
    with (
        av.open(make_clip(tmp_path / "plain.h264")) as old,
        (tmp_path / "in.h264").open("wb") as new,
    ):
        for number, data in enumerate(bytes(packet) for packet in old.demux() if packet.size):
            payload = b"\xb5\x00\x31GA94\x03\xc1\xff\xfc" + bytes([65 + number, 66]) + b"\xff"
            message = b"\0\0\1\6\4" + bytes([len(payload)]) + payload + b"\x80"
            slice_start = data.rindex(b"\0\0\1")
            new.write(data[:slice_start] + message + data[slice_start:])
    return tmp_path / "in.h264"


@pytest.mark.parametrize("options", [{}, {"codec": "hevc"}, {"compare": True}])
def test_captions_stay_on_their_frames(captioned, options):
    summary = enhance_video(captioned, fps=25, **options)
    assert (captions(summary.output), summary.notices) == (captions(captioned), ())
    assert len(set(captions(captioned))) == 10
    assert lumas(summary.output)[..., -64:].mean() > 2 * lumas(captioned).mean()


def test_captions_that_the_codec_cannot_take_are_named(captioned):
    [notice] = enhance_video(captioned, fps=25, codec="vp9").notices
    assert "captions are dropped, as PyAV cannot" in notice


def make_spherical(path, codec="libx264"):
    projection = box(b"proj", box(b"prhd", bytes(16)), box(b"equi", bytes(20)))
    boxes = box(b"st3d", bytes(4), b"\1") + box(b"sv3d", box(b"svhd", bytes(5)), projection)
    entry = b"avc1" if codec == "libx264" else b"hev1"
    return insert_box(make_clip(path, codec=codec), boxes, (*SAMPLE_ENTRY, entry))


@pytest.mark.ffmpeg
@pytest.mark.parametrize("codec", ["libx264", "libx265"])
@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_360_and_3d_tags_are_kept(tmp_path, suffix, codec):
    source = make_spherical(tmp_path / "in.mp4", codec)
    summary = enhance_video(source, tmp_path / f"out{suffix}")
    found = side_data(summary.output)
    assert found["Spherical Mapping"]["projection"] == "equirectangular"
    assert (found["Stereo 3D"]["type"], summary.notices) == ("top and bottom", ())
    assert lumas(summary.output).mean() > 2 * lumas(source).mean()
    assert [f.time for f in decode(summary.output)] == pytest.approx(np.arange(10) / 25)


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    ("options", "cause"), [({"codec": "vp9"}, "PyAV"), ({"compare": True}, "side by")]
)
def test_360_and_3d_tags_that_are_lost_are_named(tmp_path, options, cause):
    summary = enhance_video(make_spherical(tmp_path / "in.mp4"), **options)
    assert [cause in notice for notice in summary.notices] == [True, True]
    assert not side_data(summary.output)
    assert decode(summary.output)[0].side_data.get(Type.STEREO3D) is None


@pytest.mark.ffmpeg
def test_matroskas_3d_tag_outlasts_a_change_of_codec(tmp_path):
    tagging = "-i {} -c copy -metadata:s:v stereo_mode=left_right {}"
    source = ffmpeg(tagging, make_clip(tmp_path / "plain.mp4"), tmp_path / "in.mkv")
    summary = enhance_video(source, codec="vp9")
    assert (side_data(summary.output)["Stereo 3D"]["type"], summary.notices) == ("side by side", ())
