import json
import os
import pty
import subprocess
import sys
import wave
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

from measuring import frames
from rope_stream.pipeline.enhancer import FrameEnhancer
from tests.support.tools import (
    COMMAND,
    ROOT,
    Running,
    beep_times,
    decode,
    lumas,
    make_clip,
    make_with_sound,
    run,
)


def test_enhance_talks_on_stderr_and_gives_data_on_stdout(tmp_path):
    source = make_clip(tmp_path / "in.mp4")
    (tmp_path / "a.toml").write_text("frames = 3\ncompare = true\n")
    done = run("enhance", source, "--json", "--config", tmp_path / "a.toml", "--no-compare")
    summary = json.loads(done.stdout)
    assert summary.items() >= {"version": 1, "status": "ok", "frames": 3, "width": 128}.items()
    assert len(decode(tmp_path / "in.enhanced.mp4")) == 3
    assert done.stderr.startswith("Back end: numba (")
    assert run("enhance", source, "--quiet", "--overwrite").stderr == ""


def test_a_terminal_gets_a_bar_with_speed_and_time_left(tmp_path):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "enhance", make_clip(tmp_path / "in.mp4")]
    shown = b""
    with (
        subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}),
        suppress(OSError),
    ):
        os.close(theirs)
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    assert all(word in shown for word in (b"10/10", b"fps", b"left"))


