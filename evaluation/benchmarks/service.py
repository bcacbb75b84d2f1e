"""The service over real sockets, beside an empty FastAPI route and the same model under `mlflow models serve`.

Each server is a process of its own with one worker, and this process is the client. The servers take turns in short
rounds, so that a busy machine slows them alike.
"""

import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import cycle, islice
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import numpy as np

from data_gen.example_fault import RELAY, samples_of, waveform_request
from evaluation.benchmarks import fleet, servers
from evaluation.benchmarks.load import Call, answer, flood_s, latencies_s, phasor_requests
from models.bundles.bundle import load_bundle
from models.bundles.registry import QUIET_MLFLOW
from relaying.decision import DEFAULT_SCHEME, SCHEMES
from relaying.errors import ZonewiseError
from relaying.progress import Progress, silent

_ROUNDS, _CALLS_A_ROUND = 25, 120
_FLOOD_CALLS, _FLOOD_CONNECTIONS = 2000, 8
_CYCLES, _RATE_HZ = 10, 1920
_EMPTY, _MLFLOW = "an empty FastAPI route", "mlflow models serve"


@dataclass
class _Target:
    server: servers.Server
    calls: list[Call]
    times_s: list[float] = field(default_factory=list)
    requests_per_s: float = 0.0

    def ms(self, percentile: int) -> float:
        return 1e3 * float(np.percentile(self.times_s, percentile))

    def flood(self) -> None:
        statuses, calls = Counter[int](), islice(cycle(self.calls), _FLOOD_CALLS)
        took_s = flood_s(self.server, calls, _FLOOD_CONNECTIONS, lambda status, _: statuses.update([status]))
        if statuses.keys() != {200}:
            raise ZonewiseError(f"{self.calls[0].path} failed under load, with the statuses {dict(statuses)}.")
        self.requests_per_s = _FLOOD_CALLS / took_s

    def figures(self, prefix: str = "") -> dict[str, float]:
        found = {"p50_ms": round(self.ms(50), 3), "p99_ms": round(self.ms(99), 3)}
        return {prefix + key: value for key, value in (found | {"requests_per_s": round(self.requests_per_s)}).items()}


@contextmanager
def _mlflow_server() -> Iterator[servers.Server]:
    from evaluation.tracking.model import save_pyfunc

    with tempfile.TemporaryDirectory(prefix="zonewise-") as folder:
        save_pyfunc(load_bundle(), model := Path(folder, "model"))
        command = [sys.executable, "-P", "-m", "mlflow", "models", "serve", "-m", str(model), "--env-manager", "local"]
        variables = QUIET_MLFLOW | {
            "MLFLOW_TRACKING_URI": f"sqlite:///{Path(folder, 'unused.db').as_posix()}",
            # It starts uvicorn by name, and imports from its working folder.
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
            "UVICORN_APP_DIR": str(Path(__file__).parents[2]),
            # As for the other two servers.
            "UVICORN_ACCESS_LOG": "false",
        }
        with servers.running([*command, "--host", servers.HOST, "--workers", "1"], "/ping", variables) as server:
            yield server


def _targets(ours: servers.Server, empty: servers.Server, mlflow: servers.Server) -> dict[str, _Target]:
    requests = phasor_requests(_CALLS_A_ROUND)
    keys = {"relay": Call.of("", RELAY).body.decode(), "sample_rate_hz": _RATE_HZ}
    float32 = f"/v1/decisions/waveforms/float32?{urlencode(keys)}"
    rows = [samples_of(request, _CYCLES, _RATE_HZ).astype("<f4").tobytes() for request in requests]
    waveforms = [waveform_request(request, _CYCLES, _RATE_HZ) for request in requests]
    return {
        _EMPTY: _Target(empty, [Call.of("/", {})]),
        _MLFLOW: _Target(mlflow, [Call.of("/invocations", {"inputs": request}) for request in requests]),
        **{
            f"phasors_{scheme}": _Target(
                ours, [Call.of("/v1/decisions/phasors", request | {"scheme": scheme}) for request in requests]
            )
            for scheme in SCHEMES
        },
        "waveforms": _Target(ours, [Call.of("/v1/decisions/waveforms", request) for request in waveforms]),
        "waveforms_float32": _Target(ours, [Call(float32, body, "application/octet-stream") for body in rows]),
    }


def _check_same_work(ours: _Target, peer: _Target) -> None:
    for our_call, peer_call in zip(ours.calls[:10], peer.calls, strict=False):
        decision, predictions = answer(ours.server, our_call), answer(peer.server, peer_call).get("predictions")
        if predictions != [decision]:
            raise ZonewiseError(f"MLflow's server decides otherwise, so the times cannot be compared: {predictions}")


def _row(name: str, ours: _Target, peer_name: str, peer: _Target) -> dict[str, Any]:
    row = {"name": name, "peer": peer_name, "speedup": round(peer.ms(50) / ours.ms(50), 3)}
    ratios = {
        f"p{percentile}_over_peer": round(ours.ms(percentile) / peer.ms(percentile), 2) for percentile in (50, 99)
    }
    return row | ratios | ours.figures() | peer.figures("peer_")


def run(progress: Progress = silent) -> list[dict[str, Any]]:
    """`phasors` is `hybrid` beside MLflow. Each other request stands beside the empty route. Last comes `fleet`."""
    steps = _ROUNDS + 2
    progress("service", 0, steps)
    with servers.service() as ours, servers.empty_route() as empty, _mlflow_server() as mlflow:
        targets = _targets(ours, empty, mlflow)
        hybrid = targets[f"phasors_{DEFAULT_SCHEME}"]
        _check_same_work(hybrid, targets[_MLFLOW])
        for done in range(1, _ROUNDS + 1):
            progress("service", done, steps)
            for target in targets.values():
                target.times_s += latencies_s(target.server, target.calls, _CALLS_A_ROUND)
        for target in targets.values():
            target.flood()
        progress("service", steps - 1, steps)
        streams = fleet.row(ours)
    progress("service", steps, steps)
    floor, peer = targets.pop(_EMPTY), targets.pop(_MLFLOW)
    beside_empty = (_row(name, target, _EMPTY, floor) for name, target in targets.items())
    return [_row("phasors", hybrid, _MLFLOW, peer), *beside_empty, streams]
