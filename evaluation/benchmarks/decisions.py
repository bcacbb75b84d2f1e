"""One `hybrid` relay beside real time, and the shipped model's inference beside ONNX Runtime."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evaluation.benchmarks import onnx_peer
from evaluation.benchmarks.timing import best_times_s
from models.bundles.bundle import load_bundle
from models.engine.deciding import Engine
from models.learned.forest import Forest
from models.learned.per_evaluation.feature_set import matrix
from models.learned.recurrent.evaluations import Observer
from models.learned.recurrent.line import lines_of
from models.learned.recurrent.model import model_of
from relaying.decision import FAULT_TYPES
from relaying.delta_z import Section, Source, relay_phasors
from relaying.errors import ZonewiseError
from relaying.line import Line
from relaying.measuring.front_end import FrontEnd
from relaying.progress import Progress, silent
from relaying.relay import Relay

RELAY = Relay(kv=345, frequency_hz=60, line=Line(length_km=120, z1_ohm=4.15 + 50.8j, z0_ohm=36 + 137.1j))
RATE_HZ = 32 * 60
_FAULT_S = 0.1


def faulted_stream(duration_s: float, fault_every_s: float) -> NDArray[np.float64]:
    """Noisy load, with a zone-1 fault of another type in each period that clears after six cycles."""
    random, volts, line = np.random.default_rng(0), RELAY.phase_volts, RELAY.line
    times_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    period, within_s = np.divmod(times_s, fault_every_s)
    local, remote = Source(volts, 1 + 15j, 2 + 22j), Source(volts * np.exp(-0.2j), 1 + 20j, 3 + 30j)
    states = relay_phasors(
        np.arange(len(FAULT_TYPES)), 0.5, 5.0, local=local, line=Section(line.z1_ohm, line.z0_ohm), remote=remote
    )
    kind = period.astype(int) % len(FAULT_TYPES)
    faulted = (within_s >= fault_every_s / 2) & (within_s < fault_every_s / 2 + _FAULT_S)
    healthy, fault = np.hstack([states.prefault_v, states.prefault_i]), np.hstack([states.fault_v, states.fault_i])
    phasors = np.where(faulted[:, None], fault[kind], healthy[kind])
    samples = np.sqrt(2) * (phasors * np.exp(2j * np.pi * RELAY.frequency_hz * times_s[:, None])).real
    return np.asarray(samples + 0.002 * np.abs(healthy[0]) * random.standard_normal(samples.shape))


def _stream_row(name: str, duration_s: float, fault_every_s: float, chunk_s: float) -> dict[str, Any]:
    samples = faulted_stream(duration_s, fault_every_s)
    chunks = np.split(samples, round(duration_s / chunk_s))

    def feed() -> int:
        engine = Engine(RELAY, RATE_HZ)
        for chunk in chunks:
            engine.feed(chunk)
        return sum(episode.trip_time_s is not None for episode in engine.decision().episodes)

    if (trips := feed()) != round(duration_s / fault_every_s):
        raise ZonewiseError(f"The relay tripped for {trips} of the stream's faults, so its speed would mean nothing.")
    (ours_s,) = best_times_s(feed)
    figures = {
        "fault_every_s": fault_every_s,
        "chunk_s": round(chunk_s, 4),
        "sample_us": round(1e6 * ours_s / len(samples), 3),
    }
    return {"name": name, "peer": "real time", "speedup": round(duration_s / ours_s, 1)} | figures


def _inference_row(name: str, scheme: str) -> dict[str, Any]:
    """The whole shipped model on a stream's own evaluations, one at a time as a live relay makes them."""
    frames = FrontEnd(RELAY, RATE_HZ).feed(faulted_stream(2.5, 0.5))
    _, features, fresh = Observer(*lines_of(RELAY)).observe(frames)
    rows = list(zip(matrix(features)[:, None], fresh[:, None], strict=True))
    model = model_of(load_bundle(), scheme).faults
    session = onnx_peer.forest_session(model) if isinstance(model, Forest) else onnx_peer.network_session(model)

    def ours() -> list[NDArray[np.float32]]:
        if isinstance(model, Forest):
            return [model(row) for row, _ in rows]
        memory = model.new_memory()
        return [model(row, first, memory) for row, first in rows]

    def theirs() -> list[NDArray[np.float32]]:
        if isinstance(model, Forest):
            return [session.run(None, {"features": row})[0] for row, _ in rows]
        found, memory = [], (empty := model.new_memory()[None])
        for row, first in rows:
            outputs, memory = session.run(None, {"features": row, "memory": empty if first[0] else memory})
            found.append(outputs)
        return found

    difference = float(np.abs(np.concatenate(ours()) - np.concatenate(theirs())).max())
    ours_s, peer_s = best_times_s(ours, theirs, repeats=15)
    figures = {"ours_us": round(1e6 * ours_s / len(rows), 1), "peer_us": round(1e6 * peer_s / len(rows), 1)}
    return {
        "name": name,
        "peer": "ONNX Runtime",
        "speedup": round(peer_s / ours_s, 2),
        **figures,
        "largest_difference": difference,
    }


def run(progress: Progress = silent) -> list[dict[str, Any]]:
    jobs = [
        partial(_stream_row, "stream", 100, 5, 1.0),
        partial(_stream_row, "stream_by_cycle", 20, 5, 1 / 60),
        partial(_stream_row, "stream_of_faults", 20, 0.5, 1.0),
        partial(_inference_row, "network", "neural"),
        partial(_inference_row, "trees", "boosted"),
    ]
    rows: list[dict[str, Any]] = []
    for job in jobs:
        progress("Timing decisions", len(rows), len(jobs))
        rows.append(job())
    progress("Timing decisions", len(rows), len(jobs))
    return rows
