"""Finding events, beside DVR-Scan: on made-up nights, on real clips, and what it costs."""

import json
import re
import shutil
import subprocess
import sys
import venv
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from environment import FOLDER, ROOT
from measuring.commands import FFMPEG, OURS, measure_command
from measuring.tables import print_table
from rope_stream import find_events

TOOLS, DATA = ROOT.parent / "shared/tools", ROOT.parent / "shared/data"
SCENES = (
    "video/normal_static_traffic_720p.mp4",
    "video/night_cctv_colour_street.mp4",
    "video/night_trailcam_ir_cat.mp4",
    "daylight/davis_bear.mp4",
    "daylight/static_cups_720p.mp4",
    "bsds500/118035.jpg",
    "bsds500/145086.jpg",
    "bsds500/385028.jpg",
)
INFRARED = DATA / "video/night_cctv_ir_timestamp.mp4"
PEOPLE: list[tuple[float, float]] = [(6, 20), (23, 45), (50, 70), (75, 87), (92, 120), (123.5, 136)]
DISTANT = [(6, 48), (50, 78), (93, 113)]
"""Who is in view in those two clips, in seconds. Both lists are model-labelled."""
CARD_CLIP, CARD_CLIP_S = DATA / "visits/park_day_trees.mp4", 9
CARD_SIZES = (100, 1000)
PEER = FOLDER / "dvr-scan"
DECODE = "import av, sys; [None for _ in av.open(sys.argv[1]).decode(video=0)]"
ROUNDS = 3

Span = tuple[float, float]
Spans = list[Span]


def _use_tool(name: str, *arguments: object) -> str:
    command = [sys.executable, str(TOOLS / name), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _peer_command(clip: Path) -> list[str]:
    """In an environment of its own, since it wants another OpenCV."""
    if not (program := PEER / "bin/dvr-scan").exists():
        venv.create(PEER, with_pip=True)
        subprocess.run([PEER / "bin/pip", "install", "-q", "dvr-scan-headless==1.8.*"], check=True)
    return [str(program), "-i", str(clip), "--scan-only", "--quiet"]


def ask_peer(clip: Path) -> Spans:
    said = subprocess.run(_peer_command(clip), check=True, capture_output=True, text=True).stdout
    stamps = re.findall(r"(\d+):(\d+):([\d.]+)", said)
    times = [3600 * int(hours) + 60 * int(minutes) + float(s) for hours, minutes, s in stamps]
    return list(zip(times[::2], times[1::2], strict=True))


def ask_ours(clip: Path) -> Spans:
    return [(event.start, event.end) for event in find_events(clip)]


def make_night(scene: Path, path: Path, seed: int) -> Spans:
    truth = json.loads(_use_tool("visits.py", "make", scene, path, "--seed", seed))
    return [(event["start"], event["end"]) for event in truth["events"]]


def darken_people(path: Path) -> Path:
    source = DATA / "video/normal_static_people.mp4"
    _use_tool("score.py", "night", source, path, "--lamps", 0, "--gain", 0.005, "--frames", 2000)
    return path


def score(truth: Sequence[Span], found: Spans, folder: Path) -> dict[str, float]:
    files = folder / "truth.json", folder / "found.json"
    for file, spans in zip(files, (truth, found), strict=True):
        file.write_text(json.dumps({"events": [{"start": a, "end": b} for a, b in spans]}))
    return {"events": len(found), **json.loads(_use_tool("visits.py", "score", *files))}


def _print_scores(folder: Path) -> None:
    nights = [folder / f"night{seed}.mp4" for seed in range(len(SCENES))]
    labels = json.loads((DATA / "visits/labels.json").read_text())
    cases: dict[str, list[tuple[Path, Sequence[Span]]]] = {
        f"{len(labels)} real clips": [
            (DATA / "visits" / name, [(event["start"], event["end"]) for event in truth["events"]])
            for name, truth in labels.items()
        ],
        f"{len(nights)} made-up nights": [
            (path, make_night(DATA / scene, path, seed))
            for seed, (scene, path) in enumerate(zip(SCENES, nights, strict=True), 100)
        ],
        "people, darkened": [(darken_people(folder / "people.mp4"), PEOPLE)],
        "infrared": [(INFRARED, DISTANT)],
    }
    finders: dict[str, Callable[[Path], Spans]] = {"rope-stream": ask_ours, "DVR-Scan": ask_peer}
    keys, rows = ("visits", "found", "events", "false", "idle_s"), []
    for name, clips in cases.items():
        for finder, find in finders.items():
            scores = [score(truth, find(clip), folder) for clip, truth in clips]
            rows.append([name, finder, *(sum(own[key] for own in scores) for key in keys)])
    print_table(["clips", "by", "visits", "found", "events", "false events", "idle s"], rows)


def _print_costs(folder: Path) -> None:
    looped = folder / "long.mkv"
    subprocess.run([*FFMPEG, "-stream_loop", "9", "-i", INFRARED, "-c", "copy", looped], check=True)
    ours = [*OURS, "events", "--quiet", "--chunk", "0"]
    commands = {
        "decoding with PyAV": [sys.executable, "-c", DECODE, str(INFRARED)],
        "decoding with FFmpeg": [*FFMPEG, "-i", str(INFRARED), "-f", "null", "-"],
        "rope-stream": [*ours, str(INFRARED)],
    }
    costs = np.array([[*map(measure_command, commands.values())] for _ in range(ROUNDS)])
    _, peaks, seconds = costs.T
    rows = [
        (name, np.median(own), np.median(own / seconds[0]), round(peak.max()))
        for name, own, peak in zip(commands, seconds, peaks, strict=True)
    ]
    once = {
        "the same, ten times as long": [*ours, str(looped)],
        "DVR-Scan": _peer_command(INFRARED),
    }
    for name, command in once.items():
        cost = measure_command(command)
        rows.append((name, cost.cpu_s, cost.cpu_s / np.median(seconds[0]), round(cost.peak_mb)))
    print_table(["the infrared clip", "CPU s", "times decoding", "peak MB"], rows)


def _print_growth(folder: Path) -> None:
    """On cards of one clip over and over, which has a visit in it."""
    rows = []
    for count in CARD_SIZES:
        (card := folder / f"card{count}").mkdir()
        for number in range(count):
            began = datetime(2026, 1, 31) + timedelta(seconds=CARD_CLIP_S * number)
            shutil.copy(CARD_CLIP, card / f"{began:%Y%m%d_%H%M%S}.mp4")
        cost = measure_command([*OURS, "events", "--quiet", "--jobs", "1", str(card)])
        rows.append((count, 1000 * cost.cpu_s / count, round(cost.peak_mb)))
    print_table(["clips on a card", "CPU ms a clip", "peak MB"], rows)


def time_events(folder: Path) -> None:
    if not INFRARED.exists():
        sys.exit("This needs the evaluation data in ../shared.")
    _print_costs(folder)  # First: on Linux a child's peak memory starts from its parent's.
    _print_growth(folder)
    _print_scores(folder)
