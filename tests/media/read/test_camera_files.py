"""What cameras write: key frames that are not IDR, late sound, and missing stretches."""

import re

import numpy as np
import pytest

from rope_stream import enhance_video
from tests.support.tools import (
    INTRA_REFRESH,
    OPEN_GOP,
    UNTOUCHED,
    beep_times,
    decode,
    ffmpeg,
    lumas,
    make_with_sound,
)

pytestmark = pytest.mark.ffmpeg


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts"])
@pytest.mark.parametrize("codec", [INTRA_REFRESH, OPEN_GOP], ids=["intra refresh", "open GOP"])
@pytest.mark.usefixtures("in_this_process")
def test_a_part_and_a_chunk_begin_with_whole_pictures(tmp_path, codec, suffix):
    # The refresh takes longer than the second by which reading starts early anyway.
    source = make_with_sound(tmp_path / f"in{suffix}", codec.replace("=20", "=50"), seconds=9)
    whole, first_s = lumas(source), decode(source)[0].time
    part = enhance_video(source, tmp_path / "part.mkv", start=5.2, frames=25, **UNTOUCHED)
    taken = lumas(part.output)
    first = next(n for n, frame in enumerate(whole) if (frame == taken[0]).all())
    assert abs(first - 130) <= 1 + bool(first_s)
    np.testing.assert_array_equal(taken, whole[first : first + 25])
    if suffix == ".mp4":
        options = UNTOUCHED | {"preset": "paper", "chunk": 4, "jobs": 1}
        split = enhance_video(source, tmp_path / "split.mkv", **options)
        np.testing.assert_array_equal(lumas(split.output), whole)
        assert (part.status, split.status) == ("ok", "ok")


def damaged_spans(summary):
    times = [re.findall(r"0:(\d+\.\d+)", place) for place in summary.damage]
    return [(float(found[0]), float(found[-1])) for found in times]


@pytest.mark.parametrize(("suffix", "chunk"), [(".ts", 0), (".mkv", 0), (".mkv", 4)])
@pytest.mark.usefixtures("in_this_process")
def test_a_missing_stretch_is_reported_from_its_start_to_its_end(tmp_path, suffix, chunk):
    source = make_with_sound(tmp_path / f"in{suffix}", "-g 25 -bf 0", seconds=16)
    data = bytearray(source.read_bytes())
    start, end = (len(data) * tenths // 10 // 188 * 188 for tenths in (3, 7))
    data[start:end] = bytes(0 if suffix == ".ts" else end - start)
    source.write_bytes(data)
    summary = enhance_video(source, tmp_path / "out.mkv", chunk=chunk, jobs=1, **UNTOUCHED)
    times = np.array([frame.time for frame in decode(summary.output)])
    gap = np.diff(times).argmax()
    assert times[gap + 1] - times[gap] > 5
    [span] = damaged_spans(summary)
    assert span == pytest.approx(times[gap : gap + 2], abs=0.6)


def test_sound_that_truly_begins_late_stays_late(tmp_path):
    source = make_with_sound(tmp_path / "in.mkv", seconds=9)
    late = ffmpeg(
        "-i {} -itsoffset 6 -i {} -map 0:v -map 1:a {}", source, source, tmp_path / "a.ts"
    )
    summary = enhance_video(late, tmp_path / "out.mkv", **UNTOUCHED)
    assert beep_times(summary.output)[0][0] == pytest.approx(6, abs=0.1)
    assert not any("another clock" in notice for notice in summary.notices)
