"""Figures with 95% confidence intervals. Those of rates and quantiles are exact."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, stdtrit

from models.training import bounds

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2

Values = NDArray[np.float64]


class Estimate(NamedTuple):
    """NaN where there are too few cases to say. `hits` is how many cases a rate counts."""

    value: float
    low: float
    high: float
    cases: int
    hits: int | None = None

    def to_dict(self) -> dict[str, float | None]:
        figures = {key: value for key, value in self._asdict().items() if value is not None}
        return {key: round(value, 8) if math.isfinite(value) else None for key, value in figures.items()}


def _known(values: Values) -> Values:
    return values[~np.isnan(values)]


def upper_bound(hits: int, cases: int, confidence: float = CONFIDENCE) -> float:
    """The bound that calibration uses, by default at the report's confidence."""
    return bounds.upper_bound(hits, cases, confidence)


def rate(values: Values) -> Estimate:
    """The share of ones among ones and zeros, with its Clopper-Pearson interval. NaN is left out, here and below."""
    values = _known(values)
    hits, cases = int(values.sum()), len(values)
    if not cases:
        return Estimate(math.nan, math.nan, math.nan, 0, 0)
    low, high = 1 - upper_bound(cases - hits, cases, 1 - _TAIL), upper_bound(hits, cases, 1 - _TAIL)
    return Estimate(hits / cases, low, high, cases, hits)


def quantile(values: Values, share: float = 0.5) -> Estimate:
    """A quantile, between two order statistics that hold it whatever the distribution."""
    ordered = np.sort(_known(values))
    if not (cases := len(ordered)):
        return Estimate(math.nan, math.nan, math.nan, 0)
    # The chance that the quantile lies below each value in turn.
    below = bdtr(np.arange(cases), cases, share)
    lows, highs = ordered[below <= _TAIL], ordered[below >= 1 - _TAIL]
    low, high = lows[-1] if len(lows) else math.nan, highs[0] if len(highs) else math.nan
    return Estimate(float(np.quantile(ordered, share)), float(low), float(high), cases)


def mean(values: Values) -> Estimate:
    """The mean, with Student's interval."""
    values = _known(values)
    if (cases := len(values)) < 2:
        return Estimate(float(values[0]) if cases else math.nan, math.nan, math.nan, cases)
    middle = float(values.mean())
    half = float(stdtrit(cases - 1, 1 - _TAIL) * values.std(ddof=1) / math.sqrt(cases))
    return Estimate(middle, middle - half, middle + half, cases)


def clearly_more(more: int, fewer: int) -> bool:
    """Of the cases on which two schemes differ, is `more` against `fewer` beyond chance? An exact sign test."""
    return more > fewer and float(bdtr(fewer, more + fewer, 0.5)) <= _TAIL
