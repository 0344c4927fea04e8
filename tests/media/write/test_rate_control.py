"""Bit rates, and encoders in hardware. Of those, only what they are asked for is checked."""

import os
import sys
import threading
from fractions import Fraction
from types import SimpleNamespace

import av
import pytest

from rope_stream import OutputError, Settings, SettingsError, enhance_video
from rope_stream.core.run_log import RunLog
from rope_stream.core.threads import NICENESS, start_threads_nicely
from rope_stream.media.common.clip import Clip
from rope_stream.media.frames.formats import Layout
from rope_stream.media.write import encoders, tuning
from rope_stream.media.write.containers import CONTAINERS
from rope_stream.media.write.layout_choice import choose_layout
from tests.support.scenes import scene, to_frame
from tests.support.tools import decode, make_clip, make_with_sound, run

LOW_RATE = "-b:v 40k -c:a adpcm_ima_wav -ar 8000"


@pytest.mark.ffmpeg
@pytest.mark.parametrize("codec", ["h264", "hevc", "av1", "vp9"])
def test_source_keeps_the_size_near_the_inputs(tmp_path, codec):
    source = make_with_sound(tmp_path / "in.mkv", LOW_RATE, seconds=6)
    summary = enhance_video(source, codec=codec, bitrate="source", denoise="off")
    assert summary.input_bytes == source.stat().st_size
    assert 0.5 < summary.output_bytes / summary.input_bytes < 1.3


@pytest.mark.parametrize("codec", ["h264", "hevc", "av1", "vp9"])
def test_a_bit_rate_is_approached_and_hardly_exceeded(tmp_path, codec):
    source = make_clip(tmp_path / "in.mp4", 100, codec="mjpeg", format="yuvj420p")
    summary = enhance_video(source, codec=codec, bitrate="60k", denoise="off")
    assert 0.5 < 8 * summary.output_bytes / 4 / 60_000 < 1.3


@pytest.mark.parametrize(
    ("named", "expected"),
    [
        (None, (b"subme=1 ", b"mbtree=1", b"rc_lookahead=10")),
        ("superfast", (b"subme=1 ", b"mbtree=0")),
        ("veryfast", (b"subme=2 ", b"mbtree=1")),
    ],
)
def test_a_named_preset_is_just_that_and_the_default_adds_its_look_ahead(tmp_path, named, expected):
    """x264 writes its settings into the stream."""
    enhance_video(make_clip(tmp_path / "in.mp4"), tmp_path / "out.mp4", encoder_preset=named)
    written = (tmp_path / "out.mp4").read_bytes()
    assert [setting for setting in expected if setting not in written] == []


def test_the_last_line_gives_speed_and_size_and_names_the_remedy(tmp_path):
    source = make_clip(tmp_path / "in.mp4", 30)
    modest = run("enhance", source, "--crf", "40").stderr.splitlines()[-1]
    large = run("enhance", source, "--crf", "0", "--overwrite").stderr.splitlines()[-1]
    ratio = (tmp_path / "in.enhanced.mp4").stat().st_size / source.stat().st_size
    assert "30 frames, done in" in large
    assert f"{ratio:.1f} times the input's size. --bitrate source" in large
    assert modest.endswith("times the input's size.")


def test_a_bit_rate_that_cannot_apply_is_explained(tmp_path):
    source = make_clip(tmp_path / "in.mkv")
    assert "--bitrate has no effect" in enhance_video(source, codec="ffv1", bitrate="1M").notices[0]
    decode(source)[0].to_image().save(tmp_path / "a.png")
    with pytest.raises(SettingsError, match="Give --bitrate a number"):
        enhance_video(tmp_path / "a.png", tmp_path / "a.mp4", bitrate="source")


def clip_in(format, **tags):
    frame = to_frame(scene(colour=True), format, **tags)
    return Clip(name="a", first=frame, items=iter(()), time_base=Fraction(1, 25), rate=Fraction(25))


@pytest.fixture
def choose(monkeypatch):
    """The options for an encoder that need not be in this build."""
    context = SimpleNamespace(supported_options=SimpleNamespace(private=()))
    monkeypatch.setattr(
        tuning, "av", SimpleNamespace(CodecContext=SimpleNamespace(create=lambda *_: context))
    )

    def choose(name, **options):
        codec, run_log = SimpleNamespace(name=name, lossy=True), RunLog(pytest.fail)
        return tuning.choose_options(
            codec, clip_in("yuv420p"), Settings(**options), run_log, is_live=False
        )

    return choose


