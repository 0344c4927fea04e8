"""report.html: what was done to a recording, for a reader who knows nothing of video."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from rope_stream.core.pages import render_page
from rope_stream.core.run_log import format_time
from rope_stream.engine.processor import find_history_length
from rope_stream.media.card.dates import TimeSource
from rope_stream.media.card.videos import Video
from rope_stream.settings.groups import PictureOptions
from rope_stream.settings.presets import PRESETS
from rope_stream.settings.schema import Settings, output_options

ROPE = (
    'Wu, Sun, Kimura and Kashino, "Reflectance-Oriented Probabilistic Equalization for Image '
    'Enhancement", ICASSP 2021.'
)
FLOW = (
    'Kroeger, Timofte, Dai and Van Gool, "Fast Optical Flow Using Dense Inverse Search", ECCV 2016.'
)
KALMAN = (
    'Kalman, "A New Approach to Linear Filtering and Prediction Problems", Journal of Basic '
    "Engineering, 1960."
)
PYRAMID = (
    'Burt and Adelson, "The Laplacian Pyramid as a Compact Image Code", IEEE Transactions on '
    "Communications, 1983."
)
BILATERAL_GRID = (
    'Chen, Paris and Durand, "Real-Time Edge-Aware Image Processing with the Bilateral Grid", '
    "ACM Transactions on Graphics, 2007."
)
GREY_WORLD = (
    'Buchsbaum, "A Spatial Processor Model for Object Colour Perception", Journal of the Franklin '
    "Institute, 1980."
)
OWN = "No published reference: docs/method.md in rope-stream's source describes it."
FFMPEG = "FFmpeg, in the version given below."


class Origin(NamedTuple):
    """One of the files that the part is from."""

    source: dict[str, Any]
    """Its item in the JSON report's `sources`."""
    video: Video
    is_copied_whole: bool


class Account(NamedTuple):
    entry: dict[str, Any]
    """The file's entry in the JSON report."""
    settings: Settings
    length_s: float
    choice: str
    """How the stills' moment was chosen."""
    origins: list[Origin]


def _list_steps(settings: Settings) -> Iterator[tuple[str, str]]:
    """Those that these settings turn on, each with its reference."""
    has_look, denoises = bool(PRESETS[settings.preset].look), settings.denoise != "off"
    yield "The recording is unpacked into single frames.", FFMPEG
    if settings.crop:
        yield f"Each frame is cut to the region {settings.crop} (left, top, width, height).", OWN
    if denoises:
        yield "The movement from one frame to the next is measured.", FLOW
        yield "Each frame is averaged with earlier ones, where they show the same thing.", KALMAN
        yield "Fine patterns that are no stronger than the camera's noise are smoothed.", PYRAMID
        yield "Stripes, and the faint steps that compression leaves, are smoothed.", OWN
    if has_look and denoises and settings.strength:
        yield "Dark rings that compression leaves beside lights are filled in.", OWN
    if has_look:
        yield "Colour is faded or corrected where it is probably an error of the camera.", OWN
    if settings.white_balance == "auto":
        yield "Most of the lamps' colour is taken out.", GREY_WORLD
    if settings.strength or settings.brightness:
        yield "Dark parts are made brighter, by a curve that is found from the picture.", ROPE
    if has_look and settings.strength and settings.local:
        yield "Each part is brightened according to the light that falls on it.", BILATERAL_GRID
        yield "Small differences of brightness are strengthened.", OWN
    if has_look or settings.smoothing:
        yield "The curve is limited or steadied over time, against grain and flicker.", OWN
    yield "The frames are packed into the enhanced clip, which can lose fine detail.", FFMPEG


def _list_cautions(picture: PictureOptions) -> list[str]:
    mixing = "No earlier frames are mixed into a frame, since denoising was off."
    if picture.denoise != "off":
        mixing = (
            "Earlier frames are mixed into each frame, to lower its noise. So an enhanced frame "
            "does not show one instant alone."
        )
    if seconds := find_history_length(picture).seconds:
        mixing += f" Up to {seconds:.0f} seconds before a frame have a bearing on how it looks."
    return [
        mixing,
        "Faint detail can be removed along with the noise. That something cannot be seen in the "
        "enhanced picture does not show that it was not there.",
        "Nothing is generated. No trained model is used, and every pixel is computed from the "
        "recording's own pixels.",
        "Brightness and colour are changed, and flaws of the camera can become visible. Check "
        "anything that matters against the original.",
        "This report is not signed. It says nothing of what happened to the source before it was "
        "read, or of who or what it shows.",
    ]


def _describe_time(video: Video, time_s: float) -> str:
    local, source = video.time_at(time_s), video.time_source
    utc = f"{local.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    time = f"{local:%Y-%m-%d %H:%M:%S} {local:%Z}, which is {utc}" if local.utcoffset() else utc
    zone = (
        " If the name gives no zone, this computer's is assumed."
        if source == TimeSource.NAME
        else ""
    )
    return f"{time}: {source.explanation}.{zone}"


def _describe_times(account: Account) -> dict[str, object]:
    entry, start_s = account.entry, account.settings.start
    end = f" to {format_time(start_s + account.length_s)}" if account.length_s else " on"
    where = "the source" if len(account.origins) == 1 else "the sources, played one after another"
    rows: dict[str, object] = {
        "Part": f"from {format_time(start_s)}{end} in {where}, {entry['frames_out']} frames",
        "Stills": f"at {format_time(entry['stills']['time'])} in {where}: {account.choice}",
        "Time of day": f"at its start, {_describe_time(account.origins[0].video, start_s)}",
    }
    return rows | {"Made": f"{datetime.fromisoformat(entry['made']):%Y-%m-%d %H:%M:%S} UTC"}


def _list_files(account: Account) -> dict[str, str]:
    entry, originals = account.entry, {}
    for source, _, is_whole in account.origins:
        kind = (
            "A copy of the whole source."
            if is_whole
            else "The source's own compressed data, untouched. Its frames were checked against the "
            "source's."
        )
        offset = f"Its first frame of the part is at {format_time(source['original']['offset'])}."
        originals[source["original"]["path"]] = f"{kind} {offset}"
    return originals | {
        entry["output"]["path"]: "The enhanced clip.",
        entry["stills"]["before"]["path"]: "One frame as it was recorded, stored without loss.",
        entry["stills"]["after"]["path"]: "The same frame enhanced, stored without loss.",
        "report.json": "These facts for programs, with each frame's brightness curve.",
        "SHA256SUMS": "A fingerprint of each file. The command sha256sum -c SHA256SUMS tells "
        "whether any has changed.",
    }


def write_account(account: Account) -> str:
    options = [
        f"{name} {'on' if value is True else value}"
        for name, value in output_options(account.settings).items()
        if value is not None and value is not False
    ]
    return render_page(
        "evidence.html",
        entry=account.entry,
        sources=[(own.source, _describe_time(own.video, 0)) for own in account.origins],
        times=_describe_times(account),
        cautions=_list_cautions(account.settings.for_picture),
        files=_list_files(account),
        steps=_list_steps(account.settings),
        command=re.split(r"(?<= )(--?[a-z-]+)", account.entry["command"]),
        options=options,
    )
