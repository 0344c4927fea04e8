import os
import socket
from pathlib import Path

import pytest
from PIL import Image

from rope_stream import InputError, OutputError, enhance_video
from tests.support.tools import decode, make_clip

NAMES = ["a b", "ночь 夜", "f%d", "f%03d", "file:x", "pipe:1", "[red]x[1]", "-i", "a*?", "x" * 230]
NAMES += [os.fsdecode(b"caf\xe9")]


@pytest.mark.parametrize("name", NAMES, ids=range(len(NAMES)))
@pytest.mark.parametrize("suffix", [".mp4", ".png"])
def test_a_name_is_only_a_name(tmp_path, monkeypatch, name, suffix):
    monkeypatch.chdir(tmp_path)
    for decoy in ("f1.png", "f001.png", "made.png"):
        Image.new("L", (16, 16), 9).save(decoy)
    make_clip(tmp_path / "made.mp4", frames=2)
    Path(f"made{suffix}").rename(name + suffix)
    before = set(tmp_path.iterdir())
    summary = enhance_video(name + suffix)
    assert set(tmp_path.iterdir()) - before == {tmp_path / f"{name}.enhanced{suffix}"}
    assert summary.frames == (2 if suffix == ".mp4" else 1)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.m3u8",
            "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nhttp://{}/a.ts\n#EXT-X-ENDLIST\n",
        ),
        ("a.mp4", "ffconcat version 1.0\nfile 'http://{}/a.ts'\n"),
    ],
)
def test_a_local_file_opens_no_network_address(tmp_path, name, text):
    with socket.create_server(("127.0.0.1", 0)) as server:
        (tmp_path / name).write_text(text.format("{}:{}".format(*server.getsockname())))
        with pytest.raises(InputError):
            enhance_video(tmp_path / name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_input_is_recognised_under_another_name(tmp_path, link):
    link(make_clip(tmp_path / "in.mp4"), tmp_path / "out.mp4")
    with pytest.raises(OutputError, match="input itself"):
        enhance_video(tmp_path / "in.mp4", tmp_path / "out.mp4", overwrite=True)


def test_the_output_has_its_name_only_when_complete(tmp_path):
    output, seen = tmp_path / "out.mp4", []
    enhance_video(
        make_clip(tmp_path / "in.mp4"),
        output,
        on_progress=lambda *n: seen.append((*n, output.exists())),
    )
    assert seen == [(done, 10, False) for done in range(11)]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.mp4", "out.mp4"]


def test_a_file_that_appears_during_the_run_is_not_replaced(tmp_path):
    output = tmp_path / "out.mp4"
    with pytest.raises(OutputError, match=r"out\.new\.mp4"):
        enhance_video(
            make_clip(tmp_path / "in.mp4"),
            output,
            on_progress=lambda *_: output.write_text("theirs"),
        )
    assert output.read_text() == "theirs"
    assert len(decode(tmp_path / "out.new.mp4")) == 10


def test_a_failure_in_any_stage_surfaces_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("rope_stream.pipeline.enhancer.FrameEnhancer.process_all", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        enhance_video(make_clip(tmp_path / "in.mp4", frames=40))
    assert [path.name for path in tmp_path.iterdir()] == ["in.mp4"]
