"""What someone who has not read the manual will try."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest
from PIL import Image

from rope_stream import enhance_video
from rope_stream.backends.gpu_check import has_driver
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import OPTIONS
from tests.support.scenes import scene, shoot
from tests.support.tools import COMMAND, decode, make_clip, run

LONG_AGO_NS = 1_500_000_000 * 10**9


@pytest.fixture
def folder(tmp_path):
    make_clip(tmp_path / "a.mp4")
    Image.fromarray(shoot(scene())).save(tmp_path / "b.png")
    return tmp_path


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_new_folder_is_made_and_results_get_their_sources_dates(folder):
    for name in ("a.mp4", "b.png"):
        os.utime(folder / name, ns=(0, LONG_AGO_NS))
    done = run("enhance", "a.mp4", "b.png", "-o", "new/deep/", cwd=folder)
    assert names(folder / "new/deep") == ["a.enhanced.mp4", "b.enhanced.png"]
    assert {path.stat().st_mtime_ns for path in (folder / "new/deep").iterdir()} == {LONG_AGO_NS}
    assert has_driver() or done.stderr.startswith("Back end: numba (on the CPU).\n")


def test_a_batch_notices_an_edit_that_keeps_a_results_size_and_date(tmp_path):
    (tmp_path / "in").mkdir()
    decode(make_clip(tmp_path / "a.mp4"))[0].to_image().save(source := tmp_path / "in/a.bmp")
    run("enhance", "in", "-o", "out", cwd=tmp_path)
    assert (tmp_path / "out/a.bmp").stat().st_mtime_ns == source.stat().st_mtime_ns
    enhance_video(source, tmp_path / "out/a.bmp", strength=0.5, overwrite=True)
    assert "was changed since" in run("enhance", "in", "-o", "out", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "output"),
    [
        (["a.mp4"], "a.enhanced.mp4"),
        (["a.mp4", "-o", "o.mkv"], "o.mkv"),
        (["b.png", "-o", "new/"], "new/b.enhanced.png"),
    ],
)
def test_a_dry_run_of_one_file_names_the_result_and_writes_nothing(folder, arguments, output):
    done = run("enhance", *arguments, "--dry-run", "--json", cwd=folder)
    assert (json.loads(done.stdout)["output"], names(folder)) == (output, ["a.mp4", "b.png"])


def test_a_second_run_over_a_wildcard_passes_over_its_results(folder):
    run("enhance", "a.mp4", cwd=folder)
    make_clip(folder / "c.mp4")
    done = run("enhance", "a.enhanced.mp4", "a.mp4", "c.mp4", cwd=folder)
    assert (done.returncode, done.stderr.count("Passed over a.")) == (0, 2)
    assert names(folder) == ["a.enhanced.mp4", "a.mp4", "b.png", "c.enhanced.mp4", "c.mp4"]
    make_clip(folder / "a.mp4", 5)
    assert "--overwrite" in run("enhance", "a.enhanced.mp4", "a.mp4", cwd=folder).stderr
    run("enhance", "a.enhanced.mp4", "a.mp4", "--overwrite", cwd=folder)
    assert (len(decode(folder / "a.enhanced.mp4")), len(names(folder))) == (5, 5)


def test_a_folders_videos_are_never_left_out_in_silence(folder):
    assert "leaves out 1 photograph" in enhance_video(folder, folder / "film.mkv").notices[0]
    Image.new("L", (32, 24), 20).save(folder / "c.png")
    for _ in range(2):
        assert (
            enhance_video(folder, folder / "film.mkv", overwrite=True)
            .notices[0]
            .endswith(": a.mp4.")
        )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"size": "64x48", "fps": 10, "password_env": "A", "jobs": 2}),
        ("a.mp4", {"preset": "paper", "analysis": "fast", "local": 0.5}),
        ("b.png", {"size": "64x48", "codec": "h264", "crf": 3, "bitrate": "1M", "duration": 1}),
    ],
)
def test_an_option_with_no_effect_gets_a_notice(folder, name, options):
    notices = enhance_video(folder / name, **options).notices
    idle = [f"--{key.replace('_', '-')}" for key in options if key not in ("preset", "analysis")]
    assert sorted(notice.partition(" has no effect")[0] for notice in notices) == sorted(idle)


def test_help_has_groups_presets_and_three_examples():
    text = run("enhance", "--help").stdout
    headings = re.findall(r"(?m)^(\w+):$", text)
    assert {"Picture", "Output", "Part", "Batch", "Expert"} <= set(headings)
    flags = [name.replace("_", "-") for name, o in OPTIONS.items() if "enhance" in o["commands"]]
    assert all(text.count(f"\n  --{flag} ") == 1 for flag in flags)
    assert all(preset.purpose in " ".join(text.split()) for preset in PRESETS.values())
    assert text.count("\n  rope-stream enhance ") == 3
    assert "--no-" not in text
    assert "--analysis" not in run("record", "--help").stdout


def test_a_batchs_failure_names_no_internal_path(folder):
    (folder / "in").mkdir()
    make_clip(folder / "in/a.mp4", 60)
    limit = ["sh", "-c", 'trap "" XFSZ; ulimit -f 8; exec "$@"', "sh"]
    command = [*limit, *COMMAND, "enhance", "in", "-o", "out", "--backend", "numpy", "--crf", "1"]
    said = subprocess.run(command, cwd=folder, capture_output=True, text=True).stderr
    assert "too large" in said
    assert ".rope-stream" not in said


@pytest.mark.skipif(not os.path.lexists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize(
    "arguments",
    [
        "--help",
        "--version",
        "analyze b.png",
        "enhance b.png --json --quiet",
        "enhance . --dry-run --quiet",
    ],
)
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_stdout_is_one_line(folder, arguments, unbuffered):
    command = ["sh", "-c", 'exec "$@" >/dev/full', "sh", *COMMAND, *arguments.split()]
    env = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("Cannot write to stdout: No space")
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full", "<&- >&- 2>&-", "2>&1 | true"])
def test_a_lost_stderr_loses_no_work(folder, redirection):
    command = ["sh", "-c", f'"$@" {redirection}', "sh", *COMMAND, "enhance", "a.mp4"]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"")
    assert (len(decode(folder / "a.enhanced.mp4")), len(names(folder))) == (10, 3)


INTERRUPTED_IMPORT = """
import signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == sys.argv[-1]:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Interrupter())
from rope_stream.cli import main
main()
"""


@pytest.mark.parametrize("module", ["core.errors", "settings.schema", "cli.stopping", "cli.app"])
def test_ctrl_c_during_our_own_imports_leaves_no_traceback(module):
    command = [sys.executable, "-c", INTERRUPTED_IMPORT, "enhance", f"rope_stream.{module}"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (128 + signal.SIGINT, False)
