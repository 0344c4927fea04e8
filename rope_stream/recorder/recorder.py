"""Recording several cameras side by side, each on its own threads and with its own failures."""

import errno
import math
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rope_stream.core.errors import InputError, RopeStreamError, SettingsError, describe_failure
from rope_stream.core.memory import freeze_gc
from rope_stream.media.capture.devices import DeniedError
from rope_stream.media.common.clip import PIPE
from rope_stream.media.common.opening import check_readable
from rope_stream.media.common.paths import exists
from rope_stream.media.read.reconnection import format_utc
from rope_stream.media.write.destination import write_failure
from rope_stream.pipeline.live.monitor import Monitor
from rope_stream.pipeline.real_time import warm_up
from rope_stream.pipeline.source import Source
from rope_stream.recorder.camera_recorder import CameraRecorder
from rope_stream.recorder.retention import Limits, Retention
from rope_stream.recorder.segments import Place
from rope_stream.settings.cameras import Camera

FULL = (errno.ENOSPC, errno.EDQUOT)
STOP_S = 5.0
POLL_S = 0.1
SWEEP_S = 30.0
PLUG_S = 1.0
PROBE_BYTES = 4096


class Disk(NamedTuple):
    takes_writes: bool
    free_bytes: int | None


def _find_unless_absent(camera: Camera) -> Source | None:
    """None for a webcam of the config file that is not there yet."""
    written = camera.written
    may_come = camera.name and (written.startswith("/dev/v") or not re.search(r"[./\\:]", written))
    try:
        source = Source.find(written, camera.settings.for_camera)
        if not source.feed and source.name != PIPE:
            check_readable(source.name)
    except InputError as error:
        if not may_come or exists(written) or isinstance(error, DeniedError):
            raise
        return None
    return source


def _check_only_restreams(cameras: Sequence[Camera]) -> None:
    for camera in cameras:
        if not camera.settings.restream:
            raise SettingsError(
                f"{camera.name or 'A source'} has no restream, so it needs a folder to be recorded "
                "in. Name one with -o."
            )
        if camera.settings.keep_original:
            raise SettingsError("--keep-original needs a folder. Name one with -o.")


def _try_writing(folder: Path) -> None:
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        file.write(bytes(PROBE_BYTES))


class Recorder:
    def __init__(
        self, cameras: Sequence[Camera], folder: Path | None, say: Callable[[str], None]
    ) -> None:
        self._folder, self._say = folder, say
        self._names = {camera.name for camera in cameras if camera.name}
        self._stop = threading.Event()
        self.failures = 0
        self.monitors: dict[str, Monitor] = {}
        self.recorders: dict[str, CameraRecorder] = {}
        self._limits: dict[str, Limits] = {}
        addresses = [camera.settings.restream for camera in cameras if camera.settings.restream]
        if len(set(addresses)) < len(addresses):
            raise SettingsError(
                "Two cameras have one restream address. Give each its own, in the config file."
            )
        if not folder:
            _check_only_restreams(cameras)
        self._threads = [thread for camera in cameras if (thread := self._prepare(camera))]
        self._retention = Retention(folder or Path(), self._limits if folder else {}, self._log)
        self.is_ready = bool(self._threads)
        try:
            if self.is_ready and folder:
                folder.mkdir(parents=True, exist_ok=True)
                _try_writing(folder)
        except OSError as error:
            if error.errno not in FULL:
                raise write_failure(str(folder), error) from None

    def run(self) -> None:
        """Returns once every camera has ended. Ctrl-C comes through once the files are closed."""
        freeze_gc()
        ages = [limits.max_age_s / 4 for limits in self._limits.values() if limits.max_age_s]
        try:
            for thread in self._threads:
                thread.start()
            self._retention.sweep()  # The first takes long in a large archive, so no camera waits.
            swept = time.monotonic()
            while any(thread.is_alive() for thread in self._threads):
                time.sleep(POLL_S)
                if time.monotonic() - swept > min([SWEEP_S, *ages]):
                    self._retention.sweep()
                    swept = time.monotonic()
        finally:
            self.stop()
            deadline = time.monotonic() + STOP_S
            for thread in filter(threading.Thread.is_alive, self._threads):
                thread.join(max(deadline - time.monotonic(), 0))
            for recorder in self.recorders.values():
                if recorder.original:  # It is closed even if the enhancer is stuck.
                    recorder.original.end()

    def stop(self) -> None:
        self._stop.set()

    def check_disk(self) -> Disk:
        free_bytes = None
        if not self._folder:
            return Disk(True, free_bytes)
        try:
            free_bytes = shutil.disk_usage(self._folder).free
            _try_writing(self._folder)
        except OSError:
            return Disk(False, free_bytes)
        return Disk(all(recorder.is_writing for recorder in self.recorders.values()), free_bytes)

    def _log(self, name: str, text: str) -> None:
        self._say(f"{format_utc()} {name}: {text}")

    def _prepare(self, camera: Camera) -> threading.Thread | None:
        settings, name = camera.settings, camera.name
        try:
            source = _find_unless_absent(camera)
            name = name or self._claim_name((source or Source(camera.written)).stem)
            monitor, log = Monitor(name), partial(self._log, name)
            title = self._choose_title(camera, source, name)
            place = None
            if self._folder:
                files = tuple(source.files) if source else ()
                place = Place(
                    self._folder, title, lambda path: self._retention.making_space(path), log, files
                )
            recorder = CameraRecorder(place, settings, monitor, log)
            warm_up(settings)
        except RopeStreamError as error:
            self.failures += 1
            self._say(f"{camera.name}: {error}" if camera.name else str(error))
            name = name or self._claim_name("camera")
            self.monitors[name] = Monitor(name)
            self.monitors[name].has_stopped = True
            return None
        self.monitors[name], self.recorders[name] = monitor, recorder
        max_age_s = settings.keep.total_seconds() if settings.keep else None
        self._limits[name] = Limits(
            max_age_s, settings.keep_size, "keep_size" in camera.own_options, (title, name)
        )

        def record() -> None:
            try:
                if found := source or self._wait_for(camera, log):
                    recorder.run(found, self._stop)
            except Exception as error:  # Even a fault of ours must leave the other cameras running.
                self.failures += 1
                log(f"Stopped. {describe_failure(error)}")
            finally:
                monitor.has_stopped = True

        return threading.Thread(target=record, name="rope-stream", daemon=True)

    def _wait_for(self, camera: Camera, log: Callable[[str], None]) -> Source | None:
        """A service may start before its webcam is ready. None if it is stopped meanwhile."""
        log(f"{camera.written} is not plugged in. Waiting for it.")
        deadline = time.monotonic() + (camera.settings.duration or math.inf)
        while not self._stop.wait(PLUG_S):
            if source := _find_unless_absent(camera):
                return source
            if time.monotonic() > deadline:
                raise InputError(f"{camera.written} was not plugged in. Check its cable.")
        return None

    def _choose_title(self, camera: Camera, source: Source | None, name: str) -> str:
        """What its files are called. Another run may record what differs only in a hidden part."""
        if camera.name or not (source and source.feed and source.feed.mark):
            return name
        return self._claim_name(f"{source.stem}-{source.feed.mark}")

    def _claim_name(self, stem: str) -> str:
        name, number = stem, 1
        while name in self._names:
            number += 1
            name = f"{stem}-{number}"
        self._names.add(name)
        return name
