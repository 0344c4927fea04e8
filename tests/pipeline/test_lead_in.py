"""A part looks as it does in the whole."""

import cv2
import numpy as np
import pytest

from rope_stream import enhance_video
from tests.support.scenes import scene, shoot, to_frame
from tests.support.tools import lumas, write_frames

IMAGES = [shoot(scene(top=20 + n / 5, shape=(72, 128), colour=True), 2, n) for n in range(100)]


@pytest.mark.parametrize("kind", ["file", "chunks", "stills"])
def test_a_parts_first_frame_is_the_wholes(tmp_path, kind):
    source, options = write_frames(tmp_path / "in.mkv", [*map(to_frame, IMAGES)]), {}
    if kind == "stills":
        for number, image in enumerate(IMAGES):
            cv2.imwrite(str(tmp_path / f"{number:03}.png"), image)
        source, options = tmp_path / "%03d.png", {"fps": 25}
    enhance_video(source, tmp_path / "whole.mkv", codec="ffv1", **options)
    options |= {"chunk": 1, "jobs": 1} if kind == "chunks" else {}
    enhance_video(source, tmp_path / "part.mkv", codec="ffv1", start=2, **options)
    whole, part = (lumas(tmp_path / f"{name}.mkv").astype(float) for name in ("whole", "part"))
    assert len(part) == 50
    assert np.abs(part[0] - whole[50]).mean() < 0.3