@pytest.mark.parametrize(
    ("name", "keys", "best", "thirty"),
    [
        ("h264_nvenc", {"cq"}, "1", "30"),
        ("hevc_qsv", {"global_quality"}, "1", "30"),
        ("h264_amf", {"qp_i", "qp_p"}, "0", "30"),
        ("av1_amf", {"qp_i", "qp_p"}, "0", "120"),
    ],
)
def test_hardware_gets_a_quality_or_a_bit_rate_in_its_own_terms(choose, name, keys, best, thirty):
    assert choose(name).keys() == keys
    assert choose(name, crf=0) == dict.fromkeys(keys, best)
    assert choose(name, crf=30) == dict.fromkeys(keys, thirty)
    rate = {"b": "2000000", "maxrate": "2100000", "bufsize": "20000000"}
    assert choose(name, bitrate="2M") == rate


@pytest.mark.parametrize("name", ["h264_v4l2m2m", "h264_mf", "hevc_videotoolbox"])
def test_hardware_with_no_quality_setting_gets_a_bit_rate(choose, name):
    assert choose(name) == {"b": str(round(0.15 * 256 * 144 * 25))}
    assert choose(name, bitrate="2M")["b"] == "2000000"


def test_deep_input_gets_a_format_for_amf_that_the_scaler_can_make():
    offered = map(av.VideoFormat, ("nv12", "yuv420p", "p010le", "bgr0", "x2bgr10le", "rgbaf16le"))
    codec = SimpleNamespace(name="hevc_amf", video_formats=[*offered])
    source = Layout.of(clip_in("yuv444p12le").first)
    assert choose_layout(source, codec, CONTAINERS[".mkv"], for_browsers=False).format == "p010le"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"crf": 7}, "refuses --crf 7"),
        ({"encoder_preset": "slow"}, "refuses --encoder-preset slow"),
    ],
)
def test_a_refused_option_is_named(monkeypatch, options, cause):
    def try_encoder(plan):
        return "Invalid argument" if {"7", "slow"} & {*plan.options.values()} else None

    settings, kind = Settings(**options), CONTAINERS[".mkv"]
    plan = encoders.plan_encoder(clip_in("yuv420p"), kind, settings, RunLog(), is_live=False)
    monkeypatch.setattr(encoders.EncoderPlan, "why_unavailable", try_encoder)
    assert cause in encoders.explain_refusal(plan, settings, av.FFmpegError(22, "Invalid argument"))


def test_a_picture_that_is_too_wide_for_the_encoder_is_called_so(tmp_path):
    source = make_clip(tmp_path / "in.mkv", 1, (16, 17_000), "ffv1")
    with pytest.raises(OutputError, match="17000x16 is too large for libx264"):
        enhance_video(source, tmp_path / "out.mp4")


def test_vaapi_is_refused_with_a_remedy(tmp_path):
    with pytest.raises(SettingsError, match=r"no VAAPI\. Use h264_qsv"):
        enhance_video(make_clip(tmp_path / "in.mp4", 1), codec="h264_vaapi")


@pytest.mark.skipif("h264_nvenc" not in av.codecs_available, reason="needs a PyAV with NVENC")
@pytest.mark.parametrize("format", ["yuv422p", "yuv444p", "yuv420p10le"])
def test_a_card_that_takes_only_8_bit_420_gets_that_with_a_notice(monkeypatch, format):
    def try_card(plan):
        return None if plan.layout.format in ("yuv420p", "nv12") else "No capable devices found"

    def plan(clip, run_log):
        settings = Settings(codec="h264_nvenc")
        return encoders.plan_encoder(clip, CONTAINERS[".mkv"], settings, run_log, is_live=False)

    monkeypatch.setattr(encoders.EncoderPlan, "why_unavailable", try_card)
    run_log = RunLog()
    assert plan(clip_in(format), run_log).layout.format == "yuv420p"
    assert "here, so it gets yuv420p" in run_log.notices[0]
    with pytest.raises(OutputError, match="too few for HDR"):
        plan(clip_in("yuv420p10le", color_trc=16), run_log)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives threads a niceness")
def test_an_encoders_threads_give_way_and_the_callers_does_not():
    def note_niceness():
        thread = threading.Thread(target=lambda: found.append(os.nice(0)))
        thread.start()
        thread.join()

    before, found = os.nice(0), []
    start_threads_nicely(note_niceness)
    assert found == [min(before + NICENESS, 19)]
    assert os.nice(0) == before
