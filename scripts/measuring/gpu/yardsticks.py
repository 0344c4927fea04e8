"""What the same GPU does with a frame otherwise: copying it, and running a neural enhancer."""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import cupy
import numpy as np

from measuring.gpu.step import Setup, skip
from measuring.tables import print_table

SHAPES = {"1080p": (1080, 1920), "4K": (2160, 3840)}
EMULATED_SHAPES = {"72p": (72, 128)}
REPEATS = 30
FEATURES, CURVE_ROUNDS = 32, 8
NETWORK_SCALES = (1, 12)
"""Zero-DCE++ finds its curves on a copy this many times smaller. Its authors use 12."""


def _find_rate(work: Callable[[], object], wait: Callable[[], object]) -> int:
    """In calls a second, after a first round that loads and allocates."""
    for _ in range(2):
        started = time.perf_counter()
        for _ in range(REPEATS):
            work()
        wait()
    return round(REPEATS / (time.perf_counter() - started))


def _time_copies_of(size: int) -> tuple[int, int]:
    stream = cupy.cuda.get_current_stream()
    device, pinned = cupy.zeros((size,), np.uint8), cupy.cuda.alloc_pinned_memory(size)
    host = np.frombuffer(pinned, np.uint8, size)

    def go_up_and_down() -> None:
        device.set(host, stream)
        device.get(stream, out=host, blocking=False)

    return _find_rate(device.copy, stream.synchronize), _find_rate(
        go_up_and_down, stream.synchronize
    )


def time_copies(setup: Setup) -> str:
    """Of 8-bit 4:2:0 frames."""
    shapes = EMULATED_SHAPES if setup.is_emulated else SHAPES
    rows = [(name, *_time_copies_of(h * w * 3 // 2)) for name, (h, w) in shapes.items()]
    print_table(["fps", "a copy on the device", "up and down over PCIe"], rows)
    return "{} fps: {} on the device, {} over PCIe and back".format(*rows[0])


def _make_network(torch: Any, device: str) -> Callable[[Any, int], Any]:
    """Seven separable convolutions with skips, whose three maps bend the picture eight times."""
    nn, resize = torch.nn, partial(torch.nn.functional.interpolate, mode="bilinear")
    inputs, outputs = (3, *[FEATURES] * 3, *[2 * FEATURES] * 3), (*[FEATURES] * 6, 3)
    layers = [
        nn.Sequential(nn.Conv2d(a, a, 3, padding=1, groups=a), nn.Conv2d(a, b, 1)).to(device).half()
        for a, b in zip(inputs, outputs, strict=True)
    ]

    def enhance(image: Any, scale: int) -> Any:
        features = [resize(image, scale_factor=1 / scale) if scale > 1 else image]
        for layer in layers[:4]:
            features.append(layer(features[-1]).relu())
        maps = features[4]
        for layer, earlier in zip(layers[4:], features[3:0:-1], strict=True):
            maps = layer(torch.cat([earlier, maps], 1))
            maps = maps.tanh() if layer is layers[-1] else maps.relu()
        maps = resize(maps, image.shape[2:]) if scale > 1 else maps
        for _ in range(CURVE_ROUNDS):
            image = image + maps * (image * image - image)
        return image

    return enhance


def time_network(setup: Setup) -> str:
    """Of Zero-DCE++'s shape (Li, Guo and Loy, 2021), with random weights, in half precision."""
    if not importlib.util.find_spec("torch"):
        skip("PyTorch is not installed")
    import torch

    torch.set_grad_enabled(False)
    device, wait = ("cpu", lambda: None) if setup.is_emulated else ("cuda", torch.cuda.synchronize)
    enhance, rows = _make_network(torch, device), []
    shapes = EMULATED_SHAPES if setup.is_emulated else SHAPES
    for (name, shape), scale in product(shapes.items(), NETWORK_SCALES):
        image = torch.rand(1, 3, *shape, device=device).half()
        rows.append((name, scale, _find_rate(partial(enhance, image, scale), wait)))
    print_table(["the network, on the device", "shrunk by", "fps"], rows)
    return "; ".join(f"{name} at 1/{scale} size {fps} fps" for name, scale, fps in rows)
