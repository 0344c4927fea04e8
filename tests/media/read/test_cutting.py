from fractions import Fraction

import av
import pytest

from rope_stream.media.read.cutting import OVERRUN_S, Cutter
from rope_stream.settings.groups import ReadOptions

RATE = 10


def film(count):
    for number in range(count):
        frame = av.VideoFrame(16, 16)
        frame.pts, frame.duration, frame.time_base = number, 1, Fraction(1, RATE)
        yield frame


@pytest.mark.parametrize(("is_alone", "overrun"), [(True, 0), (False, OVERRUN_S * RATE + 1)])
def test_frames_after_a_part_are_read_only_to_find_other_tracks(is_alone, overrun):
    frames = film(100)
    items = Cutter(ReadOptions(frames=3), Fraction(0), is_alone=is_alone).cut(frames)
    assert [item.frame.pts for item in items if item.frame] == [0, 1, 2]
    assert next(frames).pts == 4 + overrun
