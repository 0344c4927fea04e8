from types import SimpleNamespace

import pytest

from rope_stream.cli import batch, printing


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(printing, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_compiling_is_not_counted_in_a_files_estimate(clock, capsys):
    with printing.show_progress(quiet=False) as update:
        for clock.now, done in ((0, 0), (14, 1), (20, 301), (24, 501), (25, 551), (34, 1001)):
            update(done, 1001)
    assert capsys.readouterr().err == "501 frames, 50.0 fps, 10 s left\n"


def test_compiling_is_not_counted_in_a_batchs_estimate(clock, capsys):
    show = batch._start_log(8)
    for clock.now, files, fraction in ((1, 0, 0), (14, 1, 0.125), (30, 1, 0.125), (34, 3, 0.375)):
        show(files, fraction)
    assert capsys.readouterr().err == "3/8 files, 38%, 0:50 left\n"
