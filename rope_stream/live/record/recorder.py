"""Recording several cameras side by side, each on its own threads and with its own failures."""

import errno
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from rope_stream.core.errors import RopeStreamError, first_line
from rope_stream.core.memory import freeze_gc
from rope_stream.live.cameras import Camera, stem_of
from rope_stream.live.record.camera_recorder import CameraRecorder
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.opening import check_readable
from rope_stream.media.decode.reconnection import format_utc
from rope_stream.media.output.destination import write_failure
from rope_stream.pipeline.realtime import warm_up

FULL = (errno.ENOSPC, errno.EDQUOT)
STOP_S = 5.0
POLL_S = 0.1


class Recorder:
    def __init__(self, cameras: Sequence[Camera], folder: Path, say: Callable[[str], None]) -> None:
        self._folder, self._say = folder, say
        self._names = {camera.name for camera in cameras if camera.name}
        self._stop = threading.Event()
        self.failures = 0
        self._threads = [thread for camera in cameras if (thread := self._prepare(camera))]
        self.is_ready = bool(self._threads)
        try:
            if self.is_ready:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            if error.errno not in FULL:
                raise write_failure(str(folder), error) from None

    def run(self) -> None:
        """Returns once every camera has ended. Ctrl-C comes through once the files are closed."""
        freeze_gc()
        try:
            for thread in self._threads:
                thread.start()
            while any(thread.is_alive() for thread in self._threads):
                time.sleep(POLL_S)
        finally:
            self.stop()
            deadline = time.monotonic() + STOP_S
            for thread in filter(threading.Thread.is_alive, self._threads):
                thread.join(max(deadline - time.monotonic(), 0))

    def stop(self) -> None:
        self._stop.set()

    def _prepare(self, camera: Camera) -> threading.Thread | None:
        try:
            source = camera.find_source()
            if isinstance(source, str) and source != PIPE:
                check_readable(source)
            warm_up(camera.settings)
        except RopeStreamError as error:
            self.failures += 1
            self._say(f"{camera.name}: {error}" if camera.name else str(error))
            return None
        name = camera.name or self._claim_name(stem_of(source))

        def log(text: str) -> None:
            self._say(f"{format_utc()} {name}: {text}")

        def record() -> None:
            try:
                CameraRecorder(self._folder / name, camera.settings, self._stop, log).run(source)
            except Exception as error:  # Even a fault of ours must leave the other cameras running.
                self.failures += 1
                is_ours = isinstance(error, RopeStreamError)
                cause = str(error) if is_ours else f"{type(error).__name__}: {first_line(error)}."
                log(f"Stopped. {cause}")

        return threading.Thread(target=record, name="rope-stream", daemon=True)

    def _claim_name(self, stem: str) -> str:
        name, number = stem, 1
        while name in self._names:
            number += 1
            name = f"{stem}-{number}"
        self._names.add(name)
        return name