@pytest.fixture
def folder(tmp_path):
    data = make_clip(tmp_path / "in.mp4").read_bytes()
    (tmp_path / "old.mp4").write_text("precious")
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.txt").write_text("Not a video at all.\n" * 200)
    (tmp_path / "no index.mp4").write_bytes(data[: data.index(b"moov") - 4])
    (tmp_path / "huge.y4m").write_bytes(b"YUV4MPEG2 W16000 H16000 F25:1 C420\nFRAME\n" + bytes(99))
    with wave.open(str(tmp_path / "sound.wav"), "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(1600))
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["missing.mp4"], 1, "does not exist"),
        (["[bold]two\nlines.mp4"], 1, r"[bold]two\nlines.mp4"),
        (["empty.mp4"], 1, "is empty"),
        (["notes.txt"], 1, "not a video"),
        (["sound.wav"], 1, "only audio"),
        (["no index.mp4"], 1, "no index"),
        (["huge.y4m"], 1, "limit of 67 megapixels"),
        (["-"], 1, "pipe holds no video"),
        (["in.mp4", "-o", "old.mp4"], 1, "--overwrite"),
        (["in.mp4", "-o", "./in.mp4", "--overwrite"], 1, "input itself"),
        (["in.mp4", "-o", "nowhere/out.mp4"], 1, "folder does not exist"),
        (["in.mp4", "-o", "notes.txt/out.mp4"], 1, "Cannot write"),
        (["in.mp4", "-o", "x" * 300 + ".mp4"], 1, "too long"),
        (["x" * 300 + "/in.mp4"], 1, "too long"),
        ([""], 1, "name is empty"),
        (["in.mp4", "--backend", "cuda"], 1, "cuda back end cannot run"),
        (["in.mp4", "--strength", "2"], 2, "nearest is 1"),
        (["in.mp4", "--strenght", "1"], 2, "--strength"),
        (["in.mp4", "--config", "missing.toml"], 2, "missing.toml"),
        (["in.mp4", "-o", "-", "--json"], 2, "stdout"),
        (["in.mp4", "out.mp4"], 2, "-o out.mp4"),
        (["in.mp4", "results/"], 2, "-o results/"),
        (["missing.mp4", "-o", "new/"], 1, "does not exist"),
        (["in.mp4", "--dry-run", "-o", "old.mp4"], 1, "--overwrite"),
        (["in.mp4", "--bitrate", "5"], 2, "800k"),
        (["in.mp4", "old.mp4", "-o", "out.png"], 2, "folder"),
        (["in.mp4", "old.mp4", "-o", "out.mp4"], 1, "old.mp4 is not a video"),
    ],
)
def test_a_refusal_is_one_line_and_touches_nothing(folder, arguments, code, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = run("enhance", *arguments, cwd=folder)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (code, "", 1), done.stderr
    assert cause in done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_one_bad_input_does_not_stop_the_others(folder):
    (folder / "results").mkdir()
    done = run("enhance", "empty.mp4", "in.mp4", "-o", "results", cwd=folder)
    assert done.returncode == 1
    assert len(decode(folder / "results/in.enhanced.mp4")) == 10


def test_damage_is_reported_even_when_quiet(tmp_path):
    source = make_clip(tmp_path / "in.mkv", frames=30, codec="ffv1")
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    done = run("enhance", source, "--quiet", "--json")
    assert "cut short at 0:00." in done.stderr
    assert json.loads(done.stdout)["status"] == "damaged"


@pytest.mark.ffmpeg
@pytest.mark.parametrize("format", ["yuv4mpegpipe", "nut"])
def test_it_sits_between_two_ffmpeg_commands(tmp_path, format):
    source = make_with_sound(tmp_path / "in.mp4")
    sent = ["ffmpeg", "-v", "error", "-i", source, "-f", format, "-c:a", "pcm_s16le", "-"]
    data = subprocess.run(sent, capture_output=True, check=True).stdout
    command = [*COMMAND, "enhance", "-", "-o", "-"]
    data = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    received = [
        "ffmpeg",
        "-v",
        "error",
        "-f",
        format,
        "-i",
        "-",
        "-c:a",
        "flac",
        tmp_path / "out.mkv",
    ]
    subprocess.run(received, input=data, check=True)
    result = lumas(tmp_path / "out.mkv")
    assert len(result) == 50
    assert result.mean() > 1.5 * lumas(source).mean()
    if format == "nut":
        np.testing.assert_allclose(beep_times(tmp_path / "out.mkv")[0], [0, 1], atol=0.04)


@pytest.mark.parametrize(("missing", "status"), [(0, "ok"), (100, "damaged")])
@pytest.mark.parametrize("piped", [False, True])
def test_y4m_that_ends_inside_a_frame_is_reported(tmp_path, piped, missing, status):
    data = b"YUV4MPEG2 W16 H16 F25:1 Cmono\n" + (b"FRAME\n" + bytes(256)) * 3
    source = tmp_path / "in.y4m"
    source.write_bytes(data[: len(data) - missing])
    with source.open("rb") as file:
        done = run(
            "enhance", "-" if piped else source, "-o", tmp_path / "o.mkv", "--json", stdin=file
        )
    assert json.loads(done.stdout)["status"] == status


def test_the_demo_writes_before_and_after(tmp_path):
    assert run("demo", "-o", tmp_path / "demo").returncode == 0
    before, after = (lumas(tmp_path / "demo" / name) for name in ("before.mp4", "after.mp4"))
    assert (after.mean(axis=(1, 2)) > 2 * before.mean(axis=(1, 2))).all()
    assert (tmp_path / "demo/compare.png").stat().st_size > 10_000


def test_doctor_tries_back_ends_and_encoders():
    findings = dict(
        line.split(None, 1) for line in run("doctor").stdout.splitlines() if line[0] == " "
    )
    assert all(
        findings[name].startswith("works") for name in ("numpy", "numba", "h264", "av1", "ffv1")
    )


def test_help_loads_nothing_heavy():
    code = (
        "import sys, rope_stream.cli.app;print({'numpy', 'av', 'cv2', 'numba'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True).stdout.strip() == b"set()"
    )


def test_evaluate_prints_both_tables_and_writes_a_sheet(tmp_path):
    make_clip(tmp_path / "clip.mp4")
    decode(tmp_path / "clip.mp4")[0].to_image().save(tmp_path / "photo.png")
    command = [sys.executable, ROOT / "scripts/evaluate", tmp_path, "--sheets", tmp_path / "sheets"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = {line.split(" | ")[0][2:]: line.split(" | ")[1:] for line in printed.splitlines()}
    assert float(rows["ROPE"][0]) > 6
    assert float(rows["rope-stream"][0].split()[0]) > 2
    assert (tmp_path / "sheets/clip.mp4.png").exists()


def test_the_benchmark_times_the_work_that_each_case_names(
    tmp_path, monkeypatch, capsys, fake_clock
):
    """On a clock that a frame moves by 6 ms, or 2 without denoising, and CLAHE by 4."""
    clock = fake_clock(frames)

    def spend(ms):
        clock.now_s += ms / 1000

    def process(enhancer, frame):
        spend(2 if enhancer.options.denoise == "off" else 6)

    monkeypatch.setattr(frames, "make_clahe", lambda: SimpleNamespace(apply=lambda _: spend(4)))
    monkeypatch.setattr(FrameEnhancer, "process", process)
    frames.time_frames(make_clip(tmp_path / "a.mp4", 16), 16)
    rows = [line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines()]
    shares = {row[0].strip(): row[3].strip() for row in rows if row}
    assert (shares["default"], shares["default, tone only"]) == ("1.50", "0.50")


def test_a_reader_that_leaves_early_causes_no_traceback(tmp_path):
    with Running("analyze", make_clip(tmp_path / "in.mp4")) as command:
        command.process.stdout.close()
        assert (command.end(), command.said) == (1, "")


@pytest.mark.parametrize(
    "flags",
    [
        "-o results",
        "-o absent/a.mp4",
        "-o a.webm --codec h264",
        "-o a.mp4 --crf 60",
        "-o a.mp4 --max-size 1k",
        "-o a.mp4 --report in.mp4",
    ],
)
def test_a_dry_run_refuses_what_the_real_one_does(tmp_path, flags):
    make_clip(tmp_path / "in.mp4")
    dry, real = (
        run("enhance", "in.mp4", *flags.split(), *own, cwd=tmp_path) for own in (["--dry-run"], [])
    )
    assert (dry.returncode, dry.stderr, dry.stdout) == (real.returncode, real.stderr, "")
    assert real.returncode


@pytest.mark.parametrize(
    ("name", "written"),
    [("50%discount.png", "50%discount.png"), ("a%20dog.png", "a%20dog.png"), ("%d.png", "1.png")],
)
def test_a_per_cent_sign_in_a_word_is_no_pattern(tmp_path, name, written):
    done = run("enhance", make_clip(tmp_path / "in.mp4"), "-o", tmp_path / name)
    assert (done.returncode, (tmp_path / written).exists()) == (0, True)
