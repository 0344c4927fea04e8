"""A long file in chunks."""

import errno
import json
import signal
import subprocess

import av
import numpy as np
import psutil
import pytest

from measuring.cluster import dask_cluster
from rope_stream import InputError, OutputError, enhance_video, find_events
from rope_stream.pipeline.chunks import planning, store
from rope_stream.pipeline.report import unpack_curves
from tests.batch.conftest import outputs
from tests.support.nights import crossing, write_night
from tests.support.numbers import RATE, make_numbered_clip, read_numbers
from tests.support.scenes import scene, shoot
from tests.support.tools import (
    SAME_PICTURE,
    SHARED,
    Running,
    cases_of,
    decode,
    lumas,
    make_clip,
    make_with_sound,
    probe,
    run,
    shared_tool,
    wait_until,
)

QUICK = {"preset": "paper", "analysis": "fast"}
"""It has no history, so its chunks need no lead-in, and equal a run in one piece exactly."""
QUICK_FLAGS = ("--preset", "paper", "--analysis", "fast", "--chunk", 4)
X264 = "-c:v libx264 -g 12 -x264-params scenecut=0"


@pytest.fixture
def made(in_this_process):
    """The numbers of the chunks that were handed out."""
    return in_this_process.chunks


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    return make_numbered_clip(tmp_path_factory.mktemp("chunks") / "in.mkv", 40)


def other_packets(path):
    with av.open(path) as container:
        found = [(p.stream.index, p.pts, bytes(p)) for p in container.demux() if p.size]
    return sorted(packet for packet in found if packet[0])


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    "part", [{}, {"start": 0.7, "duration": 2.9}, {"start": 1.1, "frames": 70}]
)
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("open_gops.mp4", f"{X264}:open-gop=1:b-adapt=0"),
        ("variable_rate.mkv", f"{X264} -vf select=gt(mod(n\\,7)\\,1) -fps_mode vfr"),
        ("broadcast.ts", f"{X264} -output_ts_offset 500"),
        ("interlaced.mov", f"{X264} -flags +ildct -vf setfield=tff"),
        ("hevc.mp4", "-c:v libx265 -x265-params log-level=none:keyint=12"),
    ],
)
def test_chunks_give_the_frames_times_and_sound_of_one_piece(made, tmp_path, name, encoding, part):
    source = make_with_sound(tmp_path / name, f"{encoding} -s 64x48", seconds=5)
    whole, split = (
        enhance_video(source, tmp_path / f"{chunk}.mkv", chunk=chunk, codec="ffv1", **QUICK, **part)
        for chunk in (0, 1)
    )
    assert (len(made) > 2, split.notices, split.damage) == (True, whole.notices, ())
    assert [f.time for f in decode(split.output)] == [f.time for f in decode(whole.output)]
    np.testing.assert_array_equal(lumas(split.output), lumas(whole.output))
    assert other_packets(split.output) == other_packets(whole.output)
    assert outputs(tmp_path) == ["0.mkv", "1.mkv", name]


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    ("output", "codec"),
    [
        ("a.mp4", None),
        ("a.mp4", "hevc"),
        ("a.mkv", "av1"),
        ("a.webm", None),
        ("a.ts", None),
        ("a.avi", None),
    ],
)
def test_each_codec_is_joined_without_a_fault(made, tmp_path, output, codec):
    source = make_numbered_clip(tmp_path / "in.mkv", 4)
    result = enhance_video(source, tmp_path / output, chunk=1, codec=codec, **QUICK).output
    assert (read_numbers(result), made) == (list(range(4 * RATE)), [0, 1, 2, 3])
    check = ["ffmpeg", "-v", "error", "-i", result, "-f", "null", "-"]
    assert subprocess.run(check, capture_output=True).stderr == b""


