"""`WS /v1/stream`: samples in, changes of state out.

The next message is read only when the last one's answers have been sent. So a client that sends too fast, or does not
read, is held back by TCP, and nothing queues here.
"""

import asyncio
import itertools
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, Literal

import numpy as np
from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status
from numpy.typing import NDArray
from pydantic import Field
from pydantic_core import to_json

from relaying.decision import StateChange
from relaying.errors import InputError, ZonewiseError
from serving.deciding.live_relay import LiveRelay
from serving.deciding.relays import relay_in_force
from serving.deciding.service import Service, service_of
from serving.intake import limits
from serving.intake.bodies import Body, Channels, Number, Sampled, float32_rows, parse_json, validated
from serving.intake.errors import Refused, busy, problem_of

router = APIRouter()

_INDEX_BYTES = 8
_LARGEST_INDEX = 2**48
_MESSAGES_A_TURN = 4

Message = dict[str, Any]


class _Opening(Sampled):
    type: Literal["open"] = "open"
    sample_rate_hz: Number = Field(gt=0, le=limits.STREAM_RATE_HZ)


class _Samples(Channels):
    type: Literal["samples"] = "samples"
    index: int | None = Field(default=None, ge=0, le=_LARGEST_INDEX, strict=True)


class _Command(Body):
    type: Literal["samples", "decision", "end"]


class _Stream:
    """One connection, once it is open. It keeps the model that it began with."""

    def __init__(self, service: Service, live: LiveRelay) -> None:
        self._service, self._live, self._name = service, live, uuid.uuid4().hex
        self._tripped = False
        self.ended = False
        if service.log is not None:
            service.log.open_stream(self._name, live)

    def ready(self) -> Message:
        return {"type": "ready", "stream": self._name, "scheme": self._live.scheme}

    def is_short(self, content: str | bytes) -> bool:
        most_rows = len(content) / 24 if isinstance(content, bytes) else content.count(",") / 6
        cycles = most_rows * self._live.relay.frequency_hz / self._live.sample_rate_hz
        return len(content) <= limits.INLINE_BYTES and cycles <= limits.INLINE_CYCLES

    def answer(self, content: str | bytes) -> list[Message]:
        if isinstance(content, bytes):
            index = int.from_bytes(content[:_INDEX_BYTES], "little")
            if index > _LARGEST_INDEX:
                raise InputError("", "index", "is too large", "Begin with the first row's index as a uint64.")
            return self._feed(index, float32_rows(content[_INDEX_BYTES:]))
        keys = parse_json(content.encode())
        if not isinstance(keys, dict) or keys.get("type", "samples") == "samples":
            samples = validated(_Samples, keys)
            return self._feed(samples.index, samples.rows())
        self.ended = validated(_Command, keys).type == "end"
        decision = self._live.decision()
        if self._service.log is not None and not self.ended:
            self._service.log.add_stream_decision(self._name, decision, closed=False)
        return [{"type": "decision", **decision.to_dict()}]

    def _feed(self, index: int | None, rows: NDArray[np.float64]) -> list[Message]:
        metrics, messages = self._service.metrics, []
        told = self._live.feed(index, rows)
        if self._service.log is not None:
            self._service.log.add_samples(self._name, self._live.next_index - len(rows), rows)
        for news in told:
            trips = isinstance(news, StateChange) and news.trip
            if trips and not self._tripped:
                metrics.stream_trips.inc()
            if not isinstance(news, StateChange):
                metrics.gaps.inc()
            self._tripped = trips
            messages.append({"type": "state" if isinstance(news, StateChange) else "gap", **vars(news)})
        return messages

    def close(self) -> None:
        decision = self._live.decision()
        self._service.metrics.count(decision)
        if self._service.log is not None:
            self._service.log.add_stream_decision(self._name, decision, closed=True)


@asynccontextmanager
async def _patience(seconds: float) -> AsyncIterator[asyncio.Timeout]:
    try:
        async with asyncio.timeout(seconds) as timeout:
            yield timeout
    except TimeoutError:
        raise Refused(408, f"No message came for {seconds:g} s.") from None


async def _receive(socket: WebSocket) -> str | bytes:
    message = await socket.receive()
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect
    content: str | bytes = message["text"] if message.get("text") is not None else message["bytes"]
    return content


async def _answer_all(socket: WebSocket, service: Service, stream: _Stream, model: str) -> None:
    messages, clock = [stream.ready()], asyncio.get_running_loop().time
    async with _patience(limits.STREAM_IDLE_S) as timeout:
        for count in itertools.count():
            for message in messages:
                await socket.send_text(to_json(message | {"model": model}).decode())
            if stream.ended:
                return
            if count % _MESSAGES_A_TURN == 0:
                await asyncio.sleep(0)  # a backlog of messages must not keep the loop to itself
            # Setting a timer costs more than deciding on a cycle, so it is set a little late and seldom.
            if (timeout.when() or 0) < clock() + limits.STREAM_IDLE_S:
                timeout.reschedule(clock() + 1.01 * limits.STREAM_IDLE_S)
            if stream.is_short(content := await _receive(socket)):
                messages = stream.answer(content)
            else:
                timeout.reschedule(None)
                messages = await service.deciding.run(partial(stream.answer, content))


async def _converse(socket: WebSocket, service: Service) -> None:
    async with _patience(limits.STREAM_OPENING_S):
        first = await _receive(socket)
    if isinstance(first, bytes):
        raise InputError("", "relay", "is missing", "Open with a text message that holds relay and sample_rate_hz.")
    opening = _Opening.from_json(first.encode())
    relay, warnings = relay_in_force(opening, service.relays)
    bundle = await service.slot.bundle()
    stream = _Stream(service, LiveRelay(relay, opening.scheme, warnings, opening.sample_rate_hz, bundle))
    try:
        await _answer_all(socket, service, stream, bundle.identity)
    finally:
        stream.close()


@router.websocket("/v1/stream")
async def stream(socket: WebSocket) -> None:
    service = service_of(socket)
    if service.open_streams >= limits.STREAMS:
        raise busy(f"{limits.STREAMS} streams are open already")
    service.open_streams += 1
    try:
        with service.metrics.streams.track_inprogress(), suppress(WebSocketDisconnect):
            await socket.accept()
            try:
                await _converse(socket, service)
            except ZonewiseError as error:
                # Going on without the refused samples would join the two sides of a gap.
                await socket.send_text(to_json({"type": "error", **vars(problem_of(error))}).decode())
                later = isinstance(error, Refused) and error.status in (429, 503)
                await socket.close(status.WS_1013_TRY_AGAIN_LATER if later else status.WS_1008_POLICY_VIOLATION)
            else:
                await socket.close()
    finally:
        service.open_streams -= 1
