import math

import pandas as pd
import pytest

from evaluation.tracking.champion import judge_challenger


def outcomes(off_line=0, no_fault=0, missed=0, no_fault_cases=20):
    rows = [{"false_trips_off_line": float(k < off_line)} for k in range(20)]
    rows += [{"false_trips_no_fault": float(k < no_fault)} for k in range(no_fault_cases)]
    return pd.DataFrame(rows + [{"cover": float(k >= missed), "false_trips_no_fault": math.nan} for k in range(20)])


@pytest.mark.parametrize(
    ("challenger", "champion", "promoted"),
    [
        ({}, {}, True),
        ({"missed": 2}, {}, True),
        ({"missed": 10}, {}, False),
        ({"missed": 10}, {"off_line": 1}, True),
        ({"off_line": 1}, {"missed": 15}, False),
        ({"no_fault": 1}, {"off_line": 5}, False),
        ({"no_fault_cases": 0}, {"no_fault_cases": 0}, False),
    ],
)
def test_security_in_each_population_comes_before_cover(challenger, champion, promoted):
    assert judge_challenger(outcomes(**challenger), outcomes(**champion)).promoted is promoted
