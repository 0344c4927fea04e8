"""A user's program, written against this release. It uses every public name. Never edit it."""

import av
import numpy as np

import rope_stream
from rope_stream import Enhancer, Settings, Summary, enhance_image, enhance_video, metrics

with av.open("nights/yard.mkv") as container:
    frames = list(container.decode(video=0))
dark = frames[0].to_ndarray(format="rgb24")

bright = enhance_image(dark, preset="paper", analysis="fast", window=5, iterations=3)
assert (bright.shape, bright.dtype) == (dark.shape, dark.dtype)
assert enhance_image(image=dark[..., 0].astype(np.uint16) * 257).dtype == np.uint16
assert metrics.de(image=bright) > metrics.de(dark) - 1
assert metrics.pd(image=bright) > metrics.pd(dark)
assert metrics.eme(image=bright) > 0
assert metrics.pcqi(before=dark, after=bright) > 0
assert metrics.loe(before=dark, after=bright) == 0

enhancer = Enhancer(config="config.toml", strength=0.8, smoothing=1, backend="numpy", threads=1)
for number, frame in enumerate(frames):
    result = enhancer.process(frame=frame, time=number / 25)
assert isinstance(result, av.VideoFrame)
assert enhancer.process(dark).mean() > dark.mean()
assert (enhancer.backend, enhancer.curve.shape) == ("numpy", (256,))
assert enhancer.backend_reason

progress, notices = [], []
summary = enhance_video(
    input="nights/yard.mkv",
    output="yard.mp4",
    on_progress=lambda done, total: progress.append(done),
    on_notice=notices.append,
    config="config.toml",
    codec="h264",
    crf=30,
    encoder_preset="ultrafast",
    start=0.04,
    duration="0:01",
    frames=3,
    denoise=0.5,
    overwrite=True,
)
assert isinstance(summary, Summary)
assert (summary.status, summary.frames, progress[-1]) == ("ok", 3, 3)
assert summary.notices == tuple(notices)
assert all(getattr(summary, k) == v for k, v in summary.as_dict().items() if k != "version")

assert Settings(preset="paper").analysis == "exact"
assert Settings.load("config.toml", crf=9).crf == 9
for error in ("SettingsError", "InputError", "OutputError", "BackendError"):
    assert issubclass(getattr(rope_stream, error), rope_stream.RopeStreamError)
assert issubclass(rope_stream.SettingsError, ValueError)
assert issubclass(rope_stream.InputError, ValueError)
print("done")
