"""--share, --max-size and --format."""

import io
import re
import subprocess

import av
import numpy as np
import pytest
from PIL import ExifTags, Image, ImageCms

from rope_stream import InputError, OutputError, Settings, SettingsError, enhance_video
from rope_stream.core.run_log import RunLog
from rope_stream.media.frames.display import Display
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.frames.planes import plane_arrays
from rope_stream.media.stills.reader import Still
from rope_stream.media.stills.srgb import to_srgb
from rope_stream.pipeline import size_limit
from rope_stream.pipeline.task import Hooks, plan_task
from rope_stream.pipeline.video import write_video
from tests.support.scenes import scene, shoot
from tests.support.tools import (
    COMMAND,
    SAME_PICTURE,
    beep_times,
    decode,
    ffmpeg,
    make_clip,
    make_with_sound,
    probe,
    write_frames,
)

pytestmark = pytest.mark.ffmpeg

HLG = "-pix_fmt yuv420p10le -color_trc arib-std-b67 -color_primaries bt2020 -colorspace bt2020nc"
HEVC = "-c:v libx265 -x265-params log-level=none"
HOME = "-metadata location=+48.8577+002.2950/ -metadata:s handler_name=Pocketphone"


def as_shown(frame, aspect=1):
    matrix = frame.side_data.get("DISPLAYMATRIX")
    matrix = matrix and tuple(np.frombuffer(bytes(matrix), "i4"))
    geometry = Geometry((frame.width, frame.height), aspect, matrix)
    return Display().render(frame, geometry, geometry.size).astype(int)


@pytest.mark.parametrize(
    "options",
    [
        f"{HEVC} {HLG} -c:a ac3 -ac 6",
        "-pix_fmt yuvj444p -c:a pcm_s16le -ar 96000",
        "-vf setsar=2 -map 0 -map 1 -map 1 -timecode 01:00:00:00",
    ],
    ids=["HDR", "full range", "wide pixels"],
)
def test_a_shared_clip_is_plain_upright_and_looks_as_the_preview_does(tmp_path, options):
    level = make_with_sound(tmp_path / "level.mov", options)
    source = ffmpeg(
        f"-i {{}} -map 0:v -map 0:a -c copy -metadata:s:v rotate=90 {HOME} {{}}",
        level,
        tmp_path / "in.mov",
    )
    whole = enhance_video(source, tmp_path / "whole.mkv", codec="ffv1", frames=20).output
    summary = enhance_video(source, share=True)
    assert summary.output.endswith("in.enhanced.mp4")
    assert sum("location" in notice for notice in summary.notices) == 1
    video, audio = probe(summary.output)["streams"]
    keys = ("codec_name", "pix_fmt", "color_space", "color_transfer", "color_primaries")
    assert [video[key] for key in keys] == ["h264", "yuv420p", "bt709", "bt709", "bt709"]
    assert (audio["codec_name"], audio["channels"] <= 2, audio["sample_rate"]) == (
        "aac",
        True,
        "48000",
    )
    assert "side_data_list" not in video
    data = (tmp_path / "in.enhanced.mp4").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")
    assert not [tag for tag in (b"loci", b"\xa9xyz", b"48.85", b"Pocketphone") if tag in data]
    expected = as_shown(decode(whole)[15], 2 if "setsar" in options else 1)
    difference = as_shown(decode(summary.output)[15]) - expected
    assert np.abs(difference).mean() < 9
    assert np.abs(difference.mean(axis=(0, 1))).max() < 2
    np.testing.assert_allclose(beep_times(summary.output)[0], [0, 1], atol=0.03)


@pytest.mark.parametrize(
    ("shape", "size"),
    [((2160, 3840), (1920, 1080)), ((1600, 1200), (1080, 1440)), ((71, 127), (126, 70))],
)
def test_a_shared_clip_is_at_most_1080p_and_even(tmp_path, shape, size):
    source = ffmpeg(
        f"-f lavfi -i testsrc=s={shape[1]}x{shape[0]} -frames:v 1 -c:v mjpeg {{}}",
        tmp_path / "in.mkv",
    )
    summary = enhance_video(source, share=True, **SAME_PICTURE)
    assert (summary.width, summary.height) == size


def test_a_shared_photograph_is_an_srgb_jpeg_with_no_tags(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Model], exif[ExifTags.Base.Orientation] = "Pocketphone", 6
    exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitude] = (48, 51, 27)
    image = Image.fromarray(shoot(scene(colour=True))).convert("RGBA")
    image.save(tmp_path / "in.png", exif=exif)
    with Image.open(enhance_video(tmp_path / "in.png", share=True).output) as shared:
        assert (shared.format, shared.size, dict(shared.getexif())) == (
            "JPEG",
            image.size[::-1],
            {},
        )
        assert "sRGB" in ImageCms.getProfileDescription(io.BytesIO(shared.info["icc_profile"]))


