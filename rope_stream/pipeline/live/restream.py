"""`enhance` with an address as its output."""

import threading
from contextlib import AbstractContextManager, nullcontext

from rope_stream.core.errors import raise_alone
from rope_stream.core.run_log import Progress, RunLog
from rope_stream.core.threads import run_in_thread
from rope_stream.media.capture.pacing import WATCHING_LAG
from rope_stream.media.capture.receiver import Reception
from rope_stream.media.common.clip import Clip
from rope_stream.media.write.network import StreamServer
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.live.monitor import Monitor
from rope_stream.pipeline.live.runner import Add, LiveRunner, Pace
from rope_stream.pipeline.live.sender import Sender
from rope_stream.pipeline.real_time import for_real_time, warm_up
from rope_stream.pipeline.shedding import WATCHING_PATIENCE_S, DropCounter
from rope_stream.pipeline.task import Task, Written


def restream(task: Task, run_log: RunLog, on_progress: Progress) -> Written:
    settings = for_real_time(task.settings, run_log)
    drops = DropCounter(run_log, WATCHING_PATIENCE_S)
    server = StreamServer(task.output.text, settings.for_camera)
    sender = Sender(server, settings.for_writing, run_log)

    def counting(clip: Clip) -> AbstractContextManager[Add]:
        return nullcontext(lambda _: on_progress(sender.frames, clip.expected_frames))

    pace, sinks = Pace(WATCHING_LAG, plays_files=True), [sender.receiving, counting]
    monitor = Monitor(task.source.name)
    runner = LiveRunner(
        task.source, settings, monitor, run_log, drops, pace, sinks, settings.compare
    )

    def follow(stop: threading.Event) -> None:
        warm_up(settings)
        runner.run(settings.for_reading, Reception(stop), waits_at_first=True)
        if sender.failure and not (sender.frames or stop.is_set()):
            raise_alone(sender.failure)

    # On a thread, so that Ctrl-C neither waits for a blocked server nor is lost in its errors.
    run_in_thread(follow)
    enhancer = FrameEnhancer.of(settings)
    return Written(
        server.name, sender.frames, sender.size, sender.codec, {}, enhancer, dropped=drops.count
    )
