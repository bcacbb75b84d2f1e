"""Ending connections that stall, and those that outlast a stopping service.

uvicorn times only the pause between two requests, and answers in plain text when it runs out of patience.
"""

import asyncio
from http import HTTPStatus
from typing import Any, NamedTuple

from pydantic_core import to_json
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from serving.intake import limits
from serving.intake.errors import CUT_SHORT_WITH, Problem

_CHECKS_PER_TIMEOUT = 10
# Closing on a client that is still sending would reset the connection, and it could lose the answer.
_LINGER_S = 0.5
_STOPPING = "The service is stopping. Send the request again once it is back."


class Timeouts(NamedTuple):
    stall_s: float = limits.STALL_S
    grace_s: float = limits.GRACE_S


# Shares of the grace, from the signal on. What is left after the last is for the process to exit in.
REQUESTS_END, CONNECTIONS_END, WORKERS_END = 0.8, 0.85, 0.95


class Connection(HttpToolsProtocol):
    """One timer looks at the connection now and then, so that a request costs none."""

    def __init__(self, *arguments: Any, timeouts: Timeouts, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._timeouts = timeouts
        self._in_hand: RequestResponseCycle | None = None
        self._reading: str | None = None  # the part of a request that has begun and is not yet whole
        self._refused = self._used = False
        self._moved_s = self._sent_s = self.loop.time()
        self._body_bytes = self._unsent_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._check()

    def connection_lost(self, exc: Exception | None) -> None:
        self._drop_request()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if not self._refused:
            super().data_received(data)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._reading, self._moved_s = "headers", self.loop.time()

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        self._reading, self._moved_s, self._body_bytes = "body", self.loop.time(), 0

    def on_body(self, body: bytes) -> None:
        super().on_body(body)
        self._body_bytes += len(body)
        if self._body_bytes >= limits.LEAST_PROGRESS_BYTES:
            self._moved_s, self._body_bytes = self.loop.time(), 0

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self._reading = None

    def on_response_complete(self) -> None:
        self._in_hand, self._moved_s, self._used = None, self.loop.time(), True
        super().on_response_complete()

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        self._in_hand = cycle  # uvicorn's own `cycle` is the last of a pipeline
        super()._start_asgi_task(cycle, app)

    def _check(self) -> None:
        now_s, stall_s = self.loop.time(), self._timeouts.stall_s
        unsent_bytes = self.transport.get_write_buffer_size()
        if self.transport.is_closing() and not unsent_bytes:
            return
        self.loop.call_later(stall_s / _CHECKS_PER_TIMEOUT, self._check)
        is_stream = self.transport.get_protocol() is not self
        if not unsent_bytes or unsent_bytes < self._unsent_bytes:
            self._sent_s = now_s
        self._unsent_bytes = unsent_bytes
        if now_s - self._sent_s > (limits.STREAM_IDLE_S if is_stream else stall_s):
            self.transport.abort()  # `close` would wait for the client to read
        elif not (is_stream or unsent_bytes):
            self._check_client(now_s, stall_s)

    def _check_client(self, now_s: float, stall_s: float) -> None:
        if self._in_hand is not None and (not self._in_hand.more_body or self.flow.read_paused):
            self._moved_s = now_s  # it is the client that waits
        elif self._reading is None:
            if now_s - self._moved_s > (self.timeout_keep_alive if self._used else stall_s):
                self.transport.close()
        elif now_s - self._moved_s > stall_s:
            self._refuse(408, f"The request's {self._reading} stalled for {stall_s:g} s.")

    def shutdown(self) -> None:
        if self._in_hand is not None:
            super().shutdown()
            self.loop.call_later(REQUESTS_END * self._timeouts.grace_s, self._refuse, 503, _STOPPING)
        elif self._reading == "headers":
            self._refuse(503, _STOPPING)
        else:
            super().shutdown()

    def _drop_request(self) -> None:
        """The application learns that nobody waits, and whatever it still sends is thrown away."""
        if self._in_hand is not None:
            self._in_hand.disconnected = True
            self._in_hand.message_event.set()

    def _refuse(self, status: int, message: str) -> None:
        if self._refused or self.transport.is_closing():
            return
        self._refused = True
        is_answered = self._in_hand.response_started if self._in_hand else self._reading != "headers"
        if not is_answered:
            self.scope[CUT_SHORT_WITH] = status  # type: ignore[literal-required]
            body = to_json(Problem(message))
            head = f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\nconnection: close\r\nretry-after: 5\r\n"
            head += f"content-type: application/json\r\ncontent-length: {len(body)}\r\n\r\n"
            self.transport.write(head.encode() + body)
        self._drop_request()
        self.transport.write_eof()
        self.flow.resume_reading()
        self.loop.call_later(_LINGER_S, self.transport.close)
