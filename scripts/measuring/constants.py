"""Show what each of the engine's mechanisms does for real clips, and count its tuning fields.

Each is switched off in turn. Look at the clip that changes most. A mechanism that no clip misses
should be deleted, unless a test shows the real situation that it is for.
"""

import argparse
import importlib
import math
import os
import pkgutil
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from types import ModuleType

import av
import cv2
import numpy as np

from environment import ROOT
from measuring.peers import decode
from measuring.tables import print_table
from rope_stream import Enhancer, engine
from rope_stream.image.levels import Array
from rope_stream.media.frames.planes import frame_from_planes, plane_arrays

NEVER = (1e8, 1e9)
"""For a pair of bounds that nothing reaches."""
SWITCHES: dict[str, tuple[str, object]] = {
    "rolling bands": ("rows.periodic", NEVER),
    "row noise": ("rows.negligible_sigma", 1e9),
    "held noise": ("held.margin", 1e9),
    "colour's check on a lone frame": ("model.luma_over_chroma", 1e9),
    "noise by level": ("model.level_factors", (1, 1)),
    "noise in patches": ("model.max_patchiness", 1),
    "noise with high peaks": ("model.max_tail", 1),
    "a key frame's noise": ("planning.max_pulse", 1),
    "a key frame's steps": ("planning.faint_change", math.inf),
    "a lone frame's extra filtering": ("planning.lone_frame_shrinkage", (1, 1)),
    "isolated detail": ("planning.isolation", ()),
    "contours": ("planning.contours", ()),
    "seams": ("planning.seam_weight", 0),
    "specks": ("planning.speck", 1e6),
    "rings": ("rings.light", (254, 255)),
    "the camera's black": ("colour.max_black_offset", 0),
    "green shadows": ("colour.max_green", 0),
    "faint purple": ("colour.purple", (0, 0)),
    "blue glints": ("colour.max_blue", 99),
    "a clipped blue channel": ("colour.clipped_area", NEVER),
    "strongly coloured light": ("colour.strong_light", NEVER),
    "black bars": ("letterbox.black_level", -1),
    "captions": ("target.caption_contrast", 256),
    "plain exposure": ("limits.exposure_fraction", 0),
    "the shadows' least slope": ("limits.shadow_slope", 0),
    "lights with nothing between them": ("shadows.lights_area", NEVER),
    "an empty sky": ("shadows.max_floor", 0),
    "lifting dim light": ("illumination.lift", 0),
    "an even scene's whites": ("illumination.white_over_typical", 0),
    "extra contrast": ("illumination.max_extra", 0),
    "sudden light": ("light.step", 99),
    "moving lights": ("smoothing.slowdown", 0),
    "overexposure": ("smoothing.overexposed_margin", 255),
    "a shot that returns": ("smoothing.flash_s", -1),
    "flicker": ("deflicker.max_correction", 0),
    "one lamp's flicker": ("deflicker.unlit_area", 0.5),
    "fades": ("deflicker.fade_on", 1e9),
}
"""The field of a file's TUNING, and the value, that switch each one off."""
FRAMES, MAX_HEIGHT = 40, 540
CLIPS = ("video/night_*", "video/arid_*", "night/*", "visits/porch_*", "cases/bands.*")
PHOTOGRAPHS = ("lol/low/23.png", "lol/low/665.png", "bsds500/130034.jpg")


@cache
def list_modules() -> dict[str, ModuleType]:
    """The engine's, by their last names."""
    found = pkgutil.walk_packages(engine.__path__, f"{engine.__name__}.")
    return {one.name.rpartition(".")[2]: importlib.import_module(one.name) for one in found}


def count_fields() -> int:
    modules = list_modules().values()
    return sum(len(fields(module.TUNING)) for module in modules if hasattr(module, "TUNING"))


@contextmanager
def switching_off(mechanism: str) -> Iterator[None]:
    path, value = SWITCHES[mechanism]
    name, field = path.split(".")
    tuning = list_modules()[name].TUNING
    usual = getattr(tuning, field)
    object.__setattr__(tuning, field, value)
    try:
        yield
    finally:
        object.__setattr__(tuning, field, usual)


def _read(path: Path) -> list[av.VideoFrame]:
    """Of a large clip, only the lower right quarter. Scaling would change the noise."""
    frames = [frame.reformat(format="yuv420p") for frame in decode(path, FRAMES)]
    if frames[0].height <= MAX_HEIGHT:
        return frames
    top, left = frames[0].height // 4, frames[0].width // 4  # In chroma's samples.

    def cut(frame: av.VideoFrame) -> av.VideoFrame:
        luma, *chroma = plane_arrays(frame)
        planes = [luma[2 * top :, 2 * left :], *(plane[top:, left:] for plane in chroma)]
        return frame_from_planes(planes, frame)

    return [*map(cut, frames)]


@cache
def _load(data: Path) -> dict[str, list[av.VideoFrame]]:
    clips = {path.stem: _read(path) for pattern in CLIPS for path in sorted(data.glob(pattern))}
    for name in PHOTOGRAPHS:
        image = cv2.imread(str(data / name))
        assert image is not None
        dark = (image * min(30 / image.mean(), 1)).round().astype(np.uint8)
        clips[name] = [av.VideoFrame.from_ndarray(dark, format="bgr24")]
    return clips


def _enhance(frames: list[av.VideoFrame]) -> list[Array]:
    enhancer = Enhancer(backend="numba", threads=1)
    return [enhancer.process(frame, n / 25).to_ndarray() for n, frame in enumerate(frames)]


@cache
def _enhance_as_it_is(data: Path) -> dict[str, list[Array]]:
    return {name: _enhance(frames) for name, frames in _load(data).items()}


def _try(data: Path, mechanism: str) -> list[object]:
    cv2.setNumThreads(1)
    changes = {}
    for name, before in _enhance_as_it_is(data).items():
        with switching_off(mechanism):
            differences = [*map(cv2.absdiff, _enhance(_load(data)[name]), before)]
        worst = max(differences, key=lambda difference: cv2.mean(difference)[0])
        changes[name] = float(worst.mean()), float(np.quantile(worst, 0.999))
    most = max(changes, key=changes.__getitem__)
    return [mechanism, *changes[most], most]


def main() -> None:
    parser = argparse.ArgumentParser("scripts/constants", description=__doc__)
    parser.add_argument("names", nargs="*", help="only mechanisms whose names hold one of these")
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", metavar="FOLDER")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="processes")
    arguments = parser.parse_args()
    if not (data := arguments.shared / "data").is_dir():
        sys.exit(f"{data} is missing. Name the evaluation folder with --shared.")
    chosen = [name for name in SWITCHES if any(part in name for part in arguments.names or [""])]
    with ProcessPoolExecutor(max(arguments.jobs, 1)) as pool:
        rows = list(pool.map(partial(_try, data), chosen))
    print_table(["without", "worst frame's mean change, codes", "its top 0.1%", "in"], rows)
    print(f"The engine has {count_fields()} tuning fields.")


if __name__ == "__main__":
    main()
