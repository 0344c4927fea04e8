import signal
import threading
import time
from contextlib import contextmanager

import av
import pytest

from rope_stream.media.capture import pacing
from rope_stream.media.read.timeline import FrameClock
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.recorder import camera_recorder
from tests.recorder.test_record import is_unbroken, record
from tests.support.numbers import RATE, read_numbers
from tests.support.tools import (
    INTRA_REFRESH,
    OPEN_GOP,
    SAME_PICTURE,
    Running,
    decode,
    lumas,
    make_with_sound,
    wait_until,
)


def originals(folder):
    return sorted(folder.glob("*.original.mkv"))


def enhanced(folder):
    return sorted({*folder.glob("*.mkv")} - {*originals(folder)})


def packets(*paths, kind="video"):
    found = []
    for path in paths:
        with av.open(path) as container:
            found += [bytes(p) for p in container.demux(**{kind: 0}) if p.size]
    return found


@contextmanager
def running(recorder):
    (thread := threading.Thread(target=recorder.run)).start()
    try:
        yield recorder
    finally:
        recorder.stop()
        thread.join()


@pytest.mark.ffmpeg
@pytest.mark.parametrize("sound", ["aac", "pcm_alaw"])
def test_every_packet_is_kept_untouched_and_each_file_plays_alone(tmp_path, sound):
    source = make_with_sound(
        tmp_path / "in.mov", f"-g 20 -sc_threshold 0 -bf 2 -c:a {sound}", seconds=3
    )
    record(source, tmp_path, [], segment=1, keep_original=True).run()
    files = originals(tmp_path)
    assert [len(decode(file)) for file in files] == [40, 20, 15]
    assert packets(*files) == packets(source)
    assert packets(*files, kind="audio") == packets(source, kind="audio")
    times = [frame.time for frame in decode(files[1])]
    assert [t - times[0] for t in times] == pytest.approx([n / 25 for n in range(20)])


@pytest.mark.ffmpeg
@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
@pytest.mark.parametrize("codec", [INTRA_REFRESH, OPEN_GOP], ids=["intra refresh", "open GOP"])
def test_every_frame_plays_from_some_file_though_no_key_frame_is_idr(tmp_path, codec, suffix):
    source = make_with_sound(tmp_path / f"in{suffix}", codec, seconds=4)
    record(source, tmp_path, [], segment=1, keep_original=True, **SAME_PICTURE).run()
    files = originals(tmp_path)
    assert len(files) > 2
    assert {luma.tobytes() for file in files for luma in lumas(file)} >= {
        luma.tobytes() for luma in lumas(source)
    }


def test_a_cameras_original_has_its_own_pixels_and_sound_and_outlives_a_kill(
    camera, numbered, tmp_path
):
    with Running(
        "record", camera.address(), "-o", tmp_path, "--segment", 1, "--keep-original"
    ) as run:
        run.hear(".original.mkv", 2)
        run.end(signal.SIGKILL)
    numbers = read_numbers(*originals(tmp_path))
    assert (numbers[0], is_unbroken(numbers)) == (0, True)
    assert all(
        ours[-40:] == theirs[-40:]
        for ours, theirs in zip(packets(*originals(tmp_path)), packets(numbered), strict=False)
    )
    with av.open(originals(tmp_path)[0]) as container:
        assert container.streams.audio[0].codec_context.name in ("pcm_alaw", "pcm_mulaw")


@pytest.mark.parametrize(
    "stage",
    [(FrameEnhancer, "process"), (FrameClock, "stamp"), (Writer, "add")],
    ids=lambda s: s[1],
)
def test_it_goes_on_whole_while_enhancing_fails(camera, tmp_path, monkeypatch, stage):
    said, is_broken, work = [], threading.Event(), getattr(*stage)
    recorder = record(camera.address(), tmp_path, said, keep_original=True)
    monkeypatch.setattr(*stage, lambda *a: 1 / 0 if is_broken.is_set() else work(*a))
    monkeypatch.setattr(camera_recorder, "FIRST_RETRY_S", 0.5)
    with running(recorder):
        wait_until(lambda: enhanced(tmp_path))
        is_broken.set()
        wait_until(lambda: sum("original goes on. ZeroDivision" in line for line in said) == 2)
        is_broken.clear()
        wait_until(lambda: len(enhanced(tmp_path)) > 1)
    [original] = originals(tmp_path)
    assert read_numbers(original) == list(range(len(packets(original))))
    assert read_numbers(original)[-1] >= read_numbers(*enhanced(tmp_path))[-1] > RATE


def test_it_goes_on_whole_while_frames_are_dropped(camera, tmp_path, monkeypatch):
    recorder, work = (
        record(camera.address(), tmp_path, [], keep_original=True),
        FrameEnhancer.process,
    )
    monkeypatch.setattr(FrameEnhancer, "process", lambda *a: time.sleep(0.2) or work(*a))
    monkeypatch.setattr(camera_recorder, "RECORDING_LAG", pacing.WATCHING_LAG)
    [monitor] = recorder.monitors.values()
    with running(recorder):
        wait_until(lambda: monitor.drops > RATE)
    numbers = read_numbers(*originals(tmp_path))
    assert numbers == list(range(len(numbers)))
    assert len(numbers) >= monitor.frames + monitor.drops
