"""ProRes and DNxHR, as an editor needs them."""

import av
import numpy as np
import pytest

from rope_stream import SettingsError, enhance_frames, enhance_video
from rope_stream.doctor import examine
from tests.support.tools import (
    SAME_PICTURE,
    beep_times,
    decode,
    ffmpeg,
    make_clip,
    make_with_sound,
    probe,
    run,
)

pytestmark = pytest.mark.ffmpeg

TAGS = "-color_primaries bt709 -color_trc bt709 -colorspace bt709"
OUTPUTS = [
    ("prores", None, "HQ"),
    ("prores_ks", None, "HQ"),
    ("dnxhr", None, "DNXHR HQX"),
    (None, "a.mxf", "DNXHR HQX"),
]


@pytest.mark.parametrize(("codec", "name", "profile"), OUTPUTS)
def test_it_has_10_bits_pcm_sound_the_colour_tags_and_the_timecode(tmp_path, codec, name, profile):
    flags = f"-vf scale=256x144,setsar=1 -ar 44100 {TAGS} -timecode 01:02:03:04"
    source = make_with_sound(tmp_path / "in.mp4", flags, seconds=3)
    summary = enhance_video(source, name and tmp_path / name, codec=codec, start=1, **SAME_PICTURE)
    assert summary.output.endswith(name or "in.enhanced.mov")
    found = probe(summary.output)
    video, sound = found["streams"][:2]
    assert (video["profile"], video["pix_fmt"], sound["codec_name"]) == (
        profile,
        "yuv422p10le",
        "pcm_s24le",
    )
    assert {video[tag] for tag in ("color_primaries", "color_transfer", "color_space")} == {"bt709"}
    assert (video.get("tags", {}) | found["format"]["tags"])["timecode"] == "01:02:04:04"
    assert beep_times(summary.output)[0] == pytest.approx([0, 1], abs=0.03)
    assert (len(decode(summary.output)), len(summary.notices)) == (50, 1)


def test_no_bit_rate_is_advised_for_it(tmp_path):
    done = run("enhance", make_clip(tmp_path / "in.mp4"), "--codec", "prores")
    assert "times the input's size" in done.stderr
    assert "--bitrate" not in done.stderr


@pytest.mark.parametrize("codec", ["prores", "dnxhr"])
@pytest.mark.parametrize(
    "flags",
    [
        "-s 256x144",
        "-s 1280x128",
        "-s 256x144 -pix_fmt yuvj420p",
        "-s 1280x128 -colorspace bt470bg",
        "-s 256x144 -colorspace smpte240m",
    ],
)
def test_the_colours_stay_whatever_range_and_matrix_the_source_has(tmp_path, codec, flags):
    source = ffmpeg(
        f"-f lavfi -i color=0xc04020 -frames 1 -pix_fmt yuv420p {flags} {{}}", tmp_path / "a.mp4"
    )
    result = enhance_video(source, codec=codec, **SAME_PICTURE).output
    [(_, before)], [(_, after)] = (
        enhance_frames(name, **SAME_PICTURE) for name in (source, result)
    )
    np.testing.assert_allclose(after.mean(axis=(0, 1)), before.mean(axis=(0, 1)), atol=3)
    assert probe(result)["streams"][0]["color_space"] in ("bt709", "smpte170m")


def test_mxf_says_that_it_loses_the_pixel_aspect(tmp_path):
    source = make_with_sound(tmp_path / "in.mp4", "-vf scale=256x144,setsar=2")
    summary = enhance_video(source, tmp_path / "a.mxf", frames=2, **SAME_PICTURE)
    is_kept = probe(summary.output)["streams"][0]["sample_aspect_ratio"] == "2:1"
    assert any("pixel aspect" in notice for notice in summary.notices) != is_kept


def test_mxf_repeats_frames_across_a_pause_to_keep_the_sound_in_step(tmp_path):
    flags = r"-vf select=not(between(n\,10\,20)),scale=256x144 -fps_mode vfr"
    source = make_with_sound(tmp_path / "in.mkv", flags)
    summary = enhance_video(source, tmp_path / "a.mxf", **SAME_PICTURE)
    assert (abs(len(decode(summary.output)) - 50) <= 1, "repeated" in summary.notices[-1]) == (
        True,
        True,
    )


@pytest.mark.parametrize(
    ("picture_s", "sound_s", "chunk"), [(2, 1, None), (1, 2, None), (13, 1, None), (4, 1, 1)]
)
def test_mxf_keeps_all_of_the_longer_track(tmp_path, picture_s, sound_s, chunk):
    tracks = f"-f lavfi -i testsrc2=s=256x144:r=5:d={picture_s} -f lavfi -i sine=d={sound_s}"
    source = ffmpeg(f"{tracks} -g 5 -c:a flac {{}}", tmp_path / "in.mkv")
    summary = enhance_video(source, tmp_path / "a.mxf", chunk=chunk, **SAME_PICTURE)
    assert len(decode(summary.output)) == summary.frames == 5 * max(picture_s, sound_s)
    with av.open(summary.output) as result:
        sound = np.concatenate([own.to_ndarray()[0] for own in result.decode(audio=0)])
    assert np.flatnonzero(sound)[-1] / 48_000 == pytest.approx(sound_s, abs=0.01)
    assert any("is held" in notice for notice in summary.notices) == (sound_s > picture_s)


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("a.mp4", {"codec": "prores"}, r"a \.mov"),
        ("a.mxf", {"codec": "h264"}, "Leave out --codec"),
        ("a.mov", {"codec": "dnxhr"}, "256x120"),
        ("a.mov", {"codec": "prores", "max_size": "1M"}, "Leave out --codec"),
    ],
)
def test_what_cannot_be_written_gets_its_remedy(tmp_path, name, options, remedy):
    with pytest.raises(SettingsError, match=remedy):
        enhance_video(make_clip(tmp_path / "in.mp4"), tmp_path / name, **options)


def test_doctor_lists_both():
    assert [examine()["Encoders"][name] for name in ("prores", "dnxhr")] == ["works"] * 2
