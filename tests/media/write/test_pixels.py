from fractions import Fraction

import av
import numpy as np
import pytest

from rope_stream import OutputError, SettingsError, enhance_image, enhance_video
from rope_stream.media.frames.formats import Layout
from rope_stream.media.frames.planes import plane_arrays
from rope_stream.media.frames.sidedata import hdr_metadata
from tests.support.scenes import scene, shoot, to_frame, to_rgb
from tests.support.tools import UNTOUCHED, decode, ffmpeg, lumas, make_clip, probe, write_frames


@pytest.mark.parametrize("full_range", [False, True])
@pytest.mark.parametrize(
    "format",
    [
        "yuv420p",
        "yuv422p",
        "yuv444p",
        "yuv411p",
        "yuva420p",
        "yuv420p10le",
        "gray",
        "gray16le",
        "bgra",
        "gbrp10le",
        "gbrp16le",
    ],
)
def test_with_everything_off_planes_come_out_bit_for_bit(tmp_path, backend, format, full_range):
    noise = np.random.default_rng(0).uniform(0, 255, (2, 67, 81, 3))
    frames = [to_frame(image, format, color_range=1 + full_range) for image in noise]
    source = write_frames(tmp_path / "in.mkv", frames)
    enhance_video(source, tmp_path / "out.mkv", backend=backend, **UNTOUCHED)
    for before, after in zip(decode(source), decode(tmp_path / "out.mkv"), strict=True):
        assert Layout.of(after) == Layout.of(before)
        for old, new in zip(plane_arrays(before), plane_arrays(after), strict=True):
            np.testing.assert_array_equal(new, old)


def test_full_range_jpeg_video_comes_out_bit_for_bit(tmp_path):
    source = make_clip(tmp_path / "in.avi", codec="mjpeg", format="yuvj422p")
    enhance_video(source, tmp_path / "out.mkv", **UNTOUCHED)
    np.testing.assert_array_equal(lumas(tmp_path / "out.mkv"), lumas(source))
    assert decode(tmp_path / "out.mkv")[0].color_range == 2


@pytest.mark.parametrize(
    ("format", "tags"),
    [
        ("bgra", {}),
        ("yuv420p", {"color_range": 2}),
        ("yuv422p", {"colorspace": 6}),
        ("yuv444p10le", {}),
        ("gray", {}),
    ],
)
def test_the_default_encoding_keeps_the_look(tmp_path, format, tags):
    image = shoot(scene(top=70, colour=True) if format != "gray" else np.dstack([scene()] * 3), 0)
    source = write_frames(tmp_path / "in.mkv", [to_frame(image, format, **tags)])
    enhance_video(source, tmp_path / "out.mp4", crf=8)
    difference = to_rgb(decode(tmp_path / "out.mp4")[0]) - enhance_image(image)
    assert np.abs(difference.mean(axis=(0, 1))).max() < 2
    assert np.abs(difference).mean() < 4


@pytest.mark.parametrize(
    ("codec", "suffix"),
    [("h264", ".mp4"), ("hevc", ".mp4"), ("av1", ".mp4"), ("vp9", ".mp4"), ("ffv1", ".mkv")],
)
def test_every_codec_works_and_gets_a_container_that_holds_it(tmp_path, capfd, codec, suffix):
    source = make_clip(tmp_path / "in.mp4")
    summary = enhance_video(source, codec=codec)
    assert (summary.output, summary.codec) == (str(tmp_path / f"in.enhanced{suffix}"), codec)
    assert [frame.time for frame in decode(summary.output)] == pytest.approx(np.arange(10) / 25)
    assert lumas(summary.output).mean() > 2 * lumas(source).mean()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".mov", ".webm", ".ts", ".avi", ".nut", ".y4m", ".MKV"])
def test_the_container_follows_the_extension(tmp_path, suffix):
    summary = enhance_video(make_clip(tmp_path / "in.mp4"), tmp_path / f"out{suffix}")
    assert len(decode(summary.output)) == summary.frames == 10


