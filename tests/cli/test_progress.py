import pytest

from rope_stream.cli import progress


@pytest.fixture
def clock(fake_clock):
    return fake_clock(progress)


def test_compiling_is_not_counted_in_a_files_estimate(clock, capsys):
    with progress.show_progress(progress.FrameCount(), quiet=False) as update:
        for clock.now_s, done in ((0, 0), (14, 1), (20, 301), (24, 501), (25, 551), (34, 1001)):
            update(done, 1001)
    assert capsys.readouterr().err == "501 frames, 50.0 fps, 10 s left\n"


def test_compiling_is_not_counted_in_a_batchs_estimate(clock, capsys):
    count = progress.FileCount(8)
    with progress.show_progress(count, quiet=False) as update:
        for clock.now_s, count.ended in ((1, 0), (14, 1), (30, 1), (34, 3)):
            update(100 * count.ended, 800)
    assert capsys.readouterr().err == "3/8 files, 38%, 0:50 left\n"
