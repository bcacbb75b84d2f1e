"""Choosing a scheme's two thresholds from what each calibration case would do at every value of them.

The zone-1 odds answer for faults off the line. Caution, which slows only trips in a swing and by the backup zones,
answers for cases with no fault: raising the odds against those would cost every resistive fault its cover.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from data_gen.study import Training
from models.training.bounds import cases_needed, loosest_threshold, upper_bound

# A row per case and a column per caution: the highest zone-1 odds at which it trips falsely.
Scores = NDArray[np.float64]

CAUTIONS = (0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3)
# Odds of 30 to 1 are asked for whatever the cases allow: they cannot speak for what the simulation leaves out.
LEAST_ODDS = 1.5
_CANDIDATES = np.round(np.arange(12.0, LEAST_ODDS - 0.01, -0.05), 2)
_UNCERTIFIED_MARGIN = 0.5


def _zone1_odds(scores: dict[str, Scores], goal: Training) -> tuple[float, list[str]]:
    """With the populations that it certifies. Only those with no fault may count on caution."""
    rate, confidence = goal.false_trip_rate, goal.confidence
    columns = {name: values[:, 0 if name == "off_line" else -1] for name, values in scores.items()}
    # A population may be too small, or trip by other elements than zone 1. The others can still be held to the rate.
    able = [name for name, values in columns.items() if loosest_threshold([values], _CANDIDATES[:1], rate, confidence)]
    passed = loosest_threshold([columns[name] for name in able], _CANDIDATES, rate, confidence)
    # For the rest, stay clear of every false trip that a threshold can prevent.
    seen = [values[np.isfinite(values)].max(initial=0.0) for name, values in columns.items() if name not in able]
    return round(max([passed or _CANDIDATES[0], *(float(highest) + _UNCERTIFIED_MARGIN for highest in seen)]), 2), able


def choose(scores: dict[str, Scores], goal: Training) -> tuple[float, float, dict[str, dict[str, Any]]]:
    """The zone-1 odds and the caution for these populations together, and what they show for each."""
    rate, confidence = goal.false_trip_rate, goal.confidence
    odds, able = _zone1_odds(scores, goal)
    false_trips = {name: (values >= odds).sum(axis=0).tolist() for name, values in scores.items()}

    def bound(name: str, level: int) -> float:
        return upper_bound(false_trips[name][level], len(scores[name]), confidence)

    def holds(level: int) -> bool:
        """A population that cannot be certified must at least get no worse."""
        return all(bound(name, level) <= (rate if name in able else bound(name, -1)) for name in scores)

    level = len(CAUTIONS) - 1
    while level > 0 and holds(level - 1):
        level -= 1
    shown = {
        name: {
            "cases": len(values),
            "false_trips": false_trips[name][level],
            "bound": bound(name, level),
            "certified": bound(name, level) <= rate,
            "cases_needed": cases_needed(rate, confidence),
        }
        for name, values in scores.items()
    }
    return odds, CAUTIONS[level], shown
