import subprocess

import numpy as np
import pytest
from PIL import Image

from rope_stream import enhance_video
from tests.support.tools import SAME_PICTURE, beep_times, decode, ffmpeg, make_with_sound, probe

pytestmark = pytest.mark.ffmpeg

CUES = (
    "1\n00:00:00,500 --> 00:00:01,000\nWho is there?\n\n2\n00:00:01,200 --> 00:00:01,900\nÅsa\n\n"
)
CHAPTERS = ";FFMETADATA1\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/10\nSTART={10 * n}\nEND={10 * n + 10}\ntitle=Part {n}\n" for n in (0, 1)
)


def output_of(*arguments):
    return subprocess.run(["ffmpeg", "-v", "error", *arguments, "-"], capture_output=True).stdout


def make_rich(folder, suffix):
    (folder / "cues.srt").write_text(CUES, encoding="utf-8")
    (folder / "chapters.txt").write_text(CHAPTERS)
    Image.new("RGB", (32, 32), "red").save(folder / "cover.png")
    cover = {
        ".mp4": "-i {} -map 3 -disposition:v:1 attached_pic -c copy -c:s mov_text",
        ".mkv": "-attach {} -metadata:s:t mimetype=image/png -c copy",
    }[suffix]
    source, _, treatment = cover.partition("{}")
    return ffmpeg(
        f"-i {{}} -i {{}} -i {{}} {source} {{}} -map 0 -map 0:a -map 1 -map_chapters 2 {treatment} "
        "-metadata:s:a:0 language=swe -metadata:s:a:1 language=jpn -metadata:s:s:0 language=fin "
        "-metadata creation_time=2024-05-06T01:02:03Z -metadata title=Yard {}",
        make_with_sound(folder / "plain.mp4"),
        *(folder / name for name in ("cues.srt", "chapters.txt", "cover.png", f"in{suffix}")),
    )


@pytest.mark.parametrize("target", [".mp4", ".mkv"])
@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_tracks_tags_chapters_and_cover_are_carried(tmp_path, suffix, target):
    source = make_rich(tmp_path, suffix)
    summary = enhance_video(source, tmp_path / f"out{target}", **SAME_PICTURE)
    found = probe(summary.output)
    spoken = [s for s in found["streams"] if s["codec_type"] in ("audio", "subtitle")]
    assert [stream["tags"]["language"] for stream in spoken] == ["swe", "jpn", "fin"]
    assert sum(stream["disposition"]["attached_pic"] for stream in found["streams"]) == 1
    assert [chapter["tags"]["title"] for chapter in found["chapters"]] == ["Part 0", "Part 1"]
    assert found["format"]["tags"]["creation_time"].startswith("2024-05-06T01:02:03")
    assert found["format"]["tags"]["title"] == "Yard"
    cues = output_of("-i", summary.output, "-f", "srt").decode()
    assert "Who is there?" in cues
    assert "Åsa" in cues
    assert "00:00:01,2" in cues
    sound = [
        output_of("-i", p, "-map", "0:a:0", "-c", "copy", "-f", "adts")
        for p in (source, summary.output)
    ]
    assert sound[0] == sound[1]
    assert not [notice for notice in summary.notices if "dropped" in notice]
    assert not summary.damage


def test_a_cut_moves_chapters_and_subtitles(tmp_path):
    summary = enhance_video(make_rich(tmp_path, ".mp4"), tmp_path / "out.mp4", start=1.4)
    [chapter] = probe(summary.output)["chapters"]
    assert (chapter["tags"]["title"], float(chapter["start_time"])) == ("Part 1", 0)
    cues = output_of("-i", summary.output, "-f", "srt").decode()
    assert "00:00:00,000 --> 00:00:00,500" in cues
    assert "Who" not in cues


def test_a_track_that_cannot_be_carried_is_named(tmp_path):
    summary = enhance_video(make_rich(tmp_path, ".mkv"), tmp_path / "out.ts")
    assert any("Subtitle track 3 (subrip, fin)" in n and "dropped" in n for n in summary.notices)


def test_a_phones_own_tags_are_kept(tmp_path):
    tags = "-metadata com.apple.quicktime.model=Phone -metadata creation_time=2024-05-06"
    source = make_with_sound(tmp_path / "in.mov", f"{tags} -movflags use_metadata_tags")
    kept = probe(enhance_video(source).output)["format"]["tags"]
    assert kept["com.apple.quicktime.model"] == "Phone"
    assert kept["creation_time"].startswith("2024-05-06")


@pytest.mark.parametrize("target", [".mp4", ".mkv", ".webm", ".ts"])
@pytest.mark.parametrize(
    ("name", "codec"),
    [("in.mov", "pcm_alaw"), ("in.mkv", "pcm_mulaw"), ("in.avi", "g726"), ("in.mkv", "pcm_s24le")],
)
def test_camera_sound_arrives_in_step(tmp_path, name, codec, target):
    source = make_with_sound(tmp_path / name, f"-ar 8000 -c:a {codec}", seconds=3)
    beeps, end = beep_times(enhance_video(source, tmp_path / f"out{target}", **SAME_PICTURE).output)
    np.testing.assert_allclose(beeps, [0, 1, 2], atol=0.03)
    assert end == pytest.approx(3, abs=0.14)


def test_a_gap_in_converted_sound_stays_a_gap(tmp_path):
    options = "-af aselect='not(between(t,0.3,0.8))' -c:a pcm_mulaw"
    source = make_with_sound(tmp_path / "in.mkv", options, seconds=3)
    beeps, _ = beep_times(enhance_video(source, tmp_path / "out.mp4").output)
    np.testing.assert_allclose(beeps, [0, 1, 2], atol=0.03)


def test_a_recorders_program_stream_named_mp4(tmp_path):
    plain = make_with_sound(tmp_path / "plain.vob", "-c:v libx264 -c:a mp2")
    source = tmp_path / "export.mp4"
    source.write_bytes(
        b"IMKH\x01\x01\x00\x00\x02\x00\x00\x01".ljust(40, b"\0") + plain.read_bytes()
    )
    summary = enhance_video(source)
    assert (len(decode(summary.output)), summary.status) == (50, "ok")
    np.testing.assert_allclose(beep_times(summary.output)[0], beep_times(plain)[0], atol=0.03)
