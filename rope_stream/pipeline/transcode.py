"""One input to one output: decoding, enhancing, encoding and writing all overlap."""

import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rope_stream.core.errors import OutputError, SettingsError
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.size_limits import check_exact_analysis_fits
from rope_stream.core.summary import Summary
from rope_stream.core.threads import Stages
from rope_stream.image.levels import Curve
from rope_stream.media.capture.feeds import find_feed
from rope_stream.media.capture.pacing import (
    RECORDING_LAG,
    UNLIMITED_LAG,
    Arrival,
    as_received,
)
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.clip import PIPE, Clip
from rope_stream.media.common.paths import is_special
from rope_stream.media.frames.compare import Comparison
from rope_stream.media.read.reader import open_clip
from rope_stream.media.read.sequence import find_sequence, is_pattern, open_sequence
from rope_stream.media.stills.reader import Still, is_still, is_still_name, suffix_for
from rope_stream.media.stills.writer import describe_encoder
from rope_stream.media.write.containers import (
    check_shareable,
    choose_container,
    container_for,
    is_media_name,
    name_output,
)
from rope_stream.media.write.destination import (
    Destination,
    Output,
    OutputKind,
    check_destination,
    check_folder_of,
    make_folder,
)
from rope_stream.media.write.network import StreamServer
from rope_stream.media.write.writer import Writer
from rope_stream.pipeline.chunks.planning import choose_length_s, note_one_piece
from rope_stream.pipeline.chunks.run import ChunkedRun, ChunkMaker, gather_findings
from rope_stream.pipeline.chunks.store import Findings
from rope_stream.pipeline.enhancer import (
    Enhancer,
    decodes_on_gpu,
    enhancer_beside_encoder,
    unchanged_frames,
)
from rope_stream.pipeline.frame_loop import Enhanced, FrameLoop
from rope_stream.pipeline.idle_options import note_idle_options, note_one_job
from rope_stream.pipeline.lead_in import find_lead_in_s, read_lead_in
from rope_stream.pipeline.live.restream import Sender, restream
from rope_stream.pipeline.live.runner import DropCounter, for_real_time, warm_up
from rope_stream.pipeline.size_limit import check_size, check_writing, plan_size
from rope_stream.pipeline.stills import (
    encode_within,
    enhance_frame,
    enhance_still,
    read_part_of_still,
)
from rope_stream.settings.schema import Settings


def _size_and_date(files: list[str]) -> tuple[int | None, int | None]:
    """Their total size, and the latest of their modification times."""
    try:
        found = [Path(file).stat() for file in files]
    except (OSError, ValueError):  # Opening the file will say what is wrong.
        found = []
    if not found:
        return None, None
    return sum(status.st_size for status in found), max(status.st_mtime_ns for status in found)


