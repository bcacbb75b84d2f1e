"""Compiling the kernels side by side, before workers that would each compile them all."""

from collections.abc import Callable
from functools import partial

import numpy as np

from data_gen.workers import run_jobs
from relaying.progress import Progress, silent

_STEP = "Compiling (slow only the first time)"


def _simulators() -> None:
    from data_gen.study import FAMILIES, STUDIES, load_study
    from data_gen.waveforms import waveform_case

    study = load_study(STUDIES / "demo.toml")
    for family in FAMILIES:
        waveform_case(study, family, 0)


def _schemes(*schemes: str) -> None:
    from models.engine import decide_phasors, decide_record
    from relaying.record import Record
    from relaying.relay import Line, Relay

    relay = Relay(kv=230, frequency_hz=50, line=Line(length_km=100, z1_ohm=4 + 40j, z0_ohm=25 + 120j))
    angles = 2 * np.pi * (np.arange(32 * 12)[:, None] / 32 - np.arange(6) / 3)
    samples = np.sqrt(2) * np.cos(angles) * np.repeat([relay.phase_volts, 300.0], 3)
    samples[32 * 6 :, 3] *= 10
    volts, amperes = np.split(np.exp(1j * angles[0]) * np.repeat([relay.phase_volts, 300.0], 3), 2)
    for scheme in schemes:
        decide_record(Record("warm-up", 32 * relay.frequency_hz, samples), relay, scheme)
        decide_phasors(relay, volts, amperes, volts, amperes * [10, 1, 1], scheme)


def _call(job: Callable[[], None]) -> None:
    job()


def compile_kernels(workers: int | None = None, progress: Progress = silent) -> None:
    jobs: list[Callable[[], None]] = [
        partial(_schemes, "mho", "quadrilateral", "adaptive", "arx"),
        _simulators,
        partial(_schemes, "neural", "boosted", "hybrid"),
    ]
    progress(_STEP, 0, len(jobs))
    for done, _ in enumerate(run_jobs(_call, jobs, workers), 1):
        progress(_STEP, done, len(jobs))


if __name__ == "__main__":
    compile_kernels()