def test_no_join_shows_while_the_light_changes(made, tmp_path):
    """A lamp comes on and off, so the curves are always on their way somewhere."""
    image, rate = scene(shape=(72, 128), colour=True), 10
    with av.open(source := tmp_path / "in.mkv", "w") as container:
        stream = container.add_stream("ffv1", rate, width=128, height=72)
        for number in range(60 * rate):
            lamp = 1 + (number // 47 % 2) * 1.5 * (np.arange(128) > 80)[:, None]
            lit = image * lamp * (1 + 0.3 * np.sin(number / 30))
            container.mux(stream.encode(av.VideoFrame.from_ndarray(shoot(lit, 2, number), "rgb24")))
        container.mux(stream.encode())
    whole, split = (
        lumas(enhance_video(source, tmp_path / f"{chunk}.mkv", chunk=chunk, codec="ffv1").output)
        * 1.0
        for chunk in (0, 30)
    )
    assert made == [0, 1]
    assert np.abs(np.diff((split - whole).mean(axis=(1, 2)))).max() < 0.3
    noise = [np.diff(frames[295:305], axis=0).std(axis=(1, 2)) for frames in (split, whole)]
    np.testing.assert_allclose(*noise, rtol=0.1)


def test_a_long_file_is_chunked_unasked_unless_that_is_turned_off(
    made, numbered, tmp_path, monkeypatch
):
    enhance_video(numbered, tmp_path / "short.mp4", frames=30, **QUICK)
    monkeypatch.setattr(planning, "LONG_FILE_S", 20)
    monkeypatch.setattr(planning, "DEFAULT_CHUNK_S", 10)
    enhance_video(numbered, tmp_path / "off.mp4", chunk=0, **QUICK)
    assert made == []
    monkeypatch.setattr("rope_stream.pipeline.chunks.run.SLOW_JOIN_FRAMES", 600)
    counts, said = [], []
    watchers = {"on_progress": lambda *count: counts.append(count), "on_notice": said.append}
    enhance_video(numbered, tmp_path / "on.mp4", **watchers, **QUICK)
    assert any("Joining 4 chunks" in line for line in said)
    assert (made, counts[-1], sorted(counts)) == ([0, 1, 2, 3], (600, 600), counts)


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    ("name", "encoding", "cause"),
    [
        ("raw.h264", "-an", "no times"),
        ("a.avi", X264, "reordered"),
        ("a.mp4", "-g 999", "one key frame"),
    ],
)
def test_what_cannot_be_sought_runs_in_one_piece_and_says_so(made, tmp_path, name, encoding, cause):
    summary = enhance_video(
        make_with_sound(tmp_path / name, encoding), tmp_path / "out.mkv", chunk=0.5, **QUICK
    )
    assert (summary.frames, made, outputs(tmp_path)) == (50, [], [*sorted([name, "out.mkv"])])
    assert any(cause in notice and "one piece" in notice for notice in summary.notices)


@pytest.fixture
def full_disk(monkeypatch):
    """Chunks whose numbers are in this set cannot be finished."""
    refused, finish = set(), store.ChunkWriter.finish

    def finish_or_fail(self, findings):
        if any(f"{number}.chunk" in self._file.name for number in refused):
            raise OSError(errno.ENOSPC, "No space left on device")
        finish(self, findings)

    monkeypatch.setattr(store.ChunkWriter, "finish", finish_or_fail)
    return refused


