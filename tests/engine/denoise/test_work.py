"""How much work the denoiser does, and that no change of it shows."""

import numpy as np
import pytest

from rope_stream.engine.denoise.denoiser import AT_REST, Work
from tests.support.noise import Denoising, add_noise, rms, shifted, texture
from tests.support.scenes import scene

SHAPE = (144, 256)
WIDE = scene(shape=(144, 600)).round()
GROUND = texture(SHAPE)


def walk_past(count):
    """Without it, every frame would be a repeat."""
    images = np.array([WIDE[:, :256]] * count)
    for number, image in enumerate(images):
        image[100:110, 3 * number :][:, :10] += 9
    return images


def pan(count, start=0, pace=4):
    views = (shifted(WIDE, 0, -pace * max(n - start, 0))[:, :256].round() for n in range(count))
    return [view + (n % 2) * np.eye(*SHAPE) for n, view in enumerate(views)]


def run(frames, stirring=0.0):
    denoising = Denoising()
    found = [(denoising.clean(f, stirring=stirring)[0], denoising.denoiser.work) for f in frames]
    return np.array([result for result, _ in found]), [work for _, work in found]


@pytest.mark.parametrize(
    ("frames", "work"),
    [
        pytest.param(walk_past(24), Work.COARSE, id="spotless and fixed"),
        pytest.param(add_noise(walk_past(24), 0.25), Work.TEMPORAL, id="clean and fixed"),
        pytest.param(pan(24), Work.SPATIAL, id="spotless and moving"),
        pytest.param(add_noise(walk_past(24), 2), Work.MOTION, id="noisy"),
    ],
)
def test_the_footage_decides_the_work_which_then_holds(frames, work):
    assert run(frames)[1][10:] == [work] * 14


def test_no_step_shows_when_the_work_changes():
    result, works = run(walk_past(24))
    assert len(set(works)) > 1
    assert np.abs(np.diff(result[3:, :80], axis=0)).mean(axis=(1, 2)).max() < 0.02


@pytest.mark.parametrize(("stirring", "pace", "frames"), [(1.0, 4, 14), (0.0, 0.5, 32)])
def test_a_camera_that_starts_to_move_is_noticed_and_leaves_no_smear(stirring, pace, frames):
    """Only a slow drift stirs nothing."""
    images = pan(frames, 11, pace)
    result, works = run(images, stirring)
    assert (works[11] in AT_REST, works[-1] in AT_REST) == (True, False)
    assert max(rms(error) for error in result - images) < 0.3


def test_noise_that_sets_in_brings_the_motion_search_back():
    images = [shifted(GROUND, 0, 1.5 * max(n - 12, 0)) + n % 2 * np.eye(*SHAPE) for n in range(50)]
    result, works = run([*images[:12], *add_noise(images[12:], 3)], stirring=1.0)
    assert (works[11] != Work.MOTION, works[-1]) == (True, Work.MOTION)
    assert rms((result[-1] - images[-1])[24:-24, 80:-48]) < 0.55 * 3
