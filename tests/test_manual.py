"""The manual's examples, run as pasted in a folder with a dark clip, and its links."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from rope_stream import Settings, enhance_video
from rope_stream.cli.app import app
from rope_stream.settings.schema import OPTIONS
from tests.support.cards import write_card
from tests.support.nights import crossing
from tests.support.tools import ROOT, decode, make_with_sound

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), ROOT / "scripts/README.md"]


def examples(fence):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, text in enumerate(re.findall(rf"(?ms)^```{fence}\n(.*?)^```", page.read_text()))
    ]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("nights", "lapse"):
        Path(name).mkdir()
    shutil.copy(clip := make_with_sound(tmp_path / "night.mp4"), "nights")
    write_card(Path("card"), range(2), crossing(1, 7), seconds=4)
    for name in ("gate.jpg", "lapse/0001.jpg", "lapse/0002.jpg"):
        decode(clip)[0].to_image().save(name)
    return tmp_path


@pytest.mark.ffmpeg
@pytest.mark.parametrize("text", examples("sh"))
def test_a_shell_example_runs(folder, text):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-e", "-o", "pipefail", "-c", text]
    done = subprocess.run(
        command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("text", [e for e in examples(r"sh \S+") if "rope-stream " in e.values[0]])
def test_an_example_that_cannot_run_here_has_valid_flags(text):
    commands = typer.main.get_command(app).commands
    for line in re.findall(r"(?m)^rope-stream (.*)", text):
        name, *arguments = shlex.split(line, comments=True)
        given = commands[name].make_context(name, arguments).params
        assert Settings.load(**{key: value for key, value in given.items() if key in OPTIONS})


@pytest.mark.ffmpeg
@pytest.mark.parametrize("text", examples("python"))
def test_a_python_example_runs(folder, request, text):
    if "cupy" in text:
        request.getfixturevalue("emulated")
    if "report.json" in text:
        enhance_video("night.mp4", report="report.json", frames=2)
    names = {}
    exec(text, names)
    assert names.keys() & {"bright", "curves"} or list(folder.glob("bright*.mp4"))


@pytest.mark.parametrize("text", examples("toml"))
def test_a_config_example_loads(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    assert Settings.load(tmp_path / "a.toml") != Settings()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    def leads_somewhere(name, anchor):
        target = page.parent / name if name else page
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else []
        anchors = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
        return anchor in anchors if anchor else target.exists()

    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text())
    assert [link for link in links if not leads_somewhere(*link)] == []