def test_wide_colours_are_converted_and_not_just_relabelled():
    orange = np.full((2, 2, 3), (200, 120, 60), np.uint8)
    np.testing.assert_allclose(
        to_srgb(Still(orange, {"primaries": 12}))[0, 0], (213, 115, 42), atol=4
    )
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = profile.replace(b"rXYZ", b"----").replace(b"bXYZ", b"rXYZ").replace(b"----", b"bXYZ")
    np.testing.assert_allclose(
        to_srgb(Still(orange, {"icc_profile": swapped}))[0, 0], (60, 120, 200), atol=2
    )


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    picture = "testsrc2=s=480x270:d=3,lutyuv=y=16+val/3,noise=alls=14:allf=t"
    path = tmp_path_factory.mktemp("busy") / "busy.mp4"
    return ffmpeg(
        f"-f lavfi -i {picture} -f lavfi -i anoisesrc=d=3 -preset ultrafast -b:a 200k {{}}", path
    )


@pytest.mark.parametrize(
    ("name", "limit", "options"),
    [
        ("a.mp4", 40_000, {"share": True}),
        ("a.mp4", 80_000, {"codec": "hevc"}),
        ("a.webm", 60_000, {}),
        ("a.mkv", 60_000, {"codec": "av1"}),
        ("a.ts", 70_000, {"start": 1}),
    ],
)
def test_a_video_keeps_under_its_size_and_uses_it(busy, tmp_path, name, limit, options):
    summary = enhance_video(busy, tmp_path / name, max_size=limit, **options, **SAME_PICTURE)
    assert 0.5 * limit < (tmp_path / name).stat().st_size <= limit
    assert (summary.frames, summary.width < 480) == (50 if "start" in options else 75, True)
    assert [stream["codec_type"] for stream in probe(summary.output)["streams"]] == [
        "video",
        "audio",
    ]


def test_a_roomy_limit_changes_nothing(tmp_path):
    source = make_with_sound(tmp_path / "in.mp4")
    free, limited = (
        enhance_video(source, tmp_path / f"{size}.mp4", max_size=size, **SAME_PICTURE)
        for size in (None, "16M")
    )
    assert (limited.width, limited.notices) == (free.width, ())
    assert limited.output_bytes == pytest.approx(free.output_bytes, rel=0.15)


def test_a_size_that_cannot_be_met_is_refused_at_once_with_one_that_can(busy, tmp_path):
    with pytest.raises(InputError, match="will not fit") as refusal:
        enhance_video(busy, tmp_path / "a.mp4", max_size="5k", on_progress=pytest.fail)
    least = str(refusal.value).partition("--max-size to ")[2].partition(" or")[0]
    assert enhance_video(busy, tmp_path / "a.mp4", max_size=least, **SAME_PICTURE).frames == 75


def test_a_result_that_is_too_large_is_made_again_and_never_kept(busy, tmp_path, monkeypatch):
    said, options = [], {"max_size": 60_000, "duration": 1, **SAME_PICTURE}
    monkeypatch.setattr(size_limit, "MARGIN", 2)
    assert (
        enhance_video(busy, tmp_path / "a.mp4", on_notice=said.append, **options).output_bytes
        <= 60_000
    )
    assert any("made again" in line for line in said)
    monkeypatch.setattr("rope_stream.pipeline.files.SIZE_TRIES", 1)
    with pytest.raises(OutputError, match="is not kept"):
        enhance_video(busy, tmp_path / "b.mp4", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["a.mp4"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mkv", {"share": True}),
        ("a.png", {"share": True}),
        ("a.mp4", {"share": True, "codec": "av1"}),
        ("a.mkv", {"max_size": "1M", "codec": "ffv1"}),
        ("a.y4m", {"max_size": "1M"}),
    ],
)
def test_options_that_cannot_go_together_are_refused(tmp_path, name, options):
    with pytest.raises(SettingsError):
        enhance_video(make_clip(tmp_path / "in.mp4", 2), tmp_path / name, **options)
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize(
    ("format", "name", "keeps_hdr"),
    [
        ("y4m", "yuv4mpegpipe", False),
        ("nut", "nut", False),
        ("mpegts", "mpegts", True),
        ("matroska", "matroska,webm", True),
    ],
)
def test_standard_output_takes_each_format_and_a_lost_hdr_tag_is_told(
    tmp_path, format, name, keeps_hdr
):
    source = make_with_sound(tmp_path / "in.mp4", f"{HEVC} {HLG}")
    flags = ["--format", format, "--frames", "5", "--strength", "0", "--denoise", "off"]
    done = subprocess.run([*COMMAND, "enhance", source, "-o", "-", *flags], capture_output=True)
    with av.open(io.BytesIO(done.stdout)) as container:
        frames = list(container.decode(video=0))
        assert (container.format.name, len(frames)) == (name, 5)
    assert (frames[0].color_trc == 18, b"HDR tags" not in done.stderr) == (keeps_hdr, keeps_hdr)


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    ("source", "options", "level"),
    [
        ("s=1920x1080:r=30:d=0.2", {}, 40),
        ("s=1280x720:r=30:d=0.2", {"max_size": "100M"}, 31),
        ("s=1280x720:r=60:d=0.1", {}, 32),
        # Two hasty frames make FFmpeg guess 240 frames a second.
        ("s=960x540:r=240:d=1.2,select='not(mod(n,8))+eq(n,3)+eq(n,5)'", {}, 31),
    ],
)
def test_it_is_main_profile_with_no_b_frames_at_the_level_it_needs(
    tmp_path, source, options, level
):
    arguments = f"-f lavfi -i color=gray:{source} -fps_mode passthrough -preset ultrafast {{}}"
    clip = ffmpeg(arguments, tmp_path / "in.mp4")
    [video] = probe(enhance_video(clip, share=True, **options | SAME_PICTURE).output)["streams"]
    assert (video["profile"], video["has_b_frames"], video["level"]) == ("Main", 0, level)


