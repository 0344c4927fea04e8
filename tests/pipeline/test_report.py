import hashlib
import json
import re
from importlib.metadata import Distribution

import cv2
import numpy as np
import pytest
from PIL import Image

from rope_stream import Enhancer, OutputError, Settings, SettingsError, enhance_video
from tests.support.scenes import scene, shoot
from tests.support.tools import ROOT, decode, lumas, make_clip, run


def read_curves(report):
    """By the recipe in the manual."""
    recipe = re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs/folders.md").read_text())[1]
    exec(recipe.replace('"report.json"', repr(str(report))), names := {})
    return names["curves"]


def test_a_report_is_written_whichever_package_supplied_opencv(tmp_path, monkeypatch):
    find = Distribution.from_name
    monkeypatch.setattr(
        Distribution, "from_name", lambda name: find(name.replace("opencv", "uninstalled"))
    )
    enhance_video(make_clip(tmp_path / "in.mp4"), report=tmp_path / "r.json", frames=2)
    [file] = json.loads((tmp_path / "r.json").read_text())["files"]
    assert file["versions"]["opencv-python-headless"] == cv2.__version__


def test_a_report_says_what_was_done_and_does_it_again(backend, tmp_path):
    source, report = (
        make_clip(tmp_path / "in.mkv", shape=(71, 127), codec="ffv1"),
        tmp_path / "r.json",
    )
    options = {"preset": "surveillance", "strength": 0.8, "backend": backend}
    enhance_video(source, tmp_path / "a.mp4", report=report, frames=7, crf=0, **options)
    written = json.loads(report.read_text())
    [file] = written["files"]
    for side, path in (("input", source), ("output", tmp_path / "a.mp4")):
        assert file[side]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert (written["version"], written["settings"]["smoothing"]) == (1, 1.5)
    assert (file["frames_in"], file["frames_out"], file["backend"]) == (7, 7, backend)
    assert (file["encoder"]["options"]["crf"], file["versions"]["rope-stream"][:2]) == ("0", "0.")
    assert re.fullmatch("[0-9a-f]{8}", file["versions"]["code"])
    assert "padded" in file["notices"][0]

    enhancer = Enhancer(**options)
    applied = [enhancer.process(frame) and enhancer.curve for frame in decode(source)[:7]]
    np.testing.assert_allclose(read_curves(report), applied, atol=1 / 32)

    assert enhance_video(source, tmp_path / "b.mp4", config=report).backend == backend
    np.testing.assert_array_equal(lumas(tmp_path / "a.mp4"), lumas(tmp_path / "b.mp4"))


def test_a_still_is_reported_and_repeated_from_the_command_line(tmp_path):
    Image.fromarray(shoot(scene(colour=True))).save(tmp_path / "in.png")
    run("enhance", "in.png", "--report", "r.json", "--denoise", 0.4, cwd=tmp_path)
    run("enhance", "in.png", "--config", "r.json", "-o", "again.png", cwd=tmp_path)
    assert (tmp_path / "again.png").read_bytes() == (tmp_path / "in.enhanced.png").read_bytes()
    assert read_curves(tmp_path / "r.json").shape == (1, 256)


def test_a_report_replaces_nothing_and_is_refused_before_any_work(tmp_path):
    source = make_clip(tmp_path / "in.mp4")
    (tmp_path / "r.json").write_text("precious")
    for report in ("r.json", "nowhere/r.json"):
        with pytest.raises(OutputError):
            enhance_video(source, report=tmp_path / report)
    for ends, report in (((source, "-"), "new.json"), ((source,), "in.enhanced.mp4")):
        with pytest.raises(SettingsError):
            enhance_video(*ends, report=tmp_path / report)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.mp4", "r.json"]


FORMAT_1 = """{"format": "rope-stream report", "version": 1, "settings": {"crf": 9, "codec": null},
"files": [{"backend": "numpy"}]}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_loads_as_a_config(tmp_path, encoding):
    (tmp_path / "r.json").write_text(FORMAT_1, encoding)
    assert Settings.load(tmp_path / "r.json") == Settings(crf=9, backend="numpy")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORMAT_1[:-9], "not a whole"),
        ("{}", "not a whole"),
        (FORMAT_1.replace("1,", "2,"), "Upgrade"),
    ],
)
def test_a_broken_or_later_report_is_refused(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(SettingsError, match=message):
        Settings.load(tmp_path / "r.json")