@pytest.mark.parametrize("encoder", ["mpeg4", "mjpeg", "prores_ks", "png"])
def test_an_encoder_can_be_named(tmp_path, encoder):
    source = make_clip(tmp_path / "in.mp4")
    named, usual = (
        enhance_video(source, tmp_path / f"{c}.mov", codec=c) for c in (encoder, "h264")
    )
    assert named.codec == encoder.removesuffix("_ks")
    looks = [to_rgb(decode(summary.output)[0]).mean() for summary in (named, usual)]
    assert looks[0] == pytest.approx(looks[1], abs=2)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("o.mp4", {"codec": "hvec"}, "nearest is hevc"),
        ("o.mp4", {"codec": "h266"}, r"lists\.$"),
        ("o.mp4", {"codec": "aac"}, "codec cannot be"),
        ("o.webm", {"codec": "h264"}, "cannot hold"),
        ("o.mp4", {"crf": 60}, "nearest is 51"),
        ("o.mp4", {"encoder_preset": "slwo"}, "nearest is slow"),
        ("o.mp4", {"codec": "h264_v4l2m2m"}, "doctor"),
        ("o.xyz", {}, "End the name in"),
    ],
)
def test_an_impossible_encoding_is_refused_and_leaves_nothing(tmp_path, name, options, message):
    with pytest.raises((SettingsError, OutputError), match=message):
        enhance_video(make_clip(tmp_path / "in.mp4"), tmp_path / name, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["in.mp4"]


@pytest.mark.parametrize(
    ("format", "codec", "size"),
    [("yuv420p", "h264", (82, 68)), ("yuv420p", "vp9", (81, 67)), ("yuv444p", None, (81, 67))],
)
def test_odd_sizes_are_padded_only_where_the_encoder_needs_it(tmp_path, format, codec, size):
    source = make_clip(tmp_path / "in.mkv", 2, (67, 81), "ffv1", format)
    summary = enhance_video(source, tmp_path / "out.mp4", codec=codec)
    frame = decode(summary.output)[0]
    assert (frame.width, frame.height) == size
    assert sum("padded" in notice for notice in summary.notices) == (size != (81, 67))


def test_the_default_mp4_suits_a_browser(tmp_path):
    source = make_clip(tmp_path / "in.avi", codec="mjpeg", format="yuvj422p")
    summary = enhance_video(source)
    data = (tmp_path / "in.enhanced.mp4").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")
    frames = decode(summary.output)
    assert (summary.codec, frames[0].format.name) == ("h264", "yuvj420p")
    assert sum(frame.key_frame for frame in frames) == 1


@pytest.mark.ffmpeg
def test_hdr_keeps_its_depth_tags_and_mastering_data(tmp_path):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    source = ffmpeg(
        "-f lavfi -i testsrc2=s=160x120:d=0.2 -pix_fmt yuv420p10le -c:v libx265 "
        "-colorspace bt2020nc -color_primaries bt2020 -color_trc smpte2084 "
        f"-x265-params log-level=none:master-display={display}:max-cll=900,300 {{}}",
        tmp_path / "in.mp4",
    )
    frame = decode(enhance_video(source).output)[0]
    assert Layout.of(frame) == Layout.of(decode(source)[0])
    assert hdr_metadata(frame) == {"master-display": display, "max-cll": "900,300"}
    with pytest.raises(OutputError, match="too few for HDR"):
        enhance_video(source, tmp_path / "out.webm", codec="vp9")


@pytest.mark.ffmpeg
def test_interlaced_video_is_deinterlaced_at_the_same_frame_count(tmp_path):
    source = ffmpeg(
        "-f lavfi -i testsrc2=s=160x120:r=50:d=1,scroll=h=0.04,interlace=lowpass=0 "
        "-flags +ildct+ilme -crf 5 {}",
        tmp_path / "in.mp4",
    )
    summary = enhance_video(source, tmp_path / "out.mkv", **UNTOUCHED)
    assert [f.time for f in decode(summary.output)] == pytest.approx(
        [f.time for f in decode(source)]
    )
    before, after = (
        np.abs(np.diff(lumas(p) * 1.0, 2, axis=1)).mean() for p in (source, summary.output)
    )
    assert after < before / 3
    assert sum("deinterlaced" in notice for notice in summary.notices) == 1


def test_a_change_of_size_is_scaled_to_the_first(tmp_path):
    parts = [make_clip(tmp_path / f"{n}.h264", 5, (72 * n, 128 * n)) for n in (1, 2, 1)]
    (tmp_path / "in.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    summary = enhance_video(tmp_path / "in.h264", fps=25)
    assert lumas(summary.output).shape == (15, 72, 128)
    assert summary.notices == ("The size changes part-way; all is scaled to 128x72.",)


@pytest.mark.ffmpeg
@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_orientation_is_kept_and_compare_turns_the_pixels(tmp_path, degrees, mirror):
    source = tmp_path / "in.mp4"
    with av.open(source, "w") as container:
        stream = container.add_stream("libx264", 25, width=128, height=72)
        stream.sample_aspect_ratio = Fraction(4, 3)
        stream.set_display_rotation(degrees, hflip=mirror)
        container.mux(
            stream.encode(to_frame(scene(shape=(72, 128), colour=True))) + stream.encode()
        )
    kept = enhance_video(source).output
    before, after = (probe(path)["streams"][0] for path in (source, kept))
    for key in ("side_data_list", "sample_aspect_ratio"):
        assert after.get(key) == before.get(key)
    shown = np.rot90(lumas(source)[0], degrees // 90)[:, :: -1 if mirror else 1]
    compared = enhance_video(source, tmp_path / "both.mkv", compare=True, codec="ffv1").output
    left, right = np.hsplit(lumas(compared)[0], 2)
    np.testing.assert_array_equal(left, shown)
    assert right.mean() > 2 * left.mean()
    assert decode(compared)[0].rotation == 0


@pytest.mark.parametrize("codec", ["h264", "vp9", "ffv1"])
@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".nut"])
@pytest.mark.ffmpeg
def test_pixel_aspect_is_kept(tmp_path, codec, suffix):
    source = ffmpeg("-f lavfi -i testsrc2=s=160x120:d=0.1,setsar=2 {}", tmp_path / "in.mp4")
    summary = enhance_video(source, tmp_path / f"out{suffix}", codec=codec)
    assert probe(summary.output)["streams"][0]["sample_aspect_ratio"] == "2:1"
