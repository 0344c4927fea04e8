"""The demo: a generated night clip, before and after."""

from fractions import Fraction
from pathlib import Path

from rope_stream.core.run_log import RunLog
from rope_stream.demo.scenes import RATE, SHOT_FRAMES, night_frames
from rope_stream.image.levels import Array
from rope_stream.media.frames.converter import Converter
from rope_stream.media.frames.formats import Layout
from rope_stream.media.read.reader import open_clip
from rope_stream.media.read.sequence import clip_of_images
from rope_stream.media.stills.reader import Still
from rope_stream.media.stills.writer import encode_still
from rope_stream.media.write.destination import Destination, check_destination, write_failure
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.files import enhance_file
from rope_stream.settings.groups import ReadOptions, WriteOptions
from rope_stream.settings.schema import Settings

NAMES = ("before.mp4", "after.mp4", "compare.mp4", "compare.png")
CAMERA = WriteOptions(crf=10)


def make_demo(folder: Path, *, overwrite: bool) -> list[Path]:
    paths = [folder / name for name in NAMES]
    for path in paths:
        check_destination(str(path), [], overwrite=overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_failure(str(folder), error) from None
    before, after, comparison, picture = map(str, paths)
    film_night(before, overwrite=overwrite)
    enhance_file([before], after, Settings(overwrite=overwrite), RunLog())
    enhance_file([before], comparison, Settings(compare=True, overwrite=overwrite), RunLog())
    with Destination(picture, overwrite=overwrite) as destination:
        destination.write(encode_still(Still(_snapshot(comparison)), picture, RunLog()))
        destination.publish()
    return paths


def film_night(name: str, *, overwrite: bool) -> None:
    clip = clip_of_images("demo", enumerate(night_frames()), Fraction(RATE), RunLog())
    assert clip
    with Destination(name, overwrite=overwrite) as destination:
        writer = Writer(clip, destination, CAMERA, RunLog())
        for item in clip.items:
            writer.add(item)
        writer.finish()
        destination.publish()


def _snapshot(video: str) -> Array:
    with open_clip(video, ReadOptions(start=SHOT_FRAMES / RATE / 2)) as clip:
        return (
            Converter().convert(clip.first, Layout.of(clip.first).in_format("rgb24")).to_ndarray()
        )
