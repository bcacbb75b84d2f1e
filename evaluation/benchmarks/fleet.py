"""How many live streams one worker keeps up with.

Each stream sends a cycle of 32 samples once a cycle, and has a fault every second. The streams' turns are spread evenly
over the cycle. A trip's delay runs from when the message with its sample was due to be sent, so a backlog counts.
"""

import base64
import json
import math
import os
import selectors
import socket
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from websockets.frames import Frame, Opcode

from evaluation.benchmarks.decisions import RATE_HZ, RELAY, faulted_stream
from evaluation.benchmarks.load import connected, received
from evaluation.benchmarks.servers import HOST, Server
from relaying.errors import ZonewiseError

_CYCLE_S, _SAMPLES = 1 / RELAY.frequency_hz, round(RATE_HZ / RELAY.frequency_hz)
_SECONDS, _LAST_WAIT_S = 3, 0.25
# A stream begins up to this many cycles into the samples, so that the faults do not all come at once.
_SHIFTS = 24
_FIRST_COUNT, _FINEST_STEP = 128, 8


def _messages(shift: int) -> list[bytes]:
    rows = faulted_stream(_SECONDS + 1, 1.0)[shift * _SAMPLES :].astype("<f4")
    starts = range(0, round(_SECONDS * RATE_HZ), _SAMPLES)
    contents = (start.to_bytes(8, "little") + rows[start : start + _SAMPLES].tobytes() for start in starts)
    return [Frame(Opcode.BINARY, content).serialize(mask=True) for content in contents]


@dataclass
class _Stream:
    """A client with no more of the protocol than this needs, which leaves the processor to the server."""

    connection: socket.socket
    unread: bytes = b""
    tripped: bool = False
    trips: list[tuple[int, float]] = field(default_factory=list)  # the cycle of its sample, and when it was heard of

    def open(self, port: int) -> bool:
        """False if the service has as many as it takes."""
        head = f"GET /v1/stream HTTP/1.1\r\nHost: {HOST}:{port}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
        key = base64.b64encode(os.urandom(16)).decode()
        self.connection.sendall(f"{head}Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {key}\r\n\r\n".encode())
        if (reply := received(self.connection))[9:12] == b"429":
            return False
        if reply[9:12] != b"101":
            raise ZonewiseError(f"A stream was refused: {reply[:300]!r}")
        opening = {"relay": RELAY.model_dump(mode="json", exclude_unset=True), "sample_rate_hz": RATE_HZ}
        self.connection.sendall(Frame(Opcode.TEXT, json.dumps(opening).encode()).serialize(mask=True))
        self.hear()
        return True

    def hear(self) -> None:
        unread, now_s = self.unread + received(self.connection), time.perf_counter()
        while len(unread) >= 4:
            start, length = (2, unread[1]) if unread[1] < 126 else (4, int.from_bytes(unread[2:4]))
            if len(unread) < start + length:
                break
            if unread[0] & 15 == Opcode.TEXT:
                self._take(json.loads(unread[start : start + length]), now_s)
            unread = unread[start + length :]
        self.unread = unread

    def _take(self, message: dict[str, Any], now_s: float) -> None:
        if message["type"] not in ("ready", "state"):
            raise ZonewiseError(f"A stream answered {message}.")
        if message.get("trip") and not self.tripped:
            self.trips.append((round(message["time_s"] * RATE_HZ) // _SAMPLES, now_s))
        self.tripped = message.get("trip", False)


def delays_s(server: Server, count: int, messages: list[list[bytes]]) -> list[float]:
    """Of every trip on that many streams. One that had not come by the end, or was refused, is infinitely late."""
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        streams = [_Stream(stack.enter_context(connected(server))) for _ in range(count)]
        for stream in streams:
            if not stream.open(server.port):
                return [math.inf]
            selector.register(stream.connection, selectors.EVENT_READ, stream)
        gap_s, total, sent, started_s = _CYCLE_S / count, count * len(messages[0]), 0, time.perf_counter()
        while (elapsed_s := time.perf_counter() - started_s) < _SECONDS + _LAST_WAIT_S:
            if sent < total and sent * gap_s <= elapsed_s:
                cycle, number = divmod(sent, count)
                streams[number].connection.sendall(messages[number % len(messages)][cycle])
                sent += 1
            for key, _ in selector.select(0):
                key.data.hear()
    found = [
        heard_s - started_s - (cycle * count + number) * gap_s
        for number, stream in enumerate(streams)
        for cycle, heard_s in stream.trips
    ]
    return found + [math.inf] * (count * _SECONDS - len(found))


def row(server: Server) -> dict[str, Any]:
    """By doubling and then bisection. A count that fails is tried once more, since the machine may have stalled."""
    messages = [_messages(shift) for shift in range(_SHIFTS)]
    kept_up, too_many, count, figures = 0, math.inf, _FIRST_COUNT, dict[str, float]()
    while too_many - kept_up > _FINEST_STEP:
        for _ in range(2):
            time.sleep(0.5)  # for the last trial's streams to close
            delays = sorted(delays_s(server, count, messages))
            if (p99_s := delays[math.ceil(0.99 * len(delays)) - 1]) < _CYCLE_S / 4:
                kept_up = count
                figures = {"p50_ms": round(1e3 * delays[len(delays) // 2], 3), "p99_ms": round(1e3 * p99_s, 3)}
                break
        else:
            too_many = count
        count = 2 * count if too_many == math.inf else int(kept_up + too_many) // 2
    return {"name": "fleet", "peer": "one live stream", "speedup": kept_up} | figures