class Transcode:
    def __init__(
        self,
        inputs: list[str],
        output: str | None,
        settings: Settings,
        run_log: RunLog,
        on_progress: Progress | None,
        chunk_maker: ChunkMaker | None = None,
    ) -> None:
        self._chunk_maker = chunk_maker
        self._on_progress: Progress = on_progress or (lambda done, total: None)
        self._started = time.perf_counter()
        self._settings, self._run_log = settings, run_log
        self._feed = find_feed(inputs[0], settings) if len(inputs) == 1 else None
        self._sequence = [] if self._feed else find_sequence(inputs, output, run_log)
        self.name = self._feed.name if self._feed else inputs[0]
        self.output = Output.parse(output, self.name)
        is_stream = self._feed or self.name == PIPE or is_special(self.name)
        self.files = self._sequence or ([] if is_stream else [self.name])
        self._check_options()
        self._input_bytes, self._modified_ns = _size_and_date(self.files)
        self.on_curve: Callable[[Curve], None] = lambda curve: None
        self.on_frame: Callable[[Enhanced, Clip], None] | None = None
        """Not called for a still, nor for a file that is done in chunks."""
        self.relabel: Callable[[Clip], Clip] = lambda clip: clip
        """Changes the tags and the other tracks of a video in one piece."""
        self.aim = 1.0
        """The share of `max_size` to plan for."""
        self.encoder: dict[str, Any] = {}
        self._drops = DropCounter(run_log)
        self._stages = Stages()
        self._is_still = False
        self._is_exact = settings.analysis == "exact" and settings.strength > 0

    def plan(self) -> str:
        """The name that the result would get. It raises what `enhance` would before any work."""
        if self.output.kind == OutputKind.ADDRESS:
            return StreamServer(self.output.text, self._settings).name
        if named := self._name_if_known():
            self._check(named)
        if named and self._is_still:
            read_part_of_still(self.name, self._settings, self._run_log, is_exact=self._is_exact)
        else:
            with closing(self._open()) as clip:
                named = named or self._name_output(clip)
                if not is_still_name(named):
                    check_writing(clip, named, self._settings)
        if self.output.kind in (OutputKind.FILE, OutputKind.BESIDE_INPUT):
            check_folder_of(named)
        return named

    def enhance(self) -> Summary:
        if self.output.kind == OutputKind.ADDRESS:
            return self._restream(StreamServer(self.output.text, self._settings))
        with self._stages:
            if named := self._name_if_known():
                self._check(named)
            is_frame = bool(named and is_still_name(named)) and not self._is_still
            note_idle_options(
                self._settings, self._run_log, is_still=self._is_still, is_frame=is_frame
            )
            if is_frame:
                self._settings = replace(self._settings, frames=1, duration=None, bitrate=None)
            if named and self._is_still:
                note_one_job(self._settings, self._run_log)
                still = (self.name, self._settings, self._run_log)
                return self._write_still(
                    partial(enhance_still, *still, is_exact=self._is_exact), named
                )
            clip = self._stages.call(self._open)
            with ExitStack() as until_started:
                until_started.callback(clip.close)
                if clip.is_live:
                    self._settings = for_real_time(self._settings, self._run_log)
                elif self._is_exact:
                    check_exact_analysis_fits(clip.first.height, clip.first.width)
                output = named or self._name_output(clip)
                if not is_frame and (summary := self._enhance_in_chunks(clip, output)):
                    return summary
                note_one_job(self._settings, self._run_log)
                if is_frame:
                    return self._enhance_frame(clip, output, until_started)
                return self._enhance_clip(clip, output, until_started)

    def _check_options(self) -> None:
        settings, output = self._settings, self.output
        if settings.max_size and (output.is_stream or not self.files):
            raise SettingsError("--max-size needs a file as input and as output. Name both.")
        if settings.share and output.is_stream:
            raise SettingsError("--share writes a file. Name one with -o.")
        if settings.format and output.kind != OutputKind.PIPE:
            self._run_log.no_effect("format", "without -o -. A file's format follows its name")

    def _name_if_known(self) -> str | None:
        """None if the name must wait for the choice of a container."""
        named = self.output.text if self.output.kind in (OutputKind.FILE, OutputKind.PIPE) else None
        if not (self._sequence or self._feed) and is_still(self.name):
            suffix = ".jpg" if self._settings.share else suffix_for(self.name)
            named = named or name_output(self.name, self.output.folder, suffix)
            self._is_still = is_still_name(named)
            self._sequence = [] if self._is_still else [self.name]
            if not (named == PIPE or is_media_name(named)):
                raise OutputError(f"Cannot write a still as {named}. End the name in .png or .jpg.")
        elif named and is_still_name(named):
            self._check_one_frame(named)
        return named

    def _check_one_frame(self, output: str) -> None:
        if self._sequence or is_pattern(output):
            raise OutputError(
                f"{output} can hold one frame of a video, and no sequence. End the name in .mp4, "
                "or choose a frame with --start and a plain name."
            )

    def _name_output(self, clip: Clip) -> str:
        suffix = choose_container(clip, self._settings)
        output = name_output(
            self._feed.stem if self._feed else clip.name, self.output.folder, suffix
        )
        self._check(output)
        return output

    def _check(self, output: str) -> None:
        if self._settings.share:
            check_shareable(output, self._settings)
        inputs = self._sequence or [self.name]
        check_destination(output, inputs, overwrite=self._settings.overwrite)

    def _make_output_folder(self) -> None:
        if self.output.folder:
            make_folder(self.output.folder)

    def _destination(self, output: str) -> Destination:
        self._make_output_folder()
        return Destination(output, self.files, overwrite=self._settings.overwrite)

    def _open(self) -> Clip:
        settings, run_log = self._settings, self._run_log
        if self._sequence:
            return open_sequence(self.name, self._sequence, settings, run_log)
        if self._feed:
            warm_up(settings)
        return open_clip(
            self._feed or self.name,
            settings,
            run_log,
            Reception(max_decode_lag_s=RECORDING_LAG.max_decode_lag_s),
            on_gpu=not self.on_frame and decodes_on_gpu(settings, run_log),
        )

    def _reopen(self, settings: Settings) -> Clip:
        """For frames that are not written, so what is wrong with them is not reported."""
        if self._sequence:
            return open_sequence(self.name, self._sequence, settings, RunLog())
        return open_clip(self.name, settings, RunLog())

    def _restream(self, sink: StreamServer) -> Summary:
        if self._sequence:
            raise SettingsError("Stills cannot be sent as a stream. Make a video of them first.")
        sender = Sender(sink, self._settings, self._run_log, self._drops)
        restream(
            self._feed or self.name,
            sender,
            self._settings,
            self._run_log,
            self._drops,
            self._on_progress,
        )
        enhancer = Enhancer.from_settings(self._settings)
        return self._summarise(sink.name, enhancer, sender.frames, *sender.size, sender.codec)

    def _enhance_frame(self, clip: Clip, output: str, until_started: ExitStack) -> Summary:
        def enhance() -> tuple[Enhancer, Still]:
            until_started.pop_all()
            arrivals = self._stages.start(self._read(clip))
            return enhance_frame(clip, arrivals, self._settings, self._run_log)

        return replace(self._write_still(enhance, output), input_bytes=None)

    def _write_still(self, enhance: Callable[[], tuple[Enhancer, Still]], output: str) -> Summary:
        with self._destination(output) as destination:
            enhancer, still = self._stages.call(enhance)
            self.on_curve(enhancer.curve)
            encode = partial(encode_within, still, output, self._settings.max_size, self._run_log)
            still, data = self._stages.call(encode)
            destination.write(data)
            destination.publish(self._modified_ns)
        self._on_progress(1, 1)
        self.encoder, (height, width, *_) = describe_encoder(output), still.pixels.shape
        unchanged_frames(enhancer).explain(self._run_log)
        return self._summarise(output, enhancer, 1, width, height, self.encoder["name"])

    def _enhance_in_chunks(self, clip: Clip, output: str) -> Summary | None:
        """None if it is to run in one piece."""
        settings, run_log = self._settings, self._run_log
        if not (self._chunk_maker and (length_s := choose_length_s(clip, settings))):
            return None
        if settings.max_size:
            note_one_piece("--max-size needs one encoder for the whole file", run_log)
            return None
        if self.files != [self.name] or self._sequence:
            note_one_piece("Only a video file can be split into chunks", run_log)
            return None
        if (
            self.output.is_stream
            or container_for(output, clip, settings).video == "wrapped_avframe"
        ):
            note_one_piece("Chunks cannot be joined into a pipe or a Y4M file", run_log)
            return None
        self._make_output_folder()
        run = ChunkedRun(clip, output, settings, run_log, self._on_progress)
        if not (joined := run.run(self._chunk_maker, length_s, self._modified_ns)):
            return None
        if settings.decoder != "cpu":
            run_log.no_effect("decoder", "on chunks, which the CPU decodes. Use --chunk 0")
        writer, first = joined.writer, joined.findings[0]
        self.encoder = writer.describe_encoder()
        gather_findings(joined.findings, run_log, self.on_curve).explain(run_log)
        summary = self._summarise(output, first, writer.frames, *writer.size, writer.codec, clip)
        return replace(summary, reused_frames=joined.reused_frames)

    def _enhance_clip(self, clip: Clip, output: str, until_started: ExitStack) -> Summary:
        settings, stages = self._settings, self._stages
        enhancer = enhancer_beside_encoder(settings, is_file=bool(self.files))
        comparison = Comparison(clip) if settings.compare else None
        shown, budget = self.relabel(comparison.clip if comparison else clip), None
        if settings.max_size:
            plan = partial(plan_size, shown, output, settings, self.aim, self._reopen)
            shown, budget = stages.call(plan)
        with self._destination(output) as destination:
            writer = Writer(
                shown, destination, settings, self._run_log, is_live=clip.is_live, budget=budget
            )
            self.encoder = writer.describe_encoder()
            with stages.deferring_interrupts():
                # From here the reading thread closes the clip, as it may outlive this call.
                until_started.pop_all()
                transcode = partial(self._transcode, clip, enhancer, comparison, writer)
                # FFmpeg ignores signals while it waits on a stalled pipe.
                if self.output.is_stream:
                    stages.call_until_flushed(transcode)
                else:
                    transcode()
                self._conclude(clip, destination, writer.frames)
        if budget and budget.scale < 1:
            self._run_log.notice("To fit --max-size, the picture is {}x{}.".format(*writer.size))
        unchanged_frames(enhancer).explain(self._run_log)
        return self._summarise(output, enhancer, writer.frames, *writer.size, writer.codec, clip)

    def _transcode(
        self, clip: Clip, enhancer: Enhancer, comparison: Comparison | None, writer: Writer
    ) -> None:
        loop = FrameLoop(
            enhancer,
            clip,
            self._settings,
            self._run_log,
            comparison,
            on_frame=partial(self._note_frame, clip),
            pace=RECORDING_LAG if clip.is_real_time else UNLIMITED_LAG,
            on_drop=self._drops.add,
        )
        with closing(writer):
            decoded = self._stages.start(self._read(clip))
            self._on_progress(0, clip.expected_frames)
            # What comes through a pipe may be live, and must not be held back.
            run = loop.run_file if self.files else loop.run
            enhanced = self._stages.start(item for item, _ in run(decoded))
            for packet in self._stages.start(writer.encode(enhanced), flushes=True):
                writer.write(packet)
                self._on_progress(writer.frames, clip.expected_frames)

    def _note_frame(self, clip: Clip, enhanced: Enhanced) -> None:
        self.on_curve(enhanced.curve)
        if self.on_frame:
            self.on_frame(enhanced, clip)

    def _read(self, clip: Clip) -> Generator[Arrival, None, None]:
        with closing(clip):
            if self.files:
                length_s = find_lead_in_s(self._settings, clip)
                yield from read_lead_in(self._reopen, self._settings, length_s)
            yield from as_received(clip)

    def _conclude(self, clip: Clip, destination: Destination, frames: int) -> None:
        self._drops.count += clip.skipped
        if clip.is_live and clip.receiver and (ending := clip.receiver.ending):
            self._run_log.notice(f"Lost {clip.name}: {ending}. `rope-stream record` reconnects.")
        # Ctrl-C is the normal end of a live source, so its file counts as complete.
        if self._stages.interrupted and not (clip.is_live and frames):
            kept = destination.keep_as_partial() if frames else None
            raise KeyboardInterrupt(f"Kept {frames} frames as {kept}." if kept else "")
        check_size(destination, self._settings)
        destination.publish(self._modified_ns)
        if self._stages.interrupted:
            raise KeyboardInterrupt(f"Wrote {destination.name}: {frames} frames.")

    def _summarise(
        self,
        output: str,
        enhancer: Enhancer | Findings,
        frames: int,
        width: int,
        height: int,
        codec: str,
        clip: Clip | None = None,
    ) -> Summary:
        input_bytes = self._input_bytes
        if (
            input_bytes
            and clip
            and (self._settings.start or self._settings.duration or self._settings.frames)
        ):
            share = clip.whole_frames and min(frames / clip.whole_frames, 1)
            input_bytes = round(input_bytes * share) or None
        return Summary(
            input=self.name,
            output=output,
            frames=frames,
            width=width,
            height=height,
            codec=codec,
            backend=enhancer.backend,
            backend_reason=enhancer.backend_reason,
            elapsed_s=time.perf_counter() - self._started,
            notices=self._run_log.notices,
            damage=self._run_log.damage,
            dropped=self._drops.count,
            input_bytes=input_bytes,
            output_bytes=None if self.output.is_stream else _size_and_date([output])[0],
        )
