"""Files as cameras and screen recorders really write them."""

import itertools
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import InputError, enhance_video, find_events
from rope_stream.media.frames.sidedata import TELEMETRY
from rope_stream.media.read.container_tags import GPS_BOX_NOTICE, TRAILER_NOTICE
from rope_stream.media.read.cutting import HELD_S, Cutter
from rope_stream.settings.groups import ReadOptions
from tests.support.tools import (
    SAME_PICTURE,
    UNTOUCHED,
    decode,
    ffmpeg,
    lumas,
    make_clip,
    make_with_sound,
    probe,
    run,
)

pytestmark = pytest.mark.ffmpeg
PAUSED = "-vf select='not(between(t,2,7.99))' -fps_mode passthrough"
SOUND_PID = 0x101


def length_s(path):
    return float(probe(path)["format"]["duration"])


def remux(source, target, change):
    """`change` gives the packets to write for each one of the video, and its number."""
    with av.open(source) as old, av.open(target, "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        for number, packet in enumerate(p for p in old.demux(video=0) if p.size):
            for own in change(packet, number):
                own.stream = stream
                new.mux(own)
    return target


def like(packet, data, ticks=0):
    own = av.Packet(data)
    own.time_base, own.is_keyframe = packet.time_base, packet.is_keyframe and not ticks
    own.pts, own.dts, own.duration = packet.pts + ticks, packet.dts + ticks, packet.duration
    return own


def split_transport(path):
    data = path.read_bytes()
    packets = [data[start : start + 188] for start in range(0, len(data), 188)]
    return [(int.from_bytes(packet[1:3]) & 0x1FFF, packet) for packet in packets]


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts"])
@pytest.mark.parametrize(("start", "first"), [(1, 25), (3, 49), (6, 49)])
def test_a_part_lasts_as_asked_and_shows_the_frame_that_is_held(tmp_path, suffix, start, first):
    source = make_with_sound(tmp_path / f"in{suffix}", f"{PAUSED} -c:v libx264 -c:a aac", 10)
    part = enhance_video(source, tmp_path / "a.mkv", start=start, duration=3, **UNTOUCHED).output
    assert length_s(part) == pytest.approx(3, abs=0.1)
    np.testing.assert_array_equal(lumas(part)[0], lumas(source)[first])


@pytest.mark.parametrize(("old", "new"), list(itertools.product([".mp4", ".mkv"], repeat=2)))
def test_a_pause_among_reordered_frames_moves_none_and_adds_no_time(tmp_path, old, new):
    source = make_with_sound(tmp_path / f"in{old}", f"{PAUSED} -sc_threshold 0 -c:a aac", 9)
    output = enhance_video(source, tmp_path / f"a{new}", **SAME_PICTURE).output
    times = ([frame.time for frame in decode(path)] for path in (source, output))
    np.testing.assert_allclose(*(np.diff(own) for own in times), atol=0.002)
    assert length_s(output) == pytest.approx(9, abs=0.1)


@pytest.mark.usefixtures("in_this_process")
def test_chunks_cut_a_held_frame_too(tmp_path):
    source = make_with_sound(tmp_path / "in.mp4", f"{PAUSED} -g 10", 10)
    for name, start in (("a.mkv", 0.4), ("b.mkv", 5)):
        options = {"start": start, "duration": 4.5, "chunk": 0.7, "jobs": 1} | UNTOUCHED
        summary = enhance_video(source, tmp_path / name, **options)
        assert length_s(summary.output) == pytest.approx(4.5, abs=0.1)
        assert not [notice for notice in summary.notices if "one piece" in notice]


@given(
    st.lists(st.sampled_from([40, 40, 100, 900, 6000]), min_size=2, max_size=12),
    st.floats(0, 0.9),
    st.floats(0.25, 5),
)
def test_any_part_has_a_picture_from_its_start_to_its_end(steps, place, duration):
    frames, times = [], [0, *itertools.accumulate(steps)]
    for time, step in zip(times, steps, strict=False):
        frames.append(frame := av.VideoFrame(2, 2, "gray"))
        frame.pts, frame.duration, frame.time_base = time, step, Fraction(1, 1000)
    start = place * (times[-1] / 1000 - 0.25) if times[-1] > 250 else 0
    cutter = Cutter(ReadOptions(start=start, duration=duration), Fraction(0))
    shown = [item.frame for item in cutter.cut(frames) if item.frame]
    end = cutter.origin + Fraction(shown[-1].pts + shown[-1].duration, 1000)
    assert shown[0].pts == 0
    assert cutter.origin == pytest.approx(start, abs=float(HELD_S) + 0.002)
    assert end == pytest.approx(min(start + duration, times[-1] / 1000), abs=float(HELD_S) + 0.002)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
@pytest.mark.parametrize("start", [1.2, 2.4, 3.6])
def test_a_file_that_begins_between_key_frames_is_cut_anywhere(tmp_path, suffix, start):
    whole = make_with_sound(tmp_path / "whole.mp4", "-g 50 -bf 0 -sc_threshold 0", 7)
    arguments = "-i {} -ss 0.4 -c copy -copyinkf {}"
    source = ffmpeg(arguments, whole, tmp_path / f"in{suffix}")
    wanted = [frame for frame in decode(source) if start - 0.001 < frame.time < start + 1.999]
    summary = enhance_video(source, tmp_path / "a.mkv", start=start, duration=2, **UNTOUCHED)
    assert summary.frames == pytest.approx(len(wanted), abs=1)


@pytest.mark.parametrize("filler", [bytes(4), b"\0\0\0\3\x0c\xff\x80", b"\0\0\0\2\x09\xf0"])
def test_a_packet_that_holds_no_picture_is_no_damage(tmp_path, filler):
    def pad(packet, number):
        return [packet, like(packet, filler, 9)] if number % 10 == 5 else [packet]

    source = remux(make_with_sound(tmp_path / "a.mkv", "-bf 0"), tmp_path / "in.mkv", pad)
    summary = enhance_video(source, **SAME_PICTURE)
    assert (summary.status, summary.frames) == ("ok", 50)


def test_telemetry_in_the_frames_is_named_and_an_encoders_banner_is_not(tmp_path):
    message = b"\x06\x05\x18" + b"speed=30 lat=1 lon=2 ok!" + b"\x80"

    def add_message(packet, number):
        unit = len(message).to_bytes(4) + message if number > 3 else b""
        return [like(packet, unit + bytes(packet))]

    plain = make_with_sound(tmp_path / "a.mp4", "-bf 0")
    assert enhance_video(plain, **SAME_PICTURE).notices == ()
    source = remux(plain, tmp_path / "in.mp4", add_message)
    assert enhance_video(source, **SAME_PICTURE).notices == (TELEMETRY,)


@pytest.mark.parametrize(
    ("trailer", "notices"),
    [
        (b"\0\0\0\x20skipLIGOGPSINFO" + bytes(13), (GPS_BOX_NOTICE,)),
        (b"$GPRMC,220516,A,5133.82,N", (GPS_BOX_NOTICE,)),
        (b"\1\2\3 a maker's own log", (TRAILER_NOTICE,)),
        (b"\0\0\0\x10freenothing!" + bytes(99), ()),
    ],
)
def test_what_follows_an_mp4s_last_box_is_named(tmp_path, trailer, notices):
    source = make_clip(tmp_path / "in.mp4")
    source.write_bytes(source.read_bytes() + trailer)
    summary = enhance_video(source, **SAME_PICTURE)
    assert (summary.notices, summary.status) == (notices, "ok")


@pytest.mark.parametrize("suffix", [".ts", ".mkv", ".avi"])
def test_a_gps_log_after_any_file_is_named_and_is_no_damage(tmp_path, suffix):
    source = make_with_sound(tmp_path / f"in{suffix}", "-c:v libx264 -bf 0 -c:a aac")
    source.write_bytes(source.read_bytes() + b"SKIPLIGOGPSINFO".ljust(999, b"\0"))
    summary = enhance_video(source, **SAME_PICTURE)
    assert (GPS_BOX_NOTICE in summary.notices, summary.status) == (True, "ok")


def test_a_track_that_appears_late_costs_no_frame_and_is_named(tmp_path):
    source = make_with_sound(tmp_path / "in.ts", "-c:v libx264 -c:a aac", 14)
    packets = [packet for _, packet in split_transport(source)]
    position = b"G\x43\x00\x10\0\0\1\xbf\0\xb2".ljust(188, b"\1")
    late = len(packets) * 6 // 10
    source.write_bytes(b"".join([*packets[:late], position, *packets[late:]]))
    summary = enhance_video(source, max_size="9M", **SAME_PICTURE)
    assert (summary.frames, summary.status) == (350, "ok")
    assert any("begins late" in n or "track 2" in n for n in summary.notices)


@pytest.mark.parametrize("codec", ["aac", "mp2"])
def test_a_sound_track_with_no_data_costs_no_frame(tmp_path, codec):
    source = make_with_sound(tmp_path / "in.ts", f"-c:v libx264 -g 10 -c:a {codec}")
    source.write_bytes(b"".join(p for pid, p in split_transport(source) if pid != SOUND_PID))
    for name, options in (
        ("a.mkv", {}),
        ("a.ts", {}),
        ("a.mp4", {"share": True, "max_size": "1M"}),
    ):
        summary = enhance_video(source, tmp_path / name, **options | SAME_PICTURE)
        assert summary.frames == 50
        assert any("no sound was found" in notice for notice in summary.notices)
    done = run("evidence", source, "--start", 1, "--duration", 0.5, "-o", tmp_path / "out")
    assert (done.returncode, "all of it is copied" in done.stderr) == (0, False)


def test_a_video_track_with_no_data_is_passed_over(tmp_path):
    arguments = "-i {} -map 0:v -map 0:v -c copy {}"
    source = ffmpeg(arguments, make_clip(tmp_path / "a.mp4"), tmp_path / "in.ts")
    source.write_bytes(b"".join(p for pid, p in split_transport(source) if pid != 0x100))
    assert enhance_video(source, **SAME_PICTURE).frames == 10
    assert find_events(source, jobs=1) == []


@pytest.mark.parametrize("claimed_ms", [1e11, 1e13])
def test_a_header_that_claims_ages_costs_no_time(tmp_path, claimed_ms):
    data = bytearray(make_clip(source := tmp_path / "in.mkv", 40).read_bytes())
    start = data.index(b"\x44\x89\x88") + 3
    data[start : start + 8] = np.array(claimed_ms, ">f8").tobytes()
    source.write_bytes(data)
    totals = []
    assert find_events(source, on_progress=lambda _, total: totals.append(total)) == []
    summary = enhance_video(source, on_progress=lambda _, t: totals.append(t), **SAME_PICTURE)
    with av.open(source) as container:  # PyAV 19 discards the larger claim, and so has no length.
        is_discarded = claimed_ms == 1e13 and container.duration is None
    assert (summary.frames, set(totals)) == (40, {None if is_discarded else 40})


@pytest.mark.parametrize("aspect", ["4000", "1:100"])
def test_an_impossible_pixel_aspect_is_not_believed(tmp_path, aspect):
    source = make_with_sound(tmp_path / "a.mp4")
    source = ffmpeg(f"-i {{}} -c copy -aspect {aspect} {{}}", source, tmp_path / "in.mp4")
    summary = enhance_video(source, tmp_path / "a.png", **SAME_PICTURE)
    assert (summary.width, summary.height) == (160, 120)
    assert "pixel aspect" in summary.notices[0]


@pytest.fixture
def two_cameras(tmp_path):
    front, rear = make_clip(tmp_path / "a.mp4"), make_clip(tmp_path / "b.mp4", shape=(48, 64))
    return ffmpeg("-i {} -i {} -map 0 -map 1 -c copy {}", front, rear, tmp_path / "in.mp4")


def test_another_camera_can_be_chosen_and_is_never_passed_on_uncropped(two_cameras):
    def write(name, **options):
        summary = enhance_video(two_cameras, two_cameras.with_name(name), **options | SAME_PICTURE)
        return [track["width"] for track in probe(summary.output)["streams"]], summary.notices

    assert write("rear.mp4", track=1)[0] == [64, 128]
    for name, options, width in (
        ("c.mp4", {"crop": "0,0,32,32"}, 32),
        ("s.mp4", {"share": True}, 128),
    ):
        widths, notices = write(name, **options)
        assert (widths, sum("Video track 1" in notice for notice in notices)) == ([width], 1)
    with pytest.raises(InputError, match="Use --track 0 or 1"):
        write("none.mp4", track=2)
