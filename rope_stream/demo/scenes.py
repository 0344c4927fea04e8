"""A made-up night clip: a pan past a walker under a street lamp, then a cut to a yard."""

from collections.abc import Iterator

import cv2
import numpy as np

from rope_stream.image.levels import WHITE, Array

WIDTH, HEIGHT = 640, 360
RATE = 25
SHOT_FRAMES = 50
GROUND = 250
ZOOM = 1.1
BRICKS = ((150, 82, 62), (196, 176, 140), (104, 124, 150), (170, 120, 84), (120, 140, 110))


def _texture(rng: np.random.Generator, size: int, depth: float) -> Array:
    coarse = rng.standard_normal((HEIGHT // size + 2, WIDTH // size + 2), np.float32)
    return 1 + depth * cv2.resize(coarse, (WIDTH, HEIGHT), interpolation=cv2.INTER_CUBIC)[..., None]


def _draw_house(scene: Array, left: int, width: int, top: int, colour: tuple[int, ...]) -> None:
    cv2.rectangle(scene, (left, top), (left + width, GROUND), colour, -1)
    for y in range(top, GROUND, 9):
        cv2.line(scene, (left, y), (left + width, y), [0.8 * c for c in colour], 1)
    roof = np.array([(left - 6, top), (left + width // 2, top - 38), (left + width + 6, top)])
    cv2.fillPoly(scene, [roof], (84, 66, 66), cv2.LINE_AA)
    for x in range(left + 14, left + width - 24, 38):
        for y in range(top + 14, GROUND - 70, 44):
            cv2.rectangle(scene, (x, y), (x + 20, y + 26), (36, 46, 64), -1)
            cv2.rectangle(scene, (x, y), (x + 20, y + 26), (225, 225, 215), 2)
    cv2.rectangle(scene, (left + 16, GROUND - 46), (left + 40, GROUND), (40, 96, 70), -1)


def _draw_scene(rng: np.random.Generator, houses: int, sign: str) -> Array:
    scene = np.empty((HEIGHT, WIDTH, 3), np.uint8)
    scene[:] = np.linspace((30, 44, 96), (110, 116, 150), HEIGHT)[:, None]
    for _ in range(40):
        centre = int(rng.integers(WIDTH)), int(rng.integers(170, GROUND))
        cv2.circle(scene, centre, 34, (36, int(rng.integers(70, 110)), 44), -1, cv2.LINE_AA)
    for number in range(houses):
        left, top = 16 + number * WIDTH // houses, int(rng.integers(80, 140))
        _draw_house(scene, left, 124, top, BRICKS[(number + houses) % len(BRICKS)])
    scene[GROUND:], scene[GROUND + 36 :] = (150, 146, 138), (84, 84, 90)
    for x in range(10, WIDTH, 90):
        cv2.rectangle(scene, (x, 326), (x + 48, 330), (230, 225, 200), -1)
    cv2.rectangle(scene, (398, 196), (508, 224), (30, 70, 160), -1)
    cv2.putText(scene, sign, (404, 217), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (240,) * 3, 2, cv2.LINE_AA)
    return (
        (scene * _texture(rng, 3, 0.04) * _texture(rng, 24, 0.05)).clip(0, WHITE).astype(np.uint8)
    )


def _draw_walker(scene: Array, x: int, stride: float) -> None:
    swing = round(13 * np.sin(stride))
    for side in (-swing, swing):
        cv2.line(scene, (x, 244), (x + side, 278), (50, 70, 130), 7, cv2.LINE_AA)
    cv2.line(scene, (x, 216), (x, 242), (200, 56, 46), 17, cv2.LINE_AA)
    cv2.line(scene, (x, 216), (x + swing, 242), (160, 40, 36), 6, cv2.LINE_AA)
    cv2.circle(scene, (x, 199), 8, (222, 172, 140), -1, cv2.LINE_AA)


def _light(lamp_x: int, lamp: tuple[float, ...]) -> tuple[Array, Array]:
    """How much of each surface's colour reaches the camera, and the lamp's own glow."""
    y, x = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)
    pool = np.exp(-((x - lamp_x) ** 2 + (y - 230) ** 2) / 85**2)[..., None]
    glow = np.exp(-((x - lamp_x) ** 2 + (y - 132) ** 2) / 8**2)[..., None]
    return 0.09 + pool * np.array(lamp), glow * np.array([300, 270, 200])


def _pan(level: Array, shift: float) -> Array:
    """The view of a camera that is zoomed in a little, and has turned by `shift` pixels."""
    matrix = np.array([[1 / ZOOM, 0, shift], [0, 1 / ZOOM, HEIGHT * (1 - 1 / ZOOM) / 2]])
    return cv2.warpAffine(
        level, matrix, (WIDTH, HEIGHT), flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    )


def night_frames() -> Iterator[Array]:
    rng = np.random.default_rng(0)
    for houses, sign, lamp_x, lamp, start, pace, turn in (
        (4, "ROPE LANE", 158, (0.8, 0.7, 0.5), 110, 3, 1.1),
        (2, "BACK YARD", 560, (0.15, 0.13, 0.09), 380, -4, 0.0),
    ):
        scene = _draw_scene(rng, houses, sign)
        cv2.line(scene, (lamp_x, 136), (lamp_x, 280), (60, 62, 66), 4)
        light, glow = _light(lamp_x, lamp)
        for number in range(SHOT_FRAMES):
            frame = scene.copy()
            _draw_walker(frame, start + pace * number, number / 2.5)
            level = _pan(frame * light + glow, turn * number).clip(0)
            level += rng.standard_normal(level.shape, np.float32) * np.sqrt(2 + 0.1 * level)
            yield level.round().clip(0, WHITE).astype(np.uint8)
