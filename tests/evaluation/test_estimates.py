import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evaluation.comparison.estimates import clearly_more, mean, quantile, rate, upper_bound


@given(st.integers(0, 300), st.integers(0, 300))
def test_a_rate_has_scipys_exact_interval(hits, misses):
    found = rate(np.array([1.0] * hits + [0.0] * misses + [math.nan]))
    assert (found.hits, found.cases) == (hits, hits + misses)
    if found.cases:
        assert (found.low, found.high) == pytest.approx(stats.binomtest(hits, found.cases).proportion_ci(), abs=1e-9)
    else:
        assert found.to_dict()["value"] is None


def test_no_trip_in_2995_cases_just_shows_one_in_a_thousand():
    assert upper_bound(0, 2995) < 0.001 < upper_bound(0, 2994)


@pytest.mark.parametrize("share", [0.5, 0.95])
def test_a_quantile_has_scipys_exact_interval(share):
    values = np.random.default_rng(0).exponential(size=200)
    found = quantile(values, share)
    assert (found.low, found.high) == tuple(stats.quantile_test(values, p=share).confidence_interval())


def test_too_few_values_give_no_interval():
    found = quantile(np.array([1.0, 2.0, 3.0]))
    assert found.value == 2
    assert math.isnan(found.low)
    assert math.isnan(mean(np.array([4.0])).high)


def test_a_mean_has_students_interval():
    values = np.random.default_rng(1).normal(size=12)
    assert mean(values)[1:3] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_a_difference_is_clear_from_six_cases_to_none():
    assert [clearly_more(more, 0) for more in (0, 5, 6)] == [False, False, True]
    assert not clearly_more(0, 6)
