import time
import tomllib
from fractions import Fraction

import cv2
import numpy as np
import pytest

from rope_stream import OutputError, Settings, SettingsError
from rope_stream.image.transfer import signal_at_levels
from rope_stream.media.capture import pacing
from rope_stream.media.capture.pacing import RECORDING_LAG, Arrival, drop_late_frames
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.frames.display import Display
from rope_stream.media.frames.geometry import Geometry
from rope_stream.media.frames.planes import plane_arrays
from rope_stream.media.read.reader import open_clip
from rope_stream.media.read.timeline import FrameClock
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.settings.cameras import choose_cameras
from rope_stream.viewer.preview.controls import adjust, as_config
from rope_stream.viewer.preview.session import Session
from tests.support.numbers import RATE, make_numbered_clip, read_number, read_numbers
from tests.support.scenes import scene, to_frame
from tests.support.tools import (
    ROOT,
    SHARED,
    beep_times,
    ffmpeg,
    make_clip,
    make_with_sound,
    wait_until,
)


def watch(source, output=None, said=None, *, loops=False, **options):
    [camera] = choose_cameras([str(source)], None, **options)
    return Session(
        camera, output and str(output), ([] if said is None else said).append, loops=loops
    )


def slow_down(monkeypatch, owner, name, seconds):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a: (time.sleep(seconds), original(*a))[1])


@pytest.mark.parametrize(
    "slow", [(FrameEnhancer, "process"), (FrameClock, "stamp")], ids=["enhance", "decode"]
)
def test_a_slow_machine_drops_and_counts_frames_and_stays_current(camera, monkeypatch, slow):
    slow_down(monkeypatch, *slow, 4 / RATE)
    said = []
    with watch(camera.address(), said=said) as session:
        camera.wait_for_client()
        began = time.monotonic()
        wait_until(lambda: session.received > 6 * RATE)
        last = session.newest
        view = wait_until(lambda: session.newest is not last and session.newest)
        sent = (time.monotonic() - began) * RATE
    assert read_number(plane_arrays(view.after)[0]) > sent - 1.5 * RATE
    assert view.number == pytest.approx(read_number(plane_arrays(view.after)[0]), abs=2)
    assert session.frames < session.received / 2
    assert f"{session.received - session.frames} of {session.received} frames were" in said[-1]


@pytest.mark.ffmpeg
def test_a_file_plays_at_its_own_speed_and_is_recorded_with_its_sound(tmp_path, monkeypatch):
    source = make_with_sound(tmp_path / "in.mp4")
    slow_down(monkeypatch, FrameEnhancer, "process", 0.1)
    with watch(source, tmp_path / "out.mp4") as session:
        session.wait_for_picture()
        first = session.newest
        session.ended.wait()
    assert session.newest.arrived - first.arrived > 1.5
    assert session.received == 50
    beeps, end = beep_times(tmp_path / "out.mp4")
    assert beeps[1] - beeps[0] == pytest.approx(1, abs=0.02)
    assert end > 1.8


def test_a_pause_holds_a_file_and_a_change_shows_on_the_held_frame(numbered):
    with watch(numbered) as session:
        session.wait_for_picture()
        session.pause(True)
        time.sleep(0.3)
        held, received = session.shown, session.received
        session.change({"strength": 0, "denoise": "off"})
        wait_until(lambda: session.shown is not held)
        time.sleep(0.3)
        assert (session.shown.number, session.received) == (held.number, received)
        assert (plane_arrays(session.shown.after)[0] == plane_arrays(held.before)[0]).all()
        session.pause(False)
        wait_until(lambda: session.shown.number > received)


def test_a_cameras_recording_goes_on_in_a_pause_and_after_a_gap(camera, tmp_path):
    with watch(camera.address(), tmp_path / "out.mkv") as session:
        session.wait_for_picture()
        session.pause(True)
        wait_until(lambda: session.frames > RATE)
        camera.kill()
        camera.start()
        wait_until(lambda: (tmp_path / "out.mkv").exists())
        before = session.frames
        wait_until(lambda: session.frames > before + 3)
    assert len(read_numbers(tmp_path / "out.mkv", tmp_path / "out_2.mkv")) == session.frames


def test_a_looping_file_starts_again(tmp_path):
    with watch(make_numbered_clip(tmp_path / "in.mkv", 1), loops=True) as session:
        wait_until(lambda: session.received > RATE + 2)
        assert not session.ended.is_set()


@pytest.mark.parametrize(("cost_s", "stall_s", "drops"), [(0.01, 4, False), (0.08, 0, True)])
def test_a_recorder_rides_out_a_stall_but_not_a_lasting_overload(
    fake_clock, cost_s, stall_s, drops
):
    clock, dropped, delays, sound = fake_clock(pacing), [], [], 0

    def arrive():
        for number in range(1000):
            clock.now_s = max(clock.now_s, number / 25) + stall_s * (number == 100)
            yield Arrival(Item("frame", ["packet"]), number / 25)

    for item, arrived in drop_late_frames(arrive(), RECORDING_LAG, lambda: dropped.append(1)):
        sound += len(item.packets)
        if item.frame:
            delays.append(clock.now_s - arrived)
            clock.now_s += cost_s
    assert (bool(dropped), len(dropped) + len(delays), sound) == (drops, 1000, 1000)
    assert max(delays[-100:]) <= 1


