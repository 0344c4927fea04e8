"""Running the command and FFmpeg, and reading back what they wrote."""

import functools
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import av
import numpy as np
import pytest

from rope_stream.media.frames.planes import plane_arrays
from tests.support.forking import run_python
from tests.support.scenes import scene, shoot

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "rope_stream"]
SAME_PICTURE = {"strength": 0, "denoise": "off"}
"""Ten times as quick on small frames, for tests of times, tracks and files."""
UNTOUCHED = SAME_PICTURE | {"codec": "ffv1"}
INTRA_REFRESH = "-c:v libx264 -bf 0 -x264-params intra-refresh=1:keyint=20"
OPEN_GOP = "-c:v libx265 -x265-params keyint=20:min-keyint=20:open-gop=1:log-level=none"


def run(*arguments, **keywords):
    """Any GPU is hidden, so that every machine says the same, unless `env` is `gpu_environment`."""
    command, hidden = [*COMMAND, *map(str, arguments)], {"CUDA_VISIBLE_DEVICES": ""}
    if keywords.keys() <= {"cwd"}:
        return run_python(command[1:], env=hidden, **keywords)
    keywords["env"] = os.environ | hidden | keywords.get("env", {})
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)


class Running:
    """The command in the background. Leaving kills it."""

    def __init__(self, *arguments, env=None, prefix=(), **keywords):
        self.process = subprocess.Popen(
            [*prefix, *COMMAND, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | (env or {}),
            **keywords,
        )
        self.said = ""
        self._listener = threading.Thread(target=self._listen)
        self._listener.start()

    def _listen(self):
        for line in self.process.stderr:
            self.said += line

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.end(signal.SIGKILL)
        print(self.said)

    def hear(self, text, times=1):
        wait_until(lambda: self.said.count(text) >= times or self.process.poll() is not None)
        assert self.said.count(text) >= times

    def end(self, by=None):
        if by:
            self.process.send_signal(by)
        code = self.process.wait(60)
        self._listener.join()
        return code


def wait_until(check, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := check()):
        assert time.monotonic() < deadline
        time.sleep(0.03)
    return result


def ffmpeg(arguments, *paths):
    """Each {} in the arguments stands for the next path. Returns the last path."""
    names = iter(paths)
    words = [str(next(names)) if word == "{}" else word for word in arguments.split()]
    subprocess.run(["ffmpeg", "-v", "error", "-nostdin", "-y", *words], check=True)
    return paths[-1]


def make_with_sound(path, options="", seconds=2):
    """Noisy dark video at 25 fps, with a beep at the start of every second."""
    path.write_bytes(_encode_with_sound(path.suffix, options, seconds))
    return path


@functools.cache
def _encode_with_sound(suffix, options, seconds):
    darken = "lutyuv=y=16+val/6:u=107+val/6:v=107+val/6"
    picture = f"testsrc2=s=160x120:d={seconds},{darken},noise=alls=4:allf=t"
    beeps = f"aevalsrc='sin(3000*t)*lt(mod(t,1),0.1)':d={seconds}:s=48000"
    with tempfile.TemporaryDirectory() as folder:
        arguments = f"-f lavfi -i {picture} -f lavfi -i {beeps} {options} {{}}"
        return ffmpeg(arguments, Path(folder, f"clip{suffix}")).read_bytes()


def make_clip(path, frames=10, shape=(72, 128), codec="libx264", format="yuv420p"):
    with av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(codec, 25, width=shape[1], height=shape[0], pix_fmt=format)
        image = scene(shape=shape, colour=True)
        for number in range(frames):
            frame = av.VideoFrame.from_ndarray(shoot(image, seed=number), format="rgb24")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def write_frames(path, frames):
    first = frames[0]
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", 25, width=first.width, height=first.height)
        stream.pix_fmt = first.format.name
        for tag in ("color_range", "colorspace", "color_primaries", "color_trc"):
            setattr(stream, tag, getattr(first, tag))
        for frame in frames:
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def decode(path):
    with av.open(f"file:{path}") as container:
        return list(container.decode(video=0))


def lumas(path):
    return np.array([plane_arrays(frame)[0] for frame in decode(path)])


def probe(path):
    command = ["ffprobe", "-v", "quiet", "-of", "json", "-show_format", "-show_streams"]
    done = subprocess.run([*command, "-show_chapters", path], capture_output=True, check=True)
    return json.loads(done.stdout)


def beep_times(path):
    """When each beep begins, and when the sound ends, from the first frame."""
    times, loudness = [], []
    with av.open(path) as container:
        for frame in container.decode(audio=0):
            samples = frame.to_ndarray()[0].reshape(frame.samples, -1)[:, 0]
            times.append(frame.time + np.arange(frame.samples) / frame.sample_rate)
            loudness.append(np.abs(samples.astype(float)))
    times, loudness = np.concatenate(times) - decode(path)[0].time, np.concatenate(loudness)
    loud = times[loudness > 0.3 * np.quantile(loudness, 0.98)]
    return loud[np.diff(loud, prepend=-1) > 0.3], times[-1]


def shared_tool(name, *arguments):
    done = run_python([SHARED / "tools" / name, *arguments])
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout or "null")


def spoil_packet(path, place):
    with av.open(path) as container:
        packet = [packet for packet in container.demux(video=0) if packet.size][place]
        start, size = packet.pos, packet.size
    data = bytearray(path.read_bytes())
    data[start : start + size] = b"\xff" * size
    path.write_bytes(data)


def cases_of(paths, is_for_ci):
    """A test's case for each path. The others are left to `scripts/evaluate --check`."""
    return [
        pytest.param(path, id=path.name, marks=() if is_for_ci(path) else pytest.mark.evaluation)
        for path in paths
    ]
