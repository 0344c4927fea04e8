"""Sending the enhanced picture on to a network address, through the outages of either end."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rope_stream.core.errors import OutputError, PasswordError, RopeStreamError, raise_alone
from rope_stream.core.run_log import RunLog
from rope_stream.media.capture.pacing import Arrival
from rope_stream.media.common.clip import Clip, Item
from rope_stream.media.read.reconnection import BackOff, describe_retry
from rope_stream.media.write.network import SendError, StreamServer
from rope_stream.media.write.writer import Writer
from rope_stream.settings.groups import WriteOptions

STUCK_S = 2.0


class Sender:
    """Writes items to a server. A live source's are dropped while the server is away."""

    def __init__(self, server: StreamServer, wanted: WriteOptions, run_log: RunLog) -> None:
        self._server, self._wanted, self._run_log = server, wanted, run_log
        self._writer: Writer | None = None
        self._waits, self._retry_at = BackOff(), 0.0
        self._last_error, self._busy_since = "", 0.0
        self.frames = 0
        self.failure: RopeStreamError | None = None
        """Why the server is away."""

    @property
    def is_sending(self) -> bool:
        """A write to a frozen server blocks for a while before it fails."""
        since = self._busy_since
        return self._writer is not None and not (since and time.monotonic() - since > STUCK_S)

    @contextmanager
    def receiving(self, clip: Clip) -> Iterator[Callable[[Arrival], None]]:
        """As a sink."""
        try:
            yield lambda arrival: self._send(clip, arrival.item)
        finally:
            self._hang_up()

    def _send(self, clip: Clip, item: Item) -> None:
        if not self._writer and time.monotonic() < self._retry_at:
            return
        self._busy_since = time.monotonic()
        try:
            self._writer = self._writer or self._connect(clip)
            self._writer.add(item)
        except (SendError, PasswordError) as error:
            refusal = (
                None if self._writer else self._server.trust.explain_refusal(self._server.name)
            )
            self.failure = (
                SendError(f"Cannot send to {self._server.name}: {refusal}.") if refusal else error
            )
            if not clip.is_live or (isinstance(error, PasswordError) and not self.frames):
                raise_alone(self.failure)
            self._back_off(self.failure)
        else:
            if item.frame:
                self.frames += 1
        finally:
            self._busy_since = 0.0

    def _hang_up(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            with suppress(OutputError, PasswordError):
                writer.finish()

    def _connect(self, clip: Clip) -> Writer:
        server = self._server
        writer = Writer(clip, server, self._wanted, self._run_log, server.container, is_live=True)
        self.size, self.codec = writer.size, writer.codec
        server.trust.note_if_unchecked(server.name, self._run_log)
        if self.failure:
            self._run_log.tell(f"Sending to {server.name}{' again' if self.frames else ''}.")
        self._waits.reset()
        self._retry_at, self._last_error, self.failure = 0.0, "", None
        return writer

    def _back_off(self, error: RopeStreamError) -> None:
        self._hang_up()
        wait_s = self._waits.take_wait_s(error)
        if not self._last_error or isinstance(error, PasswordError):
            self._last_error = describe_retry(error, wait_s)
            self._run_log.tell(self._last_error)
        self._retry_at = time.monotonic() + wait_s
