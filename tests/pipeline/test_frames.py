"""Frames one at a time: `enhance_frames`, and a sequence of stills as the output."""

import itertools
import threading

import cv2
import numpy as np
import psutil
import pytest

from rope_stream import InputError, OutputError, enhance_frames, enhance_video
from tests.support.nights import crossing, write_night
from tests.support.tools import decode, ffmpeg, make_clip, make_with_sound, run


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_clip(tmp_path_factory.mktemp("frames") / "in.mp4", 40)


def test_the_arrays_are_those_of_the_enhanced_file(clip, tmp_path):
    part = {"start": 0.4, "duration": 0.4, "crop": (8, 8, 64, 48)}
    times, arrays = zip(*enhance_frames(clip, **part), strict=True)
    np.testing.assert_allclose(times, np.arange(10, 20) / 25)
    written = decode(enhance_video(clip, tmp_path / "a.mkv", codec="ffv1", **part).output)
    expected = np.array([frame.to_ndarray(format="rgb24") for frame in written], float)
    assert np.abs(np.array(arrays) - expected).mean() < 1
    [(_, bgr)] = enhance_frames(clip, channels="bgr", frames=1, **part)
    np.testing.assert_array_equal(bgr[..., ::-1], arrays[0])
    assert (bgr.flags.c_contiguous, bgr.flags.writeable) == (True, True)


def test_they_are_upright(tmp_path):
    turned = write_night(tmp_path / "a.mp4", 1, crossing(0, 1), rotation=90)
    assert {array.shape for _, array in enhance_frames(turned)} == {(320, 180, 3)}


def test_leaving_the_loop_closes_the_source(clip):
    for _ in enhance_frames(clip):
        assert str(clip) in [file.path for file in psutil.Process().open_files()]
        break
    assert str(clip) not in [file.path for file in psutil.Process().open_files()]
    assert "rope-stream" not in [thread.name for thread in threading.enumerate()]


def test_a_camera_gives_frames_until_the_loop_is_left(camera):
    times = [time for time, _ in itertools.islice(enhance_frames(camera.address()), 5)]
    assert times == sorted(set(times))


@pytest.mark.ffmpeg
def test_a_missing_file_raises_at_once_and_a_damaged_one_warns(clip, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        enhance_frames(tmp_path / "absent.mp4")
    data = ffmpeg("-i {} -c copy {}", clip, cut := tmp_path / "a.mkv").read_bytes()
    cut.write_bytes(data[: len(data) * 2 // 3])
    with pytest.warns(UserWarning, match="cut short"):
        assert list(enhance_frames(cut))


@pytest.mark.ffmpeg
def test_a_sequence_is_written_read_again_and_replaced_whole(tmp_path):
    source, pattern = make_with_sound(tmp_path / "in.mp4"), tmp_path / "frames/%04d.png"
    done = run("enhance", source, "-o", pattern, "--frames", 6)
    assert (done.returncode, "no sound" in done.stderr) == (0, True)
    for number, (_, array) in enumerate(enhance_frames(source, channels="bgr", frames=6), 1):
        np.testing.assert_array_equal(cv2.imread(str(pattern) % number), array)
    with pytest.raises(OutputError, match="input itself"):
        enhance_video(pattern, pattern, overwrite=True)
    assert enhance_video(pattern, tmp_path / "again/a%d.jpg").frames == 6
    with pytest.raises(OutputError, match="--overwrite"):
        enhance_video(source, pattern)
    (pattern.parent / "7.png").write_text("not of the sequence")
    enhance_video(source, pattern, frames=2, overwrite=True)
    assert sorted(path.name for path in pattern.parent.iterdir()) == [
        "0001.png",
        "0002.png",
        "7.png",
    ]


@pytest.mark.ffmpeg
@pytest.mark.parametrize("tags", ["", "-color_trc arib-std-b67"])
def test_tiff_keeps_16_bits(clip, tmp_path, tags):
    deep = ffmpeg(
        f"-i {{}} -t 0.08 -c:v ffv1 -pix_fmt yuv420p10le {tags} {{}}", clip, tmp_path / "a.mkv"
    )
    enhance_video(deep, tmp_path / "%02d.tif")
    assert len(np.unique(cv2.imread(tmp_path / "02.tif", cv2.IMREAD_UNCHANGED))) > 256
