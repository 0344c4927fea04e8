"""`--decoder nvdec`, with the CPU's decoder and NV12 frames standing in for NVDEC and its own."""

from functools import partial

import av
import numpy as np
import pytest

from rope_stream import enhance_video
from rope_stream.media.frames import device
from rope_stream.media.read import decoding
from tests.support.tools import decode, ffmpeg, make_clip, spoil_packet

pytestmark = pytest.mark.compiler

LOSSLESS = {"codec": "ffv1", "backend": "cuda"}


class StandIn:
    def __init__(self, usual, decoded):
        self._decoder, self._decoded = av.CodecContext.create(usual.name, "r"), decoded
        self._decoder.extradata = usual.extradata

    def decode(self, packet):
        frames = [frame.reformat(format="nv12") for frame in self._decoder.decode(packet)]
        self._decoded += frames
        return frames


@pytest.fixture
def decoded(emulated, monkeypatch):
    """The frames that NVDEC would have decoded."""
    frames = []
    monkeypatch.setattr(decoding, "open_nvdec", partial(StandIn, decoded=frames))
    monkeypatch.setattr(device, "find_device_format", lambda frame: frame.format.name)
    return frames


def enhance_both_ways(source, **options):
    """Returns the summary of the run that asks for NVDEC, which comes last."""
    on_cpu, on_gpu = (
        enhance_video(source, source.with_name(f"{name}.mkv"), decoder=name, **LOSSLESS, **options)
        for name in ("cpu", "nvdec")
    )
    wanted, found = (decode(run.output) for run in (on_cpu, on_gpu))
    assert [frame.time for frame in found] == [frame.time for frame in wanted]
    np.testing.assert_array_equal(*([f.to_ndarray() for f in own] for own in (found, wanted)))
    assert on_gpu.damage == on_cpu.damage
    return on_gpu


def test_only_the_first_frame_goes_up(tmp_path, emulated, decoded):
    source = make_clip(tmp_path / "in.mp4", frames=12)
    summary = enhance_both_ways(source)
    assert (len(decoded), summary.frames, list(summary.notices)) == (12, 12, [])
    assert emulated.log.count(("up", 72 * 128 * 3 // 2)) == 12 + 1


@pytest.mark.parametrize(
    "options",
    [{"denoise": "off"}, {"start": 0.2}, {"analysis": "exact"}],
)
def test_black_bars_and_other_ways_through_give_the_same_frames(tmp_path, decoded, options):
    source = tmp_path / "bars.mp4"
    ffmpeg("-i {} -vf pad=128:112:0:20 -crf 5 {}", make_clip(tmp_path / "in.mp4"), source)
    enhance_both_ways(source, **options)
    assert decoded


def test_the_cpu_takes_over_at_damage_and_no_frame_is_lost(tmp_path, decoded):
    source = tmp_path / "damaged.mp4"
    ffmpeg("-i {} -g 5 -bf 0 {}", make_clip(tmp_path / "in.mp4", frames=20), source)
    spoil_packet(source, 12)
    summary = enhance_both_ways(source, threads=1)
    assert (bool(summary.damage), 0 < len(decoded) < 20) == (True, True)


def test_interlaced_video_is_left_to_the_cpu(tmp_path, decoded):
    source = tmp_path / "fields.mp4"
    ffmpeg("-i {} -flags +ildct+ilme {}", make_clip(tmp_path / "in.mp4"), source)
    assert any("CPU takes over" in notice for notice in enhance_both_ways(source).notices)


@pytest.mark.parametrize("options", [{"crop": "0,0,64,48"}, {"compare": True}])
def test_a_job_that_reads_the_source_on_the_host_does_without(tmp_path, decoded, options):
    summary = enhance_both_ways(make_clip(tmp_path / "in.mp4", frames=3), **options)
    assert (decoded, any("--decoder" in notice for notice in summary.notices)) == ([], True)


def test_without_nvdec_the_cpu_decodes_and_says_so(tmp_path, emulated):
    summary = enhance_both_ways(make_clip(tmp_path / "in.mp4", frames=3))
    assert any("the CPU decodes" in notice for notice in summary.notices)
