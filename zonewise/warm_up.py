"""Compiling kernels ahead of their use, on every core. `python -m zonewise.warm_up` does so for every command."""

from collections.abc import Callable
from functools import partial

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
    from data_gen.example_fault import CLOSE_FAULT
    from models.bundles.bundle import load_bundle
    from serving.deciding import trial

    for scheme in schemes:
        trial.decisions(CLOSE_FAULT, scheme, load_bundle())


def _service(*parts: str) -> None:
    from models.bundles.bundle import load_bundle
    from serving.warm_up import run_parts

    run_parts(parts, load_bundle())


def _call(job: Callable[[], None]) -> None:
    job()


def compile_kernels(workers: int | None = None, progress: Progress = silent, serving: bool = False) -> None:
    """A job that needs a kernel which another is compiling waits for it."""
    jobs: list[Callable[[], None]] = [
        partial(_schemes, "mho", "quadrilateral", "adaptive", "arx"),
        partial(_schemes, "boosted", "neural", "hybrid"),
        _simulators,
    ]
    jobs += [partial(_service, "as_set", "records", "both ends", "page")] * serving
    progress(_STEP, 0, len(jobs))
    for done, _ in enumerate(run_jobs(_call, jobs, workers), 1):
        progress(_STEP, done, len(jobs))


def main() -> None:
    from zonewise.console import progress

    with progress() as report:
        compile_kernels(progress=report, serving=True)


if __name__ == "__main__":
    main()