@pytest.mark.ffmpeg
def test_the_sound_is_the_track_that_players_play(tmp_path):
    arguments = (
        "-i {} -f lavfi -i anullsrc -map 0:v -map 1 -map 0:a -t 2 -c:v copy "
        "-disposition:a:0 0 -disposition:a:1 default {}"
    )
    source = ffmpeg(arguments, make_with_sound(tmp_path / "a.mp4"), tmp_path / "in.mp4")
    with av.open(enhance_video(source, share=True, **SAME_PICTURE).output) as shared:
        assert max(frame.to_ndarray().max() for frame in shared.decode(audio=0)) > 0.5


@pytest.mark.parametrize(
    ("size", "tags", "wanted"),
    [
        ((360, 640), {}, (181, 62, 58)),
        ((360, 480), {}, (174, 49, 60)),
        ((64, 64), {"colorspace": 1, "color_primaries": 12}, (195, 49, 52)),
        ((64, 64), {"colorspace": 1, "color_primaries": 9}, (219, 0, 50)),
    ],
)
def test_colours_are_those_that_a_player_shows(tmp_path, size, tags, wanted):
    frame = av.VideoFrame(*size, "yuv444p")
    for plane, level in zip(plane_arrays(frame), (91, 114, 182), strict=True):
        plane.fill(level)
    for name, value in tags.items():
        setattr(frame, name, value)
    source = write_frames(tmp_path / "in.mkv", [frame])
    for name, options in (("a.mp4", {"share": True}), ("a.png", {})):
        [result] = decode(enhance_video(source, tmp_path / name, **options | SAME_PICTURE).output)
        np.testing.assert_allclose(result.to_ndarray(format="rgb24")[9, 9], wanted, atol=8)


@pytest.mark.ffmpeg
def test_bursts_of_frames_fit_a_size_though_the_sound_runs_throughout(tmp_path):
    bursts = "-vf select='lt(mod(t,14),0.5)' -fps_mode passthrough -c:a aac"
    source = make_with_sound(tmp_path / "in.mkv", bursts, 29)
    said = []
    summary = enhance_video(source, share=True, max_size="200k", on_notice=said.append)
    assert summary.output_bytes <= 200_000
    assert float(probe(summary.output)["format"]["duration"]) == pytest.approx(29, abs=0.1)
    assert not [line for line in said if "made again" in line]


def test_after_a_retry_the_size_that_is_advised_is_larger_than_the_one_that_failed(tmp_path):
    source = str(make_clip(tmp_path / "in.mp4", 50))
    task = plan_task([source], None, Settings(max_size="20k"), RunLog())
    with pytest.raises(InputError, match="Raise --max-size") as refusal:
        write_video(task, RunLog(), Hooks(), 0.2, None)
    assert float(re.search(r"to ([\d.]+) kB", str(refusal.value))[1]) > 20


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_a_photograph_keeps_to_the_size_too(tmp_path, suffix):
    grain = np.random.default_rng(0).integers(0, 256, (600, 800, 3), np.uint8)
    Image.fromarray(grain).save(source := tmp_path / f"in{suffix}")
    summary = enhance_video(source, max_size="150k", **SAME_PICTURE)
    assert 60_000 < summary.output_bytes <= 150_000
    assert summary.notices[-1].startswith(f"To fit --max-size, the picture is {summary.width}x")
    with pytest.raises(InputError, match="Raise --max-size to"):
        enhance_video(source, tmp_path / f"b{suffix}", max_size="1k", **SAME_PICTURE)
