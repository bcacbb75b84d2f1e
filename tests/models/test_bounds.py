import numpy as np
import pytest
from scipy.stats import binom

from models.training.bounds import cases_needed, loosest_threshold, upper_bound

CANDIDATES = np.arange(1.0, 0.9, -0.001)


def test_the_bound_is_the_rate_at_which_so_few_trips_become_unlikely():
    assert binom.cdf(3, 5000, upper_bound(3, 5000, 0.95)) == pytest.approx(0.05)
    assert upper_bound(0, 0, 0.95) == 1


def test_the_cases_needed_just_suffice():
    assert cases_needed(0.001, 0.95) == 2995
    assert upper_bound(0, 2995, 0.95) <= 0.001 < upper_bound(0, 2994, 0.95)


def test_the_promise_holds_over_many_calibrations():
    """Scores are uniform, so a threshold's true false-trip rate is 1 − threshold."""
    random = np.random.default_rng(0)
    rates = np.array([1 - loosest_threshold([random.random(600)], CANDIDATES, 0.02, 0.9) for _ in range(200)])
    assert np.mean(rates > 0.02) <= 0.1
    assert np.median(rates) > 0.01  # and not by refusing to trip


def test_every_population_must_pass():
    quiet, stuck = np.zeros(1000), np.r_[np.zeros(950), np.full(50, np.inf)]
    assert loosest_threshold([quiet], CANDIDATES, 0.02, 0.95) == pytest.approx(CANDIDATES[-1])
    assert loosest_threshold([quiet, stuck], CANDIDATES, 0.02, 0.95) is None
    assert loosest_threshold([quiet[:100]], CANDIDATES, 0.02, 0.95) is None
