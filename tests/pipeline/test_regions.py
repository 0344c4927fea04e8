"""A still of one frame, and `crop`."""

import av
import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import InputError, SettingsError, enhance_video
from rope_stream.media.common.paths import name_moment
from rope_stream.media.frames.display import Display
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.frames.planes import plane_arrays
from rope_stream.settings.schema import Settings
from tests.support.nights import crossing, write_night
from tests.support.scenes import scene, shoot
from tests.support.tools import SAME_PICTURE, decode, write_frames


def test_a_still_is_the_frame_that_the_whole_clip_has_there(tmp_path):
    clip = write_night(tmp_path / "in.mp4", 5, crossing(1, 5), noise=4)
    enhance_video(clip, tmp_path / "whole.mkv", codec="ffv1")
    summary = enhance_video(clip, tmp_path / "frame.png", start=4)
    expected = decode(tmp_path / "whole.mkv")[20].to_ndarray(format="gray")
    assert summary.frames == 1
    assert np.abs(cv2.imread(summary.output, 0) - expected.astype(int)).mean() < 1.5


@pytest.mark.parametrize("rotation", [0, 90, 180, -90])
def test_a_crop_is_taken_from_the_upright_picture(tmp_path, rotation):
    clip = write_night(tmp_path / "in.mp4", 0.4, rotation=rotation, top=200)
    enhance_video(clip, tmp_path / "cut.mkv", crop="21,33,64,40", codec="ffv1", **SAME_PICTURE)
    upright = np.rot90(decode(clip)[0].to_ndarray(format="gray"), rotation // 90)
    cut = decode(tmp_path / "cut.mkv")[0]
    shown = np.rot90(cut.to_ndarray(format="gray"), cut.rotation // 90)
    np.testing.assert_array_equal(shown, upright[33:73, 21:85])


@pytest.mark.parametrize("options", [{"crop": "0,0,64,64"}, {"max_size": "6k"}, {"share": True}])
def test_untagged_hd_keeps_its_hue_at_another_size(tmp_path, options):
    rng, frame = np.random.default_rng(0), av.VideoFrame(1280, 720, "yuv420p")
    for plane, level in zip(plane_arrays(frame), (100, 90, 180), strict=True):
        plane[...] = level + rng.integers(-9, 10, plane.shape)
    source = write_frames(tmp_path / "in.mkv", [frame])
    result = enhance_video(source, tmp_path / "out.mp4", **options, **SAME_PICTURE).output
    before, after = (
        Display().render(own, Geometry((8, 8)), (own.width, own.height)).mean(axis=(0, 1))
        for own in (frame, decode(result)[0])
    )
    np.testing.assert_allclose(after, before, atol=3)


def test_a_crop_gets_its_curves_from_that_region_alone(tmp_path):
    image = shoot(scene(top=24, shape=(120, 320), colour=True))
    image[:, 100:] = 215
    cv2.imwrite(tmp_path / "lit.png", image)
    cv2.imwrite(tmp_path / "alone.png", image[:, :96])
    cut = enhance_video(tmp_path / "lit.png", crop=(0, 0, 96, 120)).output
    np.testing.assert_array_equal(
        cv2.imread(cut), cv2.imread(enhance_video(tmp_path / "alone.png").output)
    )


@pytest.mark.parametrize("region", ["1,2,3", "0,0,0,50", "-1,0,50,50", "a,b,c,d", "0,0,50.5,50"])
def test_a_region_that_is_not_four_sizes_is_refused(region):
    with pytest.raises(SettingsError, match="X,Y,W,H"):
        Settings(crop=region)


@given(
    st.sampled_from([(1, 0, 0, 0, 1), (0, 1, 0, -1, 0), (0, 1, 0, 1, 0), (-1, 0, 0, 0, 1)]),
    st.data(),
)
def test_a_region_maps_to_stored_pixels_and_back(matrix, data):
    geometry = Geometry((97, 60), display_matrix=matrix)
    x, y = (data.draw(st.integers(0, side - 8)) for side in geometry.size)
    width, height = (
        data.draw(st.integers(8, s - a)) for s, a in zip(geometry.size, (x, y), strict=True)
    )
    assert geometry.find_box(geometry.find_area(f"{x},{y},{width},{height}", "a")) == (
        x,
        y,
        width,
        height,
    )
    with pytest.raises(InputError, match="reaches outside"):
        geometry.find_area(f"{x},{y},{geometry.size[0] - x + 1},{height}", "a")


@given(st.integers(0, 10**7))
def test_the_time_in_a_name_is_a_start_that_finds_its_frame(number):
    time = name_moment("clips/a.mp4", number / 30, ".png").removeprefix("a_").removesuffix(".png")
    assert (number - 1) / 30 < Settings(start=time).start <= number / 30 + 1e-6
