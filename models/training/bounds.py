"""Choosing a threshold whose false-trip rate is bounded with stated confidence (learn-then-test).

Thresholds are tested from the strictest down with an exact binomial test, and the walk stops at the first that fails.
Such a fixed sequence needs no correction for multiple tests; nor does asking that every population pass at once.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv


def upper_bound(false_trips: int, cases: int, confidence: float) -> float:
    """The one-sided Clopper-Pearson bound on a rate."""
    return 1.0 if false_trips >= cases else float(betaincinv(false_trips + 1, cases - false_trips, confidence))


def cases_needed(rate: float, confidence: float) -> int:
    """The fewest cases that can show the rate, and then only if none of them trips."""
    return math.ceil(math.log1p(-confidence) / math.log1p(-rate))


def loosest_threshold(
    populations: list[NDArray[np.float64]], candidates: NDArray[np.float64], rate: float, confidence: float
) -> float | None:
    """The lowest of the descending `candidates` that holds the rate in every population; None if none does.

    A population gives, for each case, the highest threshold at which that case would trip falsely.
    """
    passed = None
    for threshold in candidates:
        if any(upper_bound(int((scores >= threshold).sum()), len(scores), confidence) > rate for scores in populations):
            break
        passed = float(threshold)
    return passed
