"""rope-stream beside its peers on a folder of clips, with a contact sheet of each."""

from collections import defaultdict
from pathlib import Path

import av
import cv2
import numpy as np

from measuring.peers import Method, decode, list_methods
from measuring.tables import print_table
from rope_stream.analysis.scores import PAIR_FIGURES, FlickerMeter, PairScorer, Sampler
from rope_stream.image.levels import Array

FIGURES = (*PAIR_FIGURES, "flicker")
SCORED_EVERY = 10
TILE_WIDTH = 400
SHEET_MOMENTS = 3


def _tile(frame: av.VideoFrame, label: str) -> Array:
    size = TILE_WIDTH, max(round(TILE_WIDTH * frame.height / frame.width), 1)
    tile = cv2.resize(frame.to_ndarray(format="bgr24"), size, interpolation=cv2.INTER_AREA)
    caption = np.zeros((20, TILE_WIDTH, 3), np.uint8)
    cv2.putText(caption, label, (4, 15), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255,) * 3, 1, cv2.LINE_AA)
    return np.vstack([caption, tile])


def _run(path: Path, count: int, name: str, method: Method) -> tuple[list[float | None], Array]:
    scorer, flicker, sampler, tiles = PairScorer(), FlickerMeter(), Sampler(), []
    moments = np.linspace(0, count - 1, SHEET_MOMENTS).round()
    for number, pair in enumerate(zip(decode(path, count), method(path, count), strict=True)):
        before, after = map(sampler.take, pair)
        flicker.add(after)
        if number % SCORED_EVERY == 0:
            scorer.add(before, after)
        if number in moments:
            tiles.append(_tile(pair[1], f"{name}, frame {number}"))
    return [*scorer.figures().values(), flicker.figure()], np.vstack(tiles)


def evaluate_clips(paths: list[Path], frames: int, sheets: Path) -> None:
    sheets.mkdir(parents=True, exist_ok=True)
    methods = {"input": decode} | list_methods()
    results = defaultdict(list)
    for path in paths:
        count = sum(1 for _ in decode(path, frames))
        runs = {name: _run(path, count, name, method) for name, method in methods.items()}
        sheet = np.hstack([column for _, column in runs.values()])
        (sheets / f"{path.name}.png").write_bytes(cv2.imencode(".png", sheet)[1].tobytes())
        print_table([path.name, *FIGURES], [(name, *row) for name, (row, _) in runs.items()])
        for name, (row, _) in runs.items():
            results[name].append(row)

    def summarise(column: tuple[float | None, ...]) -> str | None:
        known = [value for value in column if value is not None]
        return f"{np.median(known):.2f} ({min(known):.2f} to {max(known):.2f})" if known else None

    rows = [(name, *map(summarise, zip(*clips, strict=True))) for name, clips in results.items()]
    print_table([f"median (range) of {len(paths)} clips", *FIGURES], rows)
    print(f"Contact sheets are in {sheets}")
