"""The paused picture. It is made again from the frames before it, as an export would make it."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import av

from rope_stream.core.errors import InputError, RopeStreamError
from rope_stream.core.queues import Mailbox
from rope_stream.engine.processor import find_history_length
from rope_stream.media.frames.geometry import Geometry
from rope_stream.pipeline.enhancer import FrameEnhancer
from rope_stream.pipeline.live.monitor import View
from rope_stream.pipeline.source import Source
from rope_stream.settings.schema import Settings

QUICK_FRAMES = 6
"""The picture that answers a change at once has this much history."""
SETTLING_FRACTION, MAX_SETTLING_S = 0.5, 60.0
"""The picture that follows it has this much of the engine's history. The rest is not to be seen."""
SEARCH_S = 0.5
SAME_TIME_S = 0.0004
POLL_S = 0.05

Timed = tuple[float, av.VideoFrame]


@dataclass(frozen=True)
class Request:
    view: View
    """The picture that is shown now."""
    settings: Settings
    recent: tuple[Timed, ...]
    """The frames that end with the view's own."""
    time_s: float
    steps: int
    """The frame that is wanted is this many after the one that shows at `time_s`."""


class _SupersededError(Exception):
    pass


class HeldFrame:
    """Works on its own thread, and only on the latest request."""

    def __init__(
        self, file: Source | None, show: Callable[[Request, View, tuple[Timed, ...]], None]
    ) -> None:
        """`file` is None if the source cannot be read again."""
        self._file, self._show = file, show
        self._inbox: Mailbox[Request] = Mailbox()
        self.wanted: Request | None = None
        """None once the picture is final."""
        self._settled: tuple[Settings, float, FrameEnhancer] | None = None
        """The settings and time of the last final picture, and its enhancer."""
        self._geometry = Geometry((1, 1))
        """Of the frames at hand. A new crop changes it."""
        self.lock = threading.RLock()

    def ask(self, request: Request | None) -> None:
        with self.lock:
            self.wanted = request
        if request:
            self._inbox.put(request)

    def run(self, stop: threading.Event) -> None:
        self._stop = stop
        while not stop.is_set():
            if request := self._inbox.take(POLL_S):
                # A file that no longer reads leaves the picture as it is.
                with suppress(_SupersededError, RopeStreamError):
                    self._answer(request)
                with self.lock:
                    self.wanted = None if self.wanted is request else self.wanted

    def _answer(self, request: Request) -> None:
        settings, recent = request.settings, request.recent
        self._geometry, shown_with = request.view.geometry, request.view.settings or settings
        if request.steps or (request.time_s, settings.crop) != (
            request.view.time_s,
            shown_with.crop,
        ):
            recent = self._find(request)
        time_s = recent[-1][0]
        settled, self._settled = self._settled, None
        if settled and len(recent) > 1 and settled[:2] == (settings, recent[-2][0]):
            enhancer = settled[2]  # One step on needs no new history.
            self._enhance(request, enhancer, recent[-1:], recent)
        else:
            if (settings, time_s) != (request.view.settings, request.view.time_s):
                self._enhance(request, FrameEnhancer.of(settings), recent, recent)
            if not self._file:
                return
            history_s = find_history_length(settings.for_picture).seconds
            lead_s = min(SETTLING_FRACTION * history_s, MAX_SETTLING_S)
            with closing(self._read(request, time_s - lead_s)) as frames:
                history = itertools.takewhile(
                    lambda timed: timed[0] <= time_s + SAME_TIME_S, frames
                )
                self._enhance(request, enhancer := FrameEnhancer.of(settings), history, recent)
        self._settled = settings, time_s, enhancer

    def _enhance(
        self,
        request: Request,
        enhancer: FrameEnhancer,
        frames: Iterable[Timed],
        recent: tuple[Timed, ...],
    ) -> None:
        after = None
        for time_s, frame in frames:
            after = enhancer.process(frame, time_s)
        if after:
            time_s, before = recent[-1]
            view = replace(request.view, before=before, after=after, curve=enhancer.curve)
            view = replace(view, geometry=self._geometry, unchanged=enhancer.unchanged.reason)
            self._show(request, replace(view, time_s=time_s, settings=request.settings), recent)

    def _read(self, request: Request, start_s: float) -> Generator[Timed, None, None]:
        part = request.settings.for_reading.part(max(start_s, 0))
        if not self._file:
            return
        # A step back must reach the time at which a held frame came up.
        with self._file.open(part, cuts_held_frames=False) as clip:
            self._geometry = Geometry.of(clip)
            for item in clip.items:
                if self.wanted is not request or self._stop.is_set():
                    raise _SupersededError
                if item.frame:
                    yield clip.time_of(item.frame), item.frame

    def _find(self, request: Request) -> tuple[Timed, ...]:
        """The wanted frame and a few before it. Frames may lie any distance apart."""
        reach_s, back = SEARCH_S, max(-request.steps, 0)
        while True:
            found: deque[Timed] = deque(maxlen=QUICK_FRAMES + back)
            start_s, ahead, before = request.time_s - reach_s, max(request.steps, 0), 0
            with suppress(InputError), closing(self._read(request, start_s)) as frames:
                for timed in frames:
                    is_later = timed[0] > request.time_s + SAME_TIME_S
                    if is_later and found and not ahead:
                        break
                    found.append(timed)
                    if is_later:
                        ahead = max(ahead - 1, 0)
                    else:
                        before += 1
            if before > back or start_s <= 0:
                return tuple(found)[: max(len(found) - back, 1)] or request.recent
            reach_s *= 4
