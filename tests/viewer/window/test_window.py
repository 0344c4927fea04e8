import os
import subprocess
import sys
import time

import av
import cv2
import numpy as np
import pytest

from rope_stream.viewer.window.overlay import STRIP
from tests.support.numbers import SHAPE, read_numbers
from tests.support.tools import Running, run, wait_until


class Desktop:
    def __init__(self, screen, pid):
        self._screen = screen
        self.window = self.do("search", "--sync", "--onlyvisible", "--pid", pid).strip()
        self.do("windowmove", self.window, 0, 0, "windowfocus", self.window)

    def do(self, *words):
        env = os.environ | {"DISPLAY": self._screen}
        return subprocess.check_output(
            ["xdotool", *map(str, words)], env=env, text=True, timeout=90
        )

    def look(self, size="926x540"):
        options = {"video_size": size, "draw_mouse": "0"}
        with av.open(self._screen, format="x11grab", options=options) as grab:
            return next(grab.decode(video=0)).to_ndarray(format="rgb24")

    def lit_share(self, size="926x540"):
        """How much of the picture's width is brightened."""
        picture = self.look(size)
        band = picture[len(picture) // 4 : len(picture) * 2 // 5].max(axis=2)
        return (np.median(band, axis=0) > 45).mean()


def test_the_window_answers_the_mouse_and_every_key(screen, numbered, tmp_path):
    arguments = ("preview", numbered, "-o", "out.mkv")
    with Running(*arguments, env={"DISPLAY": screen}, cwd=tmp_path) as preview:
        desktop = Desktop(screen, preview.process.pid)
        wait_until(lambda: 0.4 < desktop.lit_share() < 0.55, 10)
        desktop.do("mousemove", 463, 200, "mousedown", 1, "mousemove", 60, 200, "mouseup", 1)
        wait_until(lambda: desktop.lit_share() > 0.7, 10)

        desktop.do("key", "space")
        wait_until(
            lambda: (desktop.look()[:20] == (time.sleep(0.3) or desktop.look())[:20]).all(), 10
        )
        for key in ("p", "d", "minus", "plus", "Right", "h", "h"):
            before = desktop.look()[100:200].astype(int)
            desktop.do("key", key)
            wait_until(lambda: np.abs(desktop.look()[100:200] - before).mean() > 0.2, 10)  # noqa: B023
        desktop.do("key", "s", "s")
        preview.hear("Wrote numbered_0m", 2)

        desktop.do("windowsize", desktop.window, 1200, 700 + STRIP)
        wait_until(lambda: desktop.lit_share("1200x700") > 0.7, 10)
        desktop.do("key", *["Down"] * 10)
        wait_until(lambda: desktop.lit_share("1200x700") < 0.05, 10)
        desktop.do("key", *["Up"] * 10)
        wait_until(lambda: desktop.lit_share("1200x700") > 0.7, 10)
        desktop.do("key", "q")
        assert preview.end() == 0
    snapshots = [cv2.imread(path) for path in tmp_path.glob("*.png")]
    assert [snapshot.shape[:2] for snapshot in snapshots] == [SHAPE] * 2
    assert snapshots[0][16:].mean() > 60
    assert read_numbers(tmp_path / "out.mkv")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_with_no_display_it_names_the_page(numbered, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER", "XDG_RUNTIME_DIR"):
        monkeypatch.delenv(name, raising=False)
    done = run("preview", numbered)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
    assert "--web" in done.stderr
