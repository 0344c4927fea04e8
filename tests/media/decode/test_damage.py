import re
import subprocess

import numpy as np
import pytest

from rope_stream import enhance_video
from tests.support.tools import SAME_PICTURE, beep_times, decode, make_with_sound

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