@pytest.mark.parametrize(
    ("change", "redone"),
    [(None, [2]), ("rot", [0, 2]), *((name, [0, 1, 2, 3]) for name in ("option", "input", "code"))],
)
def test_a_second_run_makes_only_what_it_cannot_reuse(
    made, full_disk, tmp_path, monkeypatch, change, redone
):
    source, said = make_numbered_clip(tmp_path / "in.mkv", 4), []
    full_disk.add(2)
    with pytest.raises(OutputError, match=r"write \S+out.mp4: the disk is full.*3 of 4 chunks"):
        enhance_video(source, tmp_path / "out.mp4", chunk=1, **QUICK)
    assert not (tmp_path / "out.mp4").exists()
    full_disk.clear(), made.clear()
    if change == "rot":
        data = bytearray((path := tmp_path / ".out.mp4.chunks/0.chunk").read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    if change == "code":
        monkeypatch.setattr("rope_stream.pipeline.chunks.folder.find_code_hash", lambda: "0" * 8)
    if change == "input":
        source.touch()
    options = QUICK | {"crf": 21} if change == "option" else QUICK
    summary = enhance_video(source, tmp_path / "out.mp4", chunk=1, on_notice=said.append, **options)
    assert (made, summary.reused_frames) == (redone, (4 - len(redone)) * RATE)
    assert ("have changed" if len(redone) == 4 else f"Reusing {4 - len(redone)} of 4") in said[0]
    assert read_numbers(summary.output) == list(range(4 * RATE))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.mkv", "out.mp4"]


def test_a_batch_splits_its_long_files_and_resumes_them(made, batch, full_disk, tmp_path):
    (folder := tmp_path / "in").mkdir()
    make_numbered_clip(folder / "long.mkv", 4), make_clip(folder / "short.mp4")
    full_disk.add(1)
    done, [failure] = batch(folder, tmp_path / "out", chunk=1, **QUICK)
    assert (done, "disk is full" in failure) == (["short.mp4"], True)
    full_disk.clear(), made.clear()
    assert (batch(folder, tmp_path / "out", chunk=1, **QUICK), made) == ((["long.mkv"], []), [1])
    assert read_numbers(tmp_path / "out/long.mkv") == list(range(4 * RATE))
    assert not (tmp_path / "out/.rope-stream/chunks").exists()


def test_a_report_covers_every_frame_and_replays_to_the_same_pixels(made, tmp_path):
    source, report = make_numbered_clip(tmp_path / "in.mkv", 3), tmp_path / "report.json"
    first = enhance_video(source, tmp_path / "a.mp4", chunk=1, crf=0, report=report)
    again = enhance_video(source, tmp_path / "b.mp4", config=report, report=tmp_path / "b.json")
    enhance_video(source, tmp_path / "c.mp4", report=tmp_path / "c.json")
    split, whole = (json.loads(p.read_text())["files"][0] for p in (report, tmp_path / "c.json"))
    assert (split["frames_in"], split["frames_out"], made) == (45, 45, [0, 1, 2] * 2)
    np.testing.assert_array_equal(*([*unpack_curves(file["curves"])] for file in (split, whole)))
    np.testing.assert_array_equal(lumas(first.output), lumas(again.output))


def test_damage_is_named_once(made, tmp_path):
    source = make_numbered_clip(tmp_path / "in.mkv", 6)
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 3 // 4])
    whole, split = (enhance_video(source, tmp_path / f"{n}.mp4", chunk=n, **QUICK) for n in (0, 1))
    assert (split.frames, split.damage, split.status) == (whole.frames, whole.damage, "damaged")


def finished(folder):
    return len(list(folder.glob(".*.chunks/*.chunk")))


def test_ctrl_c_and_a_kill_lose_no_finished_chunk(numbered, tmp_path):
    arguments = ("enhance", numbered, "-o", tmp_path / "out.mp4", "--jobs", 1, *QUICK_FLAGS)
    with Running(*arguments) as first:
        wait_until(lambda: finished(tmp_path) >= 2)
        assert first.end(signal.SIGINT) == 130
    kept = read_numbers(tmp_path / "out.partial.mp4")
    assert kept[: 8 * RATE] == list(range(8 * RATE))
    assert f"Kept {len(kept)} frames" in first.said
    with Running(*arguments) as second:
        second.hear("Reusing")
        before = finished(tmp_path)
        wait_until(lambda: finished(tmp_path) > before)
        [worker] = psutil.Process(second.process.pid).children()
        second.end(signal.SIGKILL)
    wait_until(lambda: not worker.is_running() or worker.status() == "zombie", 5)
    count = finished(tmp_path)
    assert f"Reusing {count} of 10 chunks" in run(*arguments).stderr
    assert read_numbers(tmp_path / "out.mp4") == list(range(40 * RATE))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.mp4", "out.partial.mp4"]


def test_a_cluster_gives_the_frames_of_a_local_run_though_a_worker_is_killed(numbered, tmp_path):
    flags = (*QUICK_FLAGS, "--crf", 0)  # With AVX-512, lossy x264 varies from run to run.
    run("enhance", numbered, "-o", tmp_path / "local.mp4", *flags)
    with dask_cluster(tmp_path) as (client, workers):
        arguments = ("-o", tmp_path / "shared.mp4", "--scheduler", client.scheduler.address)
        with Running("enhance", numbered, *arguments, *flags) as command:
            wait_until(lambda: finished(tmp_path) >= 2)
            workers[0].kill()
            assert command.end() == 0
        night = write_night(tmp_path / "night.mp4", 12, crossing(4, 8))
        [event] = find_events(night, chunk=6, scheduler=client.scheduler.address)
        assert (round(event.start), round(event.end)) == (4, 8)
    np.testing.assert_array_equal(lumas(tmp_path / "shared.mp4"), lumas(tmp_path / "local.mp4"))


@pytest.mark.ffmpeg
def test_a_shared_file_can_be_made_in_chunks(made, tmp_path):
    source = make_with_sound(tmp_path / "in.mkv", f"{X264} -vf setsar=2 -c:a flac", seconds=5)
    summary = enhance_video(source, chunk=2, share=True, **SAME_PICTURE)
    assert (len(made) > 1, summary.frames, decode(summary.output)[-1].width) == (True, 125, 320)
    assert sum("For sharing" in notice for notice in summary.notices) == 1
    assert probe(summary.output)["streams"][1]["codec_name"] == "aac"


def has_several_key_frames(path):
    with av.open(path) as container:
        return sum(packet.is_keyframe for packet in container.demux(video=0)) > 1


SAMPLES = [*filter(has_several_key_frames, sorted((SHARED / "data/formats").glob("*")))]
FOR_CI = ("absent", "alpha_vp9", "amr_h263", "editlist_bframes", "multi_video_audio_subs")
"""They have what the clips that are made here lack."""


@pytest.mark.shared
@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    "source", cases_of(SAMPLES or [SHARED / "absent"], lambda path: path.stem in FOR_CI)
)
def test_every_sample_that_can_be_split_keeps_all_but_its_picture(made, tmp_path, source):
    output = tmp_path / ("out.mkv" if source.suffix in (".mkv", ".webm") else "out.mp4")
    haste = {} if source.name == "alpha_vp9.webm" else {"encoder_preset": "ultrafast", "crf": 40}
    third_s = max(float(probe(source)["format"].get("duration", 3)) / 3, 0.05)
    summary = enhance_video(source, output, chunk=third_s, **SAME_PICTURE, **haste)
    if made:
        assert summary.status == "ok"
        shared_tool("faithful.py", source, output)
    else:
        assert any("one piece" in notice for notice in summary.notices)


@pytest.mark.parametrize("seconds", [4, 6], ids=["replaced", "grown"])
def test_an_input_that_changes_during_the_run_is_refused(tmp_path, seconds):
    source, other = (make_numbered_clip(tmp_path / f"{n}.mkv", n) for n in (3, seconds))

    def change(done, total):
        if done and other.exists():
            other.replace(source)

    with pytest.raises(InputError, match="has changed while it was enhanced"):
        enhance_video(source, tmp_path / "out.mkv", chunk=1, on_progress=change, **QUICK)
    assert not [*tmp_path.rglob("*.chunk"), *tmp_path.glob("out*.mkv")]
