"""Measure picture quality.

With no folder, or the evaluation folder itself, it prints the scores of docs/quality.md. With other
folders it prints the paper's Table 1 for photographs, and a comparison with other tools for clips.
`--check` runs the tests of real footage that are too slow for CI.
"""

import argparse
import os
import sys
from pathlib import Path

import av

from environment import ROOT, run
from measuring.clips import evaluate_clips
from measuring.photographs import evaluate_photographs
from measuring.scoring import SCORER
from measuring.targets import SECTIONS, print_scores
from rope_stream import RopeStreamError
from rope_stream.media.common.opening import find_video, open_container
from rope_stream.media.stills.reader import is_still_name


def _is_clip(path: Path) -> bool:
    try:
        with open_container(str(path)) as container:
            find_video(container, str(path))
    except RopeStreamError as reason:
        print(f"Left out: {reason}", file=sys.stderr)
        return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser("scripts/evaluate", description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, metavar="FOLDER", help="folders or files")
    parser.add_argument("--only", choices=SECTIONS, help="print one part of the scores")
    parser.add_argument("--check", action="store_true", help="hold the scores to their bounds")
    parser.add_argument("--analysis", choices=["exact", "fast"], default="exact", help="for photos")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="processes")
    parser.add_argument("--frames", type=int, default=100, help="taken from each clip")
    parser.add_argument(
        "--sheets",
        type=Path,
        default=Path("contact-sheets"),
        metavar="FOLDER",
        help="earlier sheets there are replaced",
    )
    arguments = parser.parse_args()
    if arguments.check:
        run(sys.executable, str(ROOT / "scripts/test"), "--evaluation", "-m", "evaluation")
    shared = (arguments.paths or [ROOT.parent / "shared"])[0]
    if (shared / SCORER).exists():
        print_scores(
            shared, [arguments.only] if arguments.only else SECTIONS, max(arguments.jobs, 1)
        )
        return
    if not arguments.paths:
        sys.exit(f"{shared} has no {SCORER}. Name a folder of photographs or clips.")
    files = [f for p in arguments.paths for f in (sorted(p.iterdir()) if p.is_dir() else [p])]
    photographs = [file for file in files if is_still_name(file.name)]
    clips = [file for file in files if not is_still_name(file.name) and _is_clip(file)]
    if not (photographs or clips):
        sys.exit("There are no photographs or clips there. Name a folder that holds some.")
    try:
        if photographs:
            evaluate_photographs(photographs, arguments.analysis, max(arguments.jobs, 1))
        if clips:
            evaluate_clips(clips, max(arguments.frames, 1), arguments.sheets)
    except (RopeStreamError, av.FFmpegError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
