"""Check and measure the GPU back end in under nine minutes, on a machine with no network."""

import argparse
import sys
from pathlib import Path

from environment import ROOT
from measuring.gpu.kit import list_clips, pack
from measuring.gpu.schedule import STEPS, run_steps


def main() -> None:
    parser = argparse.ArgumentParser("scripts/gpu", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    packing = commands.add_parser("pack", help="gather the wheels and clips to take along")
    packing.add_argument("clips", nargs="+", type=Path, metavar="CLIP", help="a fixed camera first")
    packing.add_argument("--python", default="3.12", help="the GPU machine's version")
    running = commands.add_parser("run", help="run every step, and print a table of the results")
    running.add_argument("clips", nargs="*", type=Path, metavar="CLIP", help="else those packed")
    running.add_argument("--out", type=Path, default=ROOT / "gpu-results", help="for the logs")
    running.add_argument("--only", nargs="+", choices=STEPS, help="these steps")
    running.add_argument("--emulated", action="store_true", help="rehearse with g++ and no GPU")
    for command in (packing, running):
        command.add_argument("--kit", type=Path, default=ROOT / "gpu-kit", help="what is packed")
    arguments = parser.parse_args()
    clips = [clip.absolute() for clip in arguments.clips or list_clips(arguments.kit)]
    if not clips:
        sys.exit(f"{arguments.kit} has no clips. Run scripts/gpu pack CLIP first, or name a clip.")
    if missing := [clip for clip in clips if not clip.is_file()]:
        sys.exit(f"{missing[0]} is not a file. Name a dark video.")
    try:
        if arguments.command == "pack":
            pack(clips, arguments.kit, arguments.python)
            return
        names = [name for name in STEPS if name in (arguments.only or STEPS)]
        is_sound = run_steps(names, clips, arguments.kit, arguments.out, arguments.emulated)
    except OSError as error:
        sys.exit(f"Cannot use {error.filename}: {error.strerror}. Name another folder.")
    sys.exit(0 if is_sound else 1)


if __name__ == "__main__":
    main()
