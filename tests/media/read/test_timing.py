from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import InputError, enhance_video
from rope_stream.core.run_log import RunLog
from rope_stream.media.read.timeline import FrameClock
from tests.support.tools import (
    SAME_PICTURE,
    UNTOUCHED,
    beep_times,
    decode,
    lumas,
    make_clip,
    make_with_sound,
    probe,
)


def times(path):
    stamps = np.array([frame.time for frame in decode(path)])
    return stamps - stamps[0]


@given(st.lists(st.tuples(*[st.none() | st.integers(-5000, 5000)] * 2), min_size=2))
def test_frame_times_always_rise(stamps):
    clock, stamped = FrameClock(Fraction(1, 1000), Fraction(25), RunLog()), []
    for pts, dts in stamps:
        frame = av.VideoFrame(2, 2)
        frame.pts, frame.dts = pts, dts
        clock.stamp(frame)
        stamped.append(frame.pts)
    assert (np.diff(stamped) > 0).all()


@pytest.mark.ffmpeg
@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_variable_frame_rate_is_kept(tmp_path, suffix):
    source = make_with_sound(tmp_path / "in.mp4", "-vf select='lt(mod(n,7),4)' -vsync vfr")
    summary = enhance_video(source, tmp_path / f"out{suffix}", **SAME_PICTURE)
    np.testing.assert_allclose(times(summary.output), times(source), atol=0.001)


@pytest.mark.ffmpeg
@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_clock_that_jumps_back_runs_on_with_sound_in_step(tmp_path, suffix):
    options = "-c:v libx264 -c:a aac -output_ts_offset"
    parts = [make_with_sound(tmp_path / f"{n}.ts", f"{options} {n}") for n in (3600, 5, 40000)]
    (tmp_path / "in.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    summary = enhance_video(tmp_path / "in.ts", tmp_path / f"out{suffix}", **SAME_PICTURE)
    shown = times(summary.output)
    assert len(shown) == 150
    assert 0.03 < np.diff(shown).min() <= np.diff(shown).max() < 0.15
    np.testing.assert_allclose(beep_times(summary.output)[0], shown[::25], atol=0.04)
    assert sum("backwards" in notice for notice in summary.notices) == 1


@pytest.mark.ffmpeg
def test_a_one_frame_clip_keeps_its_length(tmp_path):
    summary = enhance_video(make_clip(tmp_path / "in.mp4", frames=1))
    assert len(decode(summary.output)) == 1
    assert float(probe(summary.output)["format"]["duration"]) == pytest.approx(0.04)


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    ("name", "sound"),
    [("in.mp4", "aac"), ("in.mkv", "pcm_s16le"), ("in.ts", "aac"), ("in.mov", "pcm_alaw -ar 8000")],
)
@pytest.mark.parametrize(
    ("part", "first", "count"),
    [
        ({"start": "0:02.4", "duration": 1.2}, 60, 30),
        ({"start": 0.6, "frames": 20}, 15, 20),
        ({"duration": 1.4}, 0, 35),
        ({"start": 3.6, "duration": 9}, 90, 35),
    ],
)
def test_a_part_is_cut_to_the_frame_with_its_sound(tmp_path, name, sound, part, first, count):
    source = make_with_sound(tmp_path / name, f"-c:v libx264 -g 20 -c:a {sound}", seconds=5)
    summary = enhance_video(source, tmp_path / "out.mkv", **UNTOUCHED, **part)
    np.testing.assert_array_equal(lumas(summary.output), lumas(source)[first : first + count])
    assert decode(summary.output)[0].time < 0.04
    beeps, end = beep_times(summary.output)
    assert beeps[0] == pytest.approx(-first % 25 / 25, abs=0.01)
    assert end == pytest.approx(count / 25, abs=0.025)
    assert summary.status == "ok"


def make_untimed(path, codec, frames=75):
    """Longer than FFmpeg's probe. H.264 and HEVC say 10 fps in their headers."""
    with av.open(path, "w") as container:
        format = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        options = {"x265-params": "log-level=none"} if codec == "libx265" else {}
        stream = container.add_stream(codec, 10, options, width=64, height=48, pix_fmt=format)
        images = [np.full((48, 64, 3), 3 * number, np.uint8) for number in range(frames)]
        for image in [*images, None]:
            frame = None if image is None else av.VideoFrame.from_ndarray(image, format="rgb24")
            for packet in stream.encode(frame):
                if path.suffix == ".mkv":
                    packet.pts = packet.dts = 0
                container.mux(packet)
    return path


UNTIMED = [
    ("in.h264", "libx264", 10),
    ("in.hevc", "libx265", 10),
    ("in.mjpeg", "mjpeg", 25),
    ("in.mkv", "libvpx-vp9", 25),
]


@pytest.mark.parametrize(("name", "codec", "assumed"), UNTIMED)
@pytest.mark.parametrize("fps", [None, 12.5])
def test_video_without_times_gets_even_ones_and_can_be_cut(tmp_path, name, codec, assumed, fps):
    source, rate = make_untimed(tmp_path / name, codec), fps or assumed
    whole = enhance_video(source, tmp_path / "whole.mkv", fps=fps, **UNTOUCHED)
    np.testing.assert_allclose(times(whole.output), np.arange(75) / rate, atol=0.001)
    said = [notice for notice in whole.notices if "--fps" in notice]
    assert [f" {assumed} frames a second" in notice for notice in said] == ([] if fps else [True])

    part = {"start": 60 / rate, "duration": 5 / rate, "fps": fps}
    cut = enhance_video(source, tmp_path / "cut.mkv", **part, **UNTOUCHED)
    np.testing.assert_array_equal(lumas(cut.output), lumas(source)[60:65])


def test_fps_leaves_a_files_own_times_alone(tmp_path):
    summary = enhance_video(make_clip(tmp_path / "in.mp4"), fps=5)
    np.testing.assert_allclose(times(summary.output), np.arange(10) / 25)


def test_a_start_past_the_end_is_refused(tmp_path):
    with pytest.raises(InputError, match="earlier --start"):
        enhance_video(make_clip(tmp_path / "in.mp4"), start=60)
