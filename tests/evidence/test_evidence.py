import hashlib
import json
import shlex
import shutil
import subprocess

import av
import cv2
import numpy as np
import pytest

from rope_stream import Settings, SettingsError, enhance_video
from rope_stream.core.run_log import RunLog, ignore_progress
from rope_stream.evidence.choosing import narrow_to_part
from rope_stream.evidence.excerpt import write_excerpt
from rope_stream.evidence.folder import write_evidence
from rope_stream.pipeline.source import Source
from rope_stream.settings.groups import ReadOptions
from tests.events.test_events import HOSTILE, read_tags
from tests.support.tools import INTRA_REFRESH, OPEN_GOP, decode, lumas, make_with_sound, run


def only(folder, pattern):
    [path] = folder.glob(pattern)
    return path


def packets(path, kind):
    with av.open(f"file:{path}") as container:
        return [bytes(packet) for packet in container.demux(**{kind: 0}) if packet.size]


@pytest.fixture(scope="module")
def handed_over(night, tmp_path_factory):
    room = tmp_path_factory.mktemp("evidence")
    source = shutil.copy(night, room / f"a\\{HOSTILE}")
    done = run("evidence", source, "--start", 19, "--duration", 7, "-o", room / "out")
    assert done.returncode == 0, done.stderr
    return source, room / "out"


def test_the_folder_checks_out_and_its_report_tells_the_truth(handed_over):
    source, folder = handed_over
    if shutil.which("sha256sum"):
        checked = subprocess.check_output(["sha256sum", "-c", "SHA256SUMS"], cwd=folder, text=True)
        assert checked.count(": OK") == len(list(folder.iterdir())) - 1 == 6
    text, tags = (folder / "report.html").read_text(), read_tags(folder / "report.html")
    for wanted in (
        hashlib.sha256(source.read_bytes()).hexdigest(),
        f"{source.stat().st_size} bytes",
        "0:19.00 to 0:26.00",
        "Earlier frames are mixed into each frame",
        "Faint detail can be removed",
        "Nothing is generated",
        "ICASSP 2021",
    ):
        assert wanted in text
    assert not [word for word in ("court", "identif", str(source.parent)) if word in text]
    assert [own["alt"] for name, own in tags if name == "img"] == ["As recorded", "Enhanced"]
    with av.open(f"file:{only(folder, '*.enhanced.mp4')}") as clip:
        assert "Enhanced by rope-stream" in clip.metadata["comment"]


def test_the_stills_show_the_visitor_and_the_reports_command_makes_them_again(handed_over):
    source, folder = handed_over
    [entry] = json.loads((folder / "report.json").read_text())["files"]
    assert 20 <= entry["stills"]["time"] <= 24
    before = cv2.imdecode(np.fromfile(only(folder, "*.before.png"), "u1"), 0)
    recorded = decode(source)[round(5 * entry["stills"]["time"])].to_ndarray(format="gray")
    assert np.abs(before - recorded.astype(int)).max() <= 2
    assert run(*shlex.split(entry["command"])[1:], cwd=source.parent).returncode == 0
    for pattern in ("*.before.png", "*.enhanced.png"):
        first, second = (only(own, pattern) for own in (folder, source.parent / "again"))
        assert first.read_bytes() == second.read_bytes()


def test_a_report_as_config_says_when_the_input_is_another(handed_over, tmp_path):
    source, folder = handed_over
    other = tmp_path / "other.mp4"
    other.write_bytes(source.read_bytes()[:-1] + b"!")
    options = {"config": folder / "report.json", "start": 0, "frames": 1, "overwrite": True}
    for name, count in ((source, 0), (other, 1)):
        notices = enhance_video(name, tmp_path / "out.mkv", **options).notices
        assert sum("is not the input in the report" in notice for notice in notices) == count
    done = run("enhance", other, "--config", folder / "report.json", "-o", tmp_path / "out.png")
    assert done.stderr.count("is not the input in the report") == 1


@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        (".mp4", "-g 20"),
        (".mkv", "-g 20 -c:a pcm_alaw"),
        (".mp4", INTRA_REFRESH),
        (".mov", OPEN_GOP),
        (".ts", "-g 20 -bf 2 -output_ts_offset 500"),
        (".avi", "-g 20 -bf 2"),
        (".mpg", "-g 15 -bf 2 -c:v mpeg2video"),
    ],
)
def test_the_excerpt_has_the_sources_own_packets_and_every_frame_decodes(tmp_path, suffix, options):
    source = make_with_sound(tmp_path / f"in{suffix}", options, seconds=5)
    excerpt = write_excerpt(
        str(source), tmp_path / "cut", ReadOptions(start=2.5, duration=1), RunLog()
    )
    for kind in ("video", "audio"):
        assert set(packets(excerpt.path, kind)) < set(packets(source, kind))
    whole, part = ([luma.tobytes() for luma in lumas(path)] for path in (source, excerpt.path))
    assert set(whole[63:86]) <= set(part) < set(whole)
    assert len(part) == len(packets(excerpt.path, "video"))


@pytest.mark.ffmpeg
def test_a_source_that_cannot_be_cut_is_copied_whole_with_a_notice(tmp_path):
    source, run_log = make_with_sound(tmp_path / "in.h264"), RunLog()
    excerpt = write_excerpt(str(source), tmp_path / "cut", Settings(start=1), run_log)
    assert excerpt.path.read_bytes() == source.read_bytes()
    assert "all of it is copied" in run_log.notices[0]


def test_a_source_that_is_itself_enhanced_is_not_passed_off_as_the_cameras(night, tmp_path):
    source = shutil.copy(night, tmp_path / "yard_20260131T221500Z.mkv")
    write_evidence(
        Source(str(source)),
        str(tmp_path / "out"),
        Settings(duration=0.4),
        RunLog(),
        ignore_progress,
    )
    text = (tmp_path / "out/report.html").read_text()
    assert ("the source was itself enhanced" in text, "22:15:00 UTC" in text) == (True, True)


def test_an_interrupted_or_refused_run_leaves_nothing(night, tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="was not finished"):
        write_evidence(
            Source(str(night)), str(tmp_path / "out"), Settings(at=1), RunLog(), interrupt
        )
    with pytest.raises(SettingsError, match="outside the part"):
        narrow_to_part(Source(str(night)), Settings(start=5, at=1))
    assert list(tmp_path.iterdir()) == []
