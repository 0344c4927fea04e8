"""Generated night scenes that have been through a codec must not come out worse."""

import io

import av
import cv2
import numpy as np
import pytest

from rope_stream import Enhancer
from rope_stream.media.frames.planes import plane_arrays
from tests.support.noise import grain
from tests.support.scenes import play, scene, shoot

SHAPE = (216, 384)


def compress(images, crf, **options):
    with av.open(file := io.BytesIO(), "w", "matroska") as container:
        options = {"crf": str(crf), "preset": "veryfast", "threads": "1", "bf": "0"} | options
        stream = container.add_stream("libx264", 25, options, width=SHAPE[1], height=SHAPE[0])
        for number, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(shoot(image, 1.2, number), format="rgb24")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    with av.open(io.BytesIO(file.getvalue())) as container:
        return list(container.decode(video=0))


def enhance(frames, **options):
    return [*map(Enhancer(**options).process, frames)]


def luma(frame):
    return (plane_arrays(frame)[0] - np.float32(16)) * (255 / 219)


def saturation(frame):
    return np.hypot(*(plane - 128.0 for plane in plane_arrays(frame)[1:]))


def town(seed, count):
    random, lights = np.random.default_rng(seed), np.zeros((*SHAPE, 3), np.float32)
    tints = np.array([(1, 0.7, 0.35), (1, 0.95, 0.85), (0.7, 0.85, 1)])
    places = random.integers(70, SHAPE[0], count), random.integers(0, SHAPE[1], count)
    lights[places] = random.uniform(200, 1500, (count, 1)) * tints[random.integers(0, 3, count)]
    return cv2.GaussianBlur(lights, (0, 0), 0.9) + 0.1 * cv2.GaussianBlur(lights, (0, 0), 10) + 2


@pytest.mark.parametrize("preset", ["auto", "surveillance"])
@pytest.mark.parametrize(("seed", "count", "crf"), [(0, 900, 28), (1, 200, 23)])
def test_a_town_of_small_lights_gets_no_fog_rings_or_swelling(seed, count, crf, preset):
    frames = compress([image := town(seed, count)] * 10, crf)
    result = enhance(frames, preset=preset)[-1]
    before, after = luma(frames[-1]), luma(result)
    between = image[..., 1] < 5
    assert after[:50].mean() < 8
    assert after[between].std() < 3 * before[between].std()
    assert (after > 128).sum() < 1.5 * (before > 40).sum()
    assert saturation(result)[between[::2, ::2]].mean() < 1.3 * saturation(frames[-1]).mean()


def test_a_very_dark_scene_under_captions_stays_readable():
    plain = scene(top=12, shape=SHAPE, colour=True)
    captioned = plain.copy()
    for y in (20, 205):
        text = cv2.putText(
            np.zeros(SHAPE, np.uint8), "GATE 4  2026-01-01 02:00", (8, y), 0, 0.8, 1, 2
        )
        captioned[text > 0] = 235
    without, under = (luma(enhance(compress([i] * 8, 20))[-1])[50:160] for i in (plain, captioned))
    assert under.std() > 0.75 * without.std()


def test_no_black_ring_stands_round_a_light():
    image = scene(top=10, shape=SHAPE, colour=True) + 3
    rings, lamps = np.zeros((2, *SHAPE), np.uint8)
    for x in range(40, 380, 100):
        cv2.circle(rings, (x, 100), 6, 1, 1)
        cv2.circle(lamps, (x, 100), 3, 1, -1)
    image[rings > 0], image[lamps > 0] = 0, 250
    result = play([image] * 3, noise=0.3)[-1].mean(axis=2)
    assert result[rings > 0].mean() > 0.7 * result[85:115].mean()


def test_a_key_frame_makes_no_pulse():
    image = scene(top=9, shape=SHAPE, colour=True) + grain(SHAPE, 0.5, 0, 12)[..., None]
    frames = compress([image] * 40, 27, g="12")

    def worst_jump(**options):
        blurred = [cv2.GaussianBlur(luma(f), (0, 0), 2) for f in enhance(frames, **options)[9:]]
        return np.quantile(np.abs(np.diff(blurred, axis=0)), 0.9, axis=(1, 2)).max()

    assert worst_jump() < min(4, 0.3 * worst_jump(denoise="off"))


def test_the_seams_of_blocks_are_softened_in_texture_too():
    steps = np.random.default_rng(0).normal(0, 0.8, (27, 48)).repeat(8, 0).repeat(8, 1)
    image = 20 + grain(SHAPE, 2.5, 1, 1.5) + steps

    def excess(picture):
        across = np.abs(np.diff(picture))
        return across[:, 7::8].mean() / across[:, 1::8].mean() - 1

    assert excess(play([image] * 12, noise=0.3, strength=0)[-1]) < 0.7 * excess(image.round())


@pytest.mark.parametrize("tint", [(0.2, 0.35, 4), (2.4, 0.2, 0.2)], ids=["blue", "red"])
def test_strongly_coloured_light_is_lifted_and_keeps_its_hue(tint):
    image = scene(top=30)[..., None] * tint
    result = play([image] * 2)[-1].mean(axis=(0, 1))
    assert result @ (0.299, 0.587, 0.114) > 65
    assert result[np.argmax(tint)] > 1.3 * result[1]


def test_faint_purple_stays_grey_and_a_red_sign_stays_red():
    image = np.dstack([scene(top=22)] * 3) * (1.1, 1, 0.85)
    image[60:110, 30:110] += (2.5, 0, 4)
    image[:40, 200:] = 30, 6, 6
    result = play([image] * 3, noise=0.3)[-1]
    red, green, blue = result[70:100, 40:100].mean(axis=(0, 1))
    assert min(red, blue) < 1.06 * green
    assert result[10:30, 215:, 0].mean() > 2.5 * result[10:30, 215:, 1].mean()


def test_a_small_light_keeps_its_contrast_as_the_scene_is_lifted():
    image = scene(top=30, shape=SHAPE)
    lights = np.s_[20::40, 20::40]
    lit = image.copy()
    lit[lights] += 90
    without, result = (play([picture], noise=0.3)[0] for picture in (image, lit))
    assert (result - without)[lights].mean() > 90


@pytest.mark.parametrize(("noise", "pace", "sign"), [(1.5, 4, 1), (3, 2, 1), (2, 7, -1)])
def test_a_small_faint_thing_that_moves_is_kept(noise, pace, sign):
    times, images = np.arange(30), np.zeros((30, 144, 256), np.float32)
    images[times, 71, 21 + pace * times] = sign * 38 * noise
    specks = np.array([cv2.GaussianBlur(image, (0, 0), 1) for image in images])
    result = play(20 + specks, noise=noise, strength=0)[12:] - 20
    kept = result[times[:-12], 71, 21 + pace * times[12:]] / specks[0, 71, 21]
    assert kept.mean() > 0.5
    assert result[:, :50].std() < 0.25 * noise
