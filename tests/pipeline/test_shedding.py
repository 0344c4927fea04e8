"""Load shedding. Costs are given and not timed, so no test depends on the machine's speed."""

import itertools
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rope_stream import Enhancer, Settings
from rope_stream.backends.numba.history import NumbaHistory
from rope_stream.core.run_log import RunLog
from rope_stream.engine.processor import Workload
from rope_stream.media.common.clip import Clip
from rope_stream.pipeline import shedding
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.shedding import RELATIVE_COSTS, SHEDDING_NOTICE, Governor, LoadShedder
from tests.support.noise import shifted, texture
from tests.support.scenes import scene, shoot, to_frame
from tests.support.tools import ROOT

RATE = 30
FULL, NO_MOTION, NO_DENOISING = Workload


def watch(shedder, full_load, seconds, costs=RELATIVE_COSTS):
    """The workload of each frame, on a machine that the full work loads by `full_load`."""
    workloads = []
    for _ in range(round(seconds * RATE)):
        workloads.append(shedder.workload)
        shedder.add(full_load * costs[shedder.workload] / RATE, 1 / RATE)
    return workloads


def changes(workloads):
    return [workload for workload, _ in itertools.groupby(workloads)]


@pytest.mark.parametrize(
    ("load", "steps"),
    [(0.85, [FULL]), (1.1, [FULL, NO_MOTION]), (2.5, [FULL, NO_MOTION, NO_DENOISING])],
)
def test_motion_search_goes_first_and_no_more_than_must(load, steps):
    workloads = watch(LoadShedder(), load, 60)
    assert changes(workloads) == steps
    assert workloads[RATE] == steps[-1]


def test_the_work_is_taken_up_again_when_there_is_room():
    shedder = LoadShedder()
    watch(shedder, 2.5, 20)
    assert changes(watch(shedder, 0.5, 15)) == [NO_DENOISING, NO_MOTION, FULL]


def test_one_long_stall_sheds_nothing():
    shedder = LoadShedder()
    shedder.add(10.0, 1 / RATE)
    assert changes(watch(shedder, 0.6, 5)) == [FULL]


@given(st.floats(0.1, 5), st.floats(0.3, 1), st.floats(0.1, 1))
def test_a_steady_load_never_makes_the_picture_pump_even_if_costs_are_misjudged(load, one, two):
    costs = {FULL: 1, NO_MOTION: one, NO_DENOISING: one * two}
    shedder = LoadShedder()
    watch(shedder, load, 400, costs)
    assert len(changes(watch(shedder, load, 200, costs))) <= 3


@pytest.mark.parametrize(
    ("is_live", "denoise", "sheds"),
    [(True, "auto", True), (False, "auto", False), (True, "off", False)],
)
def test_only_a_live_source_sheds_work_and_it_is_said_once(fake_clock, is_live, denoise, sheds):
    fake_clock(shedding, tick_s=1)
    settings, said = Settings(denoise=denoise), []
    governed, free = (FrameEnhancer.of(settings) for _ in range(2))
    frame = to_frame(scene(colour=True))
    clip = Clip(name="yard", first=frame, items=iter(()), time_base=1, rate=RATE)
    clip = replace(clip, receiver=SimpleNamespace(is_live=is_live))
    governor = Governor(governed, clip, RunLog(said.append))
    for number in range(12):
        frame = to_frame(shoot(scene(colour=True), 2, number))
        frame.pts, frame.time_base = number, Fraction(1, RATE)
        with governor.timing(frame):
            result = governed.process(frame).to_ndarray()
        wanted = free.process(frame).to_ndarray()
    assert said == [SHEDDING_NOTICE] * sheds
    assert (result != wanted).any() == sheds


def test_a_pan_keeps_its_brightness_and_texture_as_work_is_shed(monkeypatch):
    searches, find = [], NumbaHistory.search
    monkeypatch.setattr(
        NumbaHistory, "search", lambda *a, **k: searches.append(workload) or find(*a, **k)
    )
    enhancer, ground, means, likeness = Enhancer(), texture((144, 256)), [], []
    workloads = np.repeat([FULL, NO_MOTION, NO_DENOISING, NO_MOTION, FULL], [8, 6, 3, 3, 3])
    for number, workload in enumerate(workloads):
        enhancer.workload = workload
        image = shifted(ground, 0, 2 * number)
        result = enhancer.process(shoot(image, 1, number))
        likeness.append(np.corrcoef(result.ravel(), image.ravel())[0, 1])
        means.append(result.mean())
    assert min(likeness[1:]) > 0.95
    assert np.abs(np.diff(means)).max() < 1
    # With less work, motion is sought only for the next reading of the noise.
    assert searches == [FULL] * 7 + [NO_MOTION] + [FULL] * 3


AFTER_WARM_UP = """
import numba
from rope_stream import Enhancer, Settings
from rope_stream.engine.processor import Workload
from rope_stream.pipeline.real_time import warm_up
from tests.support.scenes import scene, shoot, to_frame

warm_up(Settings(backend="numba"))
del numba.njit
for top in (20, 250):
    enhancer, image = Enhancer(backend="numba"), scene(0, top, (360, 760), colour=True)
    image[:, :400] /= 5
    for number in range(27):
        enhancer.workload = Workload(number // 9)
        enhancer.process(to_frame(shoot(image[:, 4 * number :][:, :640], 2, number)))
"""


def test_no_live_frame_waits_for_a_kernel_after_the_warm_up():
    command = [sys.executable, "-c", AFTER_WARM_UP]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("patience_s", "times_s", "is_said"),
    [
        (0, [5], True),
        (3, [5, 5, 5.1, 5.2], False),
        (3, [5, 5.1, 9, 9.1, 13], False),
        (3, [5, 6.5, 8], True),
    ],
    ids=["a recording", "one hiccup", "several hiccups", "an overload"],
)
def test_every_drop_is_counted_and_a_watcher_hears_only_of_those_that_go_on(
    fake_clock, patience_s, times_s, is_said
):
    clock, drops = fake_clock(shedding), shedding.DropCounter(run_log := RunLog(), patience_s)
    for time_s in times_s:
        clock.now_s = time_s
        drops.add()
    assert (drops.count, bool(run_log.notices)) == (len(times_s), is_said)
