"""Clips whose frames carry their own numbers, in a form that survives enhancing."""

import av
import numpy as np

from rope_stream.media.frames.planes import plane_arrays
from tests.support.scenes import scene, shoot

BITS, SIDE, RATE = 12, 16, 15
SHAPE = (112, BITS * SIDE)


def make_numbered_clip(path, seconds):
    image = shoot(scene(shape=SHAPE, colour=True))
    with av.open(path, "w") as container:
        options = {"g": str(RATE), "preset": "ultrafast", "crf": "12"}
        stream = container.add_stream("libx264", RATE, options, width=SHAPE[1], height=SHAPE[0])
        for number in range(seconds * RATE):
            image[:SIDE] = (number >> np.arange(BITS) & 1).repeat(SIDE)[:, None] * 255
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="rgb24")))
        container.mux(stream.encode())
    return path


def read_number(luma):
    return int((luma[SIDE // 2, SIDE // 2 :: SIDE] > 128) @ (1 << np.arange(BITS)))


def read_numbers(*paths):
    numbers = []
    for path in paths:
        with av.open(path) as container:
            numbers += [read_number(plane_arrays(f)[0]) for f in container.decode(video=0)]
    return numbers
