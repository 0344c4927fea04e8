"""A fixed camera's night. Each happening is a function that changes a picture at a time."""

import av
import cv2
import numpy as np

from tests.support.scenes import scene, shoot

SHAPE = HEIGHT, WIDTH = 180, 320
RATE = 5


def walker(times, lefts, size=(36, 12), top=100, level=48):
    """It is in view between the first time and the last, at those places."""

    def draw(image, time):
        if times[0] <= time <= times[-1]:
            left = round(np.interp(time, times, lefts))
            image[top : top + size[0], max(left, 0) : max(left + size[1], 0)] = level

    return draw


def crossing(start, end, **look):
    return walker((start, end), (20, 280), **look)


def clock(image, time):
    text = f"03:{time // 60:02.0f}:{time % 60 // 1:02.0f}"
    caption = cv2.putText(np.zeros(SHAPE, np.uint8), text, (8, 20), cv2.FONT_HERSHEY_PLAIN, 1, 235)
    np.maximum(image, caption, out=image)


def film(seconds, *happenings, seed=0, noise=1.5, rate=RATE, top=30):
    """Times and grey pictures."""
    ground = scene(seed, top, SHAPE)
    for number in range(round(seconds * rate)):
        image = ground.copy()
        for happening in happenings:
            happening(image, number / rate)
        yield number / rate, shoot(image, noise, number)


def write_night(path, seconds, *happenings, rotation=0, **options):
    with av.open(f"file:{path}", "w") as container:
        encoding = {"preset": "ultrafast", "g": "20", "crf": "26"}
        stream = container.add_stream("libx264", RATE, encoding, width=WIDTH, height=HEIGHT)
        if rotation:
            stream.set_display_rotation(rotation)
        for _, image in film(seconds, *happenings, **options):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray")))
        container.mux(stream.encode())
    return path
