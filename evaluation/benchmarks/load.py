"""HTTP clients for the service's benchmarks: one request at a time for latency, many connections for throughput."""

import asyncio
import json
import re
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np

from data_gen.example_fault import RELAY
from evaluation.benchmarks.servers import HOST, Server
from relaying.decision import FAULT_TYPES
from relaying.delta_z import Section, Source, relay_phasors
from relaying.errors import ZonewiseError
from relaying.relay import Relay

_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
_PATIENCE_S = 120


@dataclass(frozen=True)
class Call:
    path: str
    body: bytes
    content_type: str = "application/json"

    @classmethod
    def of(cls, path: str, body: object) -> "Call":
        return cls(path, json.dumps(body).encode())

    def request(self, port: int) -> bytes:
        head = f"POST {self.path} HTTP/1.1\r\nHost: {HOST}:{port}\r\nContent-Type: {self.content_type}\r\n"
        return f"{head}Content-Length: {len(self.body)}\r\n\r\n".encode() + self.body


def _body_bytes(head: bytes) -> int:
    return int(length[1]) if (length := _LENGTH.search(head)) else 0


def phasor_requests(count: int) -> list[dict[str, Any]]:
    """Seeded faults of every type on the example's line, no two alike."""
    random, relay = np.random.default_rng(0), Relay.model_validate(RELAY)
    local = Source(relay.phase_volts, 2 + 20j, 4 + 28j)
    remote = Source(relay.phase_volts * np.exp(1j * random.uniform(-0.35, 0.35, count)), 2 + 25j, 5 + 35j)
    kinds = random.integers(len(FAULT_TYPES), size=count)
    resistances_ohm = random.uniform(0, np.where(kinds < 3, 100, 15))
    line = Section(relay.line.z1_ohm, relay.line.z0_ohm)
    states = np.array(relay_phasors(kinds, random.uniform(0.05, 1, count), resistances_ohm, local, line, remote))
    pairs = np.stack([states.real, states.imag], axis=-1).swapaxes(0, 1).tolist()
    return [{"relay": RELAY, "prefault": {"v": v0, "i": i0}, "fault": {"v": v, "i": i}} for v0, i0, v, i in pairs]


def answer(server: Server, call: Call) -> Any:
    with closing(server.connect()) as connection:
        connection.request("POST", call.path, call.body, {"Content-Type": call.content_type})
        return json.loads(connection.getresponse().read())


def connected(server: Server) -> socket.socket:
    connection = socket.create_connection((HOST, server.port), _PATIENCE_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def received(connection: socket.socket) -> bytes:
    if not (content := connection.recv(65536)):
        raise ZonewiseError("The server closed a connection.")
    return content


def latencies_s(server: Server, calls: Sequence[Call], count: int) -> list[float]:
    """On one bare socket, so the client adds next to nothing. The first few, which wake the server, are left out."""
    times_s, waking, requests = [], 5, [call.request(server.port) for call in calls]
    with connected(server) as connection:
        for request in islice(cycle(requests), count + waking):
            started_s = time.perf_counter()
            connection.sendall(request)
            reply = received(connection)
            while (end := reply.find(b"\r\n\r\n")) < 0 or len(reply) < end + 4 + _body_bytes(reply[:end]):
                reply += received(connection)
            times_s.append(time.perf_counter() - started_s)
            if reply[9:12] != b"200":
                raise ZonewiseError(f"{calls[0].path} answered {reply[9:12].decode()}: {reply[end + 4 :][:300]!r}")
    return times_s[waking:]


async def _converse(port: int, calls: Iterator[Call], hear: Callable[[int, bytes], None]) -> None:
    reader, writer = await asyncio.open_connection(HOST, port)
    with closing(writer):
        for call in calls:
            writer.write(call.request(port))
            async with asyncio.timeout(_PATIENCE_S):
                reply = await reader.readuntil(b"\r\n\r\n")
                hear(int(reply[9:12]), await reader.readexactly(_body_bytes(reply)))


def flood_s(server: Server, calls: Iterator[Call], connections: int, hear: Callable[[int, bytes], None]) -> float:
    """Make every call over that many connections, give `hear` each status and body, and say how long it took."""

    async def everyone() -> None:
        await asyncio.gather(*(_converse(server.port, calls, hear) for _ in range(connections)))

    started_s = time.perf_counter()
    try:
        asyncio.run(everyone())
    except (OSError, EOFError) as error:
        raise ZonewiseError(f"The server dropped a connection, or stopped answering ({error!r}).") from None
    return time.perf_counter() - started_s
