"""Timing jobs against one another."""

import math
import time
from collections.abc import Callable


def best_times_s(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each job's best time. The jobs take turns, so that a busy machine slows them alike."""
    best_s = [math.inf] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best_s[index] = min(best_s[index], time.perf_counter() - start)
    return best_s