def test_a_new_preset_brings_its_own_values_but_keeps_those_that_were_set():
    settings = adjust(adjust(Settings(), {"strength": 0.5}), {"preset": "paper"})
    assert (settings.strength, settings.smoothing, settings.denoise) == (0.5, 0, "off")
    with pytest.raises(SettingsError, match="Only preset"):
        adjust(settings, {"backend": "numpy"})


def test_the_config_that_is_handed_back_gives_the_same_settings(tmp_path):
    options = {"preset": "paper", "analysis": "fast", "denoise": 0.3, "size": "64x48", "crf": 9}
    (tmp_path / "a.toml").write_text(text := as_config(Settings(**options, web=True, port=1)))
    assert Settings.load(tmp_path / "a.toml") == Settings(**options)
    assert tomllib.loads(text)["version"] == 1


def test_a_flag_beats_a_camera_which_beats_the_top_of_the_file():
    config = str(ROOT / "configs/cameras.toml")
    assert [c.settings.preset for c in choose_cameras([], config)] == ["surveillance", "auto"]
    assert [c.settings.preset for c in choose_cameras(["porch"], config, preset="webcam")] == [
        "webcam"
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cameras = 3", "NAME. line"),
        ("[cameras.a]\ncrf = 3", "has no source"),
        ("[cameras.'../a']\nsource = 0", "file names"),
        ("[cameras.a]\nsource = 0\nstrenght = 1", "camera a: 'strenght'"),
    ],
)
def test_faults_among_the_cameras_are_named(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(SettingsError, match=message):
        choose_cameras([], str(tmp_path / "a.toml"))


def render(clip):
    geometry = Geometry.of(clip)
    return Display().render(clip.first, geometry, geometry.size)


@pytest.mark.shared
@pytest.mark.ffmpeg
@pytest.mark.parametrize(
    "name", ["anamorphic_sar2x1.mp4", "rot90_phone_hevc_fullrange_datatrack.mp4"]
)
def test_rotation_and_pixel_aspect_are_shown_as_ffmpeg_shows_them(tmp_path, name):
    source = SHARED / "data/formats" / name
    clip = open_clip(str(source))
    clip.close()
    ffmpeg("-i {} -frames:v 1 -vf scale=iw*sar:ih {}", source, tmp_path / "a.png")
    assert np.abs(render(clip) * 1.0 - cv2.imread(tmp_path / "a.png")).mean() < 4


@pytest.mark.parametrize(("transfer", "code"), [("pq", 16), ("hlg", 18)])
def test_hdr_is_shown_like_sdr_and_its_highlights_stay_apart(transfer, code):
    levels = scene(top=190).round().astype(int)
    signal = signal_at_levels(transfer)[levels]
    signal[:8] = np.linspace(signal_at_levels(transfer)[-1], 215, 256)
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": code}
    frame = to_frame(np.dstack([signal] * 3), "yuv420p10le", **tags)
    shown = render(
        Clip(name="", first=frame, items=iter(()), time_base=Fraction(1), rate=Fraction(1))
    )
    assert np.abs(shown[10:] - levels[10:, :, None]).mean() < 2
    assert 225 < shown[2, 0, 1] < shown[2, 100, 1] < shown[2, -1, 1]


def test_a_recording_that_any_error_cut_short_is_not_published(tmp_path, monkeypatch):
    add = Writer.add
    monkeypatch.setattr(Writer, "add", lambda self, item: 1 / (self.frames - 5) and add(self, item))
    [camera] = choose_cameras([str(make_clip(tmp_path / "in.mp4", 40))], None)
    session = Session(camera, str(tmp_path / "out.mkv"), print, loops=False)
    with pytest.raises(OutputError, match=r"ZeroDivisionError.*out\.partial\.mkv"), session:
        session.ended.wait()
    assert not (tmp_path / "out.mkv").exists()


@pytest.mark.parametrize("steps", [0, 2])
def test_a_seek_is_not_lost_to_a_pause_or_a_step_that_follows_at_once(tmp_path, steps):
    with watch(make_numbered_clip(tmp_path / "in.mp4", 8), loops=True) as session:
        assert session.wait_for_picture()
        with session._lock:  # So that no frame comes between them.
            session.seek(6.0)
            assert session.sought_s == 6.0
            session.step(steps) if steps else session.pause(True)
        wait_until(lambda: not session.is_settling)
        assert read_number(plane_arrays(session.shown.before)[0]) == 6 * RATE + steps
        assert session.sought_s is None

        session.pause(False)
        session.seek(1.0)
        wait_until(lambda: session.sought_s is None)
        assert session.shown.time_s >= 1.0
