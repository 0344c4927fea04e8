"""Enhancing a whole file: decoding, enhancing, encoding and writing all overlap."""

import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from typing import Any, TypeVar

import av

from rope_stream.enhancer import Enhancer
from rope_stream.errors import SettingsError
from rope_stream.journal import Journal
from rope_stream.media import stills
from rope_stream.media.clip import PIPE, Clip, Item
from rope_stream.media.compare import Comparison
from rope_stream.media.containers import choose_container, name_output
from rope_stream.media.destination import Destination, check_destination
from rope_stream.media.paths import is_folder
from rope_stream.media.reader import open_clip
from rope_stream.media.sequence import find_sequence, open_sequence
from rope_stream.media.writer import Writer
from rope_stream.rope.levels import Array
from rope_stream.settings import Settings
from rope_stream.sizes import check_exact_analysis_fits
from rope_stream.stages import Stages
from rope_stream.summary import Summary

Frame = TypeVar("Frame", av.VideoFrame, Array)
Name = str | os.PathLike[str]
Progress = Callable[[int, int | None], None]


def enhance_video(
    input: Name | Sequence[Name],
    output: Name | None = None,
    *,
    on_progress: Progress | None = None,
    on_notice: Callable[[str], None] | None = None,
    config: Name | None = None,
    **options: Any,
) -> Summary:
    """Enhance a video, a still, or a sequence of stills. Other keywords are option names.

    `output` is a file, a folder, or "-"; by default it is NAME.enhanced.EXT beside the input.
    `on_progress` gets the frames done and an estimate of the total, or None. Both callbacks may
    be called from other threads. Ctrl-C keeps what was done as NAME.partial.EXT.
    """
    settings = Settings.load(config, **options)
    names = [input] if isinstance(input, str | os.PathLike) else list(input)
    run = _Run([os.fspath(name) for name in names], settings, Journal(on_notice), on_progress)
    return run.enhance(None if output is None else os.fspath(output))


class _Run:
    def __init__(
        self, inputs: list[str], settings: Settings, journal: Journal, on_progress: Progress | None
    ) -> None:
        self._on_progress: Progress = on_progress or (lambda done, total: None)
        self._started = time.perf_counter()
        self._inputs, self._settings, self._journal = inputs, settings, journal
        self._sequence = find_sequence(inputs)
        self._stages = Stages()
        self._is_exact = settings.analysis == "exact" and settings.strength > 0

    def enhance(self, output: str | None) -> Summary:
        source = self._inputs[0]
        if output is None and source == PIPE:
            output = PIPE
        is_named = output is not None and (output == PIPE or not is_folder(output))
        with self._stages:
            if not self._sequence and stills.is_still(source):
                if not is_named:
                    output = name_output(source, output, stills.suffix_for(source))
                if output and stills.is_still_name(output):
                    return self._enhance_still(source, output)
                self._sequence = [source]
            if output and is_named:
                self._check(output)
            clip = self._stages.call(self._open)
            with ExitStack() as until_started:
                until_started.callback(clip.close)
                if self._is_exact:
                    check_exact_analysis_fits(clip.first.height, clip.first.width)
                if not (output and is_named):
                    suffix = choose_container(clip, self._settings.codec)
                    output = name_output(clip.name, output, suffix)
                    self._check(output)
                return self._enhance_clip(clip, output, until_started)

    def _check(self, output: str) -> None:
        inputs = self._sequence or self._inputs
        check_destination(output, inputs, overwrite=self._settings.overwrite)

    def _open(self) -> Clip:
        if self._sequence:
            return open_sequence(self._inputs[0], self._sequence, self._settings, self._journal)
        return open_clip(self._inputs[0], self._settings, self._journal)

    def _enhance_still(self, source: str, output: str) -> Summary:
        self._check(output)
        if self._settings.start:
            raise SettingsError(f"{source} is a still, so it has no later part. Leave out --start.")
        enhancer = Enhancer(**asdict(self._settings))

        def encode() -> tuple[bytes, tuple[int, ...]]:
            still = stills.read_still(source, self._journal, for_exact=self._is_exact)
            pixels = _process(enhancer, still.pixels, self._journal)
            if self._settings.compare:
                pixels = stills.side_by_side(still.pixels, pixels)
            data = stills.encode_still(replace(still, pixels=pixels), output, self._journal)
            return data, pixels.shape

        with Destination(output, overwrite=self._settings.overwrite) as destination:
            data, (height, width, *_) = self._stages.call(encode)
            destination.write(data)
            destination.publish()
        self._on_progress(1, 1)
        return self._summarise(
            output, enhancer, 1, width, height, stills.format_for(output).lower()
        )

    def _enhance_clip(self, clip: Clip, output: str, until_started: ExitStack) -> Summary:
        settings, stages = self._settings, self._stages
        enhancer = Enhancer(**asdict(settings))
        comparison = Comparison(clip) if settings.compare else None
        with Destination(output, overwrite=settings.overwrite) as destination:
            shown = comparison.clip if comparison else clip
            writer = Writer(shown, destination, settings, self._journal)
            with stages.deferring_interrupts():
                with closing(writer):
                    # From here the reading thread closes the clip, as it may outlive this call.
                    until_started.pop_all()
                    decoded = stages.start(_read(clip))
                    self._on_progress(0, clip.expected_frames)
                    enhanced = stages.start(_enhance(decoded, enhancer, comparison, self._journal))
                    for packet in stages.start(writer.encode(enhanced), flushes=True):
                        writer.write(packet)
                        self._on_progress(writer.frames, clip.expected_frames)
                if stages.interrupted:
                    kept = destination.keep_as_partial() if writer.frames else None
                    raise KeyboardInterrupt(
                        f"Kept {writer.frames} frames as {kept}." if kept else ""
                    )
                destination.publish()
        return self._summarise(output, enhancer, writer.frames, *writer.size, writer.codec)

    def _summarise(
        self, output: str, enhancer: Enhancer, frames: int, width: int, height: int, codec: str
    ) -> Summary:
        return Summary(
            input=self._inputs[0],
            output=output,
            frames=frames,
            width=width,
            height=height,
            codec=codec,
            backend=enhancer.backend,
            elapsed_s=time.perf_counter() - self._started,
            notices=self._journal.notices,
            damage=self._journal.damage,
        )


def _read(clip: Clip) -> Generator[Item, None, None]:
    with closing(clip):
        yield from clip.items


def _process(enhancer: Enhancer, frame: Frame, journal: Journal) -> Frame:
    before, result = enhancer.backend, enhancer.process(frame)
    if enhancer.backend != before:
        journal.notice(f"Back end: now {enhancer.backend} ({enhancer.backend_reason}).")
    return result


def _enhance(
    items: Iterable[Item], enhancer: Enhancer, comparison: Comparison | None, journal: Journal
) -> Iterator[Item]:
    def enhance(frame: av.VideoFrame) -> av.VideoFrame:
        result = _process(enhancer, frame, journal)
        return comparison.join(frame, result) if comparison else result

    for item in items:
        yield item._replace(frame=item.frame and enhance(item.frame))
