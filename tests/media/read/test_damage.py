import re
import subprocess

import av
import numpy as np
import pytest

from rope_stream import enhance_video
from rope_stream.media.read import decoding, fast_decoding
from rope_stream.media.read.fast_decoding import add_frame_threads
from tests.support.tools import (
    SAME_PICTURE,
    UNTOUCHED,
    beep_times,
    decode,
    lumas,
    make_with_sound,
    spoil_packet,
)

pytestmark = pytest.mark.ffmpeg

KINDS = {
    "in.mp4": "-movflags +faststart -c:a aac",
    "fragments.mp4": "-movflags frag_keyframe+empty_moov -c:a aac",
    "in.mkv": "-c:a aac -cluster_time_limit 400",
    "in.ts": "-c:a aac",
    "in.avi": "-bf 0 -c:a pcm_alaw",
}


def make(folder, name):
    return make_with_sound(folder / name, f"-c:v libx264 -g 10 -crf 12 {KINDS[name]}", seconds=6)


def frames_ffprobe_finds(path):
    command = ["ffprobe", "-v", "quiet", "-select_streams", "v", "-show_entries", "frame=key_frame"]
    return subprocess.run([*command, path], capture_output=True).stdout.count(b"key_frame")


def seconds_named(summary):
    return [float(seconds) for seconds in re.findall(r"0:(\d\d\.\d\d)", " ".join(summary.damage))]


@pytest.mark.parametrize("name", KINDS)
def test_a_whole_file_is_not_called_damaged(tmp_path, name):
    assert enhance_video(make(tmp_path, name), **SAME_PICTURE).status == "ok"


@pytest.mark.parametrize("name", KINDS)
def test_a_file_cut_short_keeps_what_decodes_and_says_so(tmp_path, name):
    source = make(tmp_path, name)
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2 + 1])
    summary = enhance_video(source, **SAME_PICTURE)
    assert len(decode(summary.output)) >= frames_ffprobe_finds(source) > 50
    assert summary.status == "damaged"
    assert seconds_named(summary)[-1] == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("filler", ["zeros", "noise"])
def test_damage_in_the_middle_is_passed_and_placed(tmp_path, name, filler):
    source = make(tmp_path, name)
    data = bytearray(source.read_bytes())
    start, length = len(data) * 55 // 100, len(data) // 25
    data[start : start + length] = (
        bytes(length) if filler == "zeros" else np.random.default_rng(0).bytes(length)
    )
    source.write_bytes(data)
    summary = enhance_video(source, **SAME_PICTURE)
    assert len(decode(summary.output)) >= frames_ffprobe_finds(source)
    assert summary.status == "damaged"
    assert seconds_named(summary)[0] == pytest.approx(3.3, abs=0.6)
    if name != "fragments.mp4":  # Nothing after a broken fragment header can be found.
        last_second = decode(summary.output)[-25].time - decode(summary.output)[0].time
        assert beep_times(summary.output)[0][-1] == pytest.approx(last_second, abs=0.05)


CODECS = {
    "h264": "-c:v libx264 -g 25 -x264-params open-gop=1",
    "hevc": "-c:v libx265 -x265-params log-level=none:keyint=25",
}


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("place", [None, 6, 77, -3, -1])
def test_frame_threads_lose_nothing_beside_a_bad_packet(tmp_path, monkeypatch, codec, place):
    source, used = make_with_sound(tmp_path / "in.mp4", CODECS[codec], seconds=5), []
    if place:
        spoil_packet(source, place)
    monkeypatch.setattr(
        decoding, "add_frame_threads", lambda *a: used.append(a[1]) or add_frame_threads(*a)
    )
    plain, threaded = (
        enhance_video(source, tmp_path / f"{n}.mkv", threads=n, **UNTOUCHED) for n in (1, 6)
    )
    assert (used, threaded.damage, bool(plain.damage)) == ([6], plain.damage, bool(place))
    assert [f.time for f in decode(threaded.output)] == [f.time for f in decode(plain.output)]
    # What a decoder makes up in place of lost data depends on its threads.
    whole = slice(None) if not place else slice(max(place % 125 - 8, 0))
    np.testing.assert_array_equal(lumas(threaded.output)[whole], lumas(plain.output)[whole])


def test_a_sound_file_is_decoded_once_and_a_huge_group_is_not_hoarded(tmp_path, monkeypatch):
    source, opened = make_with_sound(tmp_path / "in.mp4", CODECS["h264"], seconds=5), []
    monkeypatch.setattr(decoding, "open_container", lambda n: opened.append(n) or av.open(n))
    first = enhance_video(source, tmp_path / "a.mkv", threads=4, **UNTOUCHED)
    assert opened == []
    monkeypatch.setattr(fast_decoding, "MAX_BACKLOG_BYTES", source.stat().st_size // 20)
    second = enhance_video(source, tmp_path / "b.mkv", threads=4, **UNTOUCHED)
    assert (opened, second.status) == ([str(source)], "ok")
    np.testing.assert_array_equal(lumas(second.output), lumas(first.output))
