"""Boundary cases: short faults on the line and just beyond it, simulated for training alone.

Security hangs on the few faults off the line that look like one on it. A data set has too few of them, and a network
learns those by heart. These cost half as much to make, and lie on disk in parts, so they take no memory.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from data_gen.study import Study
from data_gen.waveforms import boundary_case
from data_gen.workers import run_jobs
from models.learned.network import Network
from models.learned.recurrent.network import with_opinion
from models.training.augmentation import as_told
from models.training.checkpoints import Arrays, Checkpoints
from models.training.examples import evaluated
from relaying.progress import Progress

PART_CASES = 256
# They are drawn far more often than in a data set, and together count about as much as there.
_OFF_LINE_WEIGHT = 0.4
_PARTS_A_JOB = 4


@dataclass(frozen=True)
class Boundary(Sequence[Arrays]):
    """Each part holds the `features` and `targets` of `PART_CASES` cases."""

    study: Study
    locator: Network
    kept: Checkpoints

    def __len__(self) -> int:
        return -(-self.study.training.boundary_cases // PART_CASES)

    def __getitem__(self, number: int) -> Arrays:  # type: ignore[override]
        return self.kept.kept(f"boundary-{range(len(self))[number]}", partial(self._simulated, number))

    def _simulated(self, number: int) -> Arrays:
        features, targets = [], []
        for index in range(number * PART_CASES, (number + 1) * PART_CASES):
            case = boundary_case(self.study, index)
            random = np.random.default_rng(zlib.crc32(case.label.case.encode()))
            found = evaluated(case, *as_told(case.relay, self.study.relay is not None, random))
            found.targets["weight"] *= 1.0 if case.label.place == "line" else _OFF_LINE_WEIGHT
            features.append(found.features[: 0 if case.label.held_out else None])
            targets.append(found.targets[: len(features[-1])])
        inputs = with_opinion(self.locator, np.concatenate(features))
        return {"features": inputs.astype(np.float16), "targets": np.concatenate(targets)}

    def _make(self, first: int) -> None:
        for number in range(first, min(first + _PARTS_A_JOB, len(self))):
            self[number]

    def make(self, workers: int, progress: Progress) -> None:
        """Simulate the parts that are not yet kept."""
        jobs = range(0, len(self), _PARTS_A_JOB)
        for done, _ in enumerate(run_jobs(self._make, jobs, workers), 1):
            progress("Simulating boundary cases", done, len(jobs))
