import numpy as np

from data_gen.study import Training
from models.training.thresholds import CAUTIONS, LEAST_ODDS, choose

GOAL = Training(false_trip_rate=0.001, confidence=0.95)


def population(cases, *trips_at):
    """Each of `trips_at` is a case's row; the other cases never trip."""
    scores = np.full((cases, len(CAUTIONS)), -np.inf)
    for row, values in enumerate(trips_at):
        scores[row] = values
    return scores


def by_backup(levels):
    """A case that a backup zone trips for at the first so many cautions."""
    return [np.inf] * levels + [-np.inf] * (len(CAUTIONS) - levels)


def test_backup_trips_raise_the_caution_and_leave_zone_1_alone():
    # 5,000 cases allow one false trip.
    scores = {"off_line": population(5000, 4.0, 2.22), "no_fault": population(5000, by_backup(5), by_backup(2))}
    odds, caution, shown = choose(scores, GOAL)
    assert (odds, caution) == (2.25, CAUTIONS[2])
    assert [(each["false_trips"], each["certified"]) for each in shown.values()] == [(1, True), (1, True)]


def test_a_quiet_population_asks_for_no_caution():
    assert choose({"off_line": population(5000), "no_fault": population(5000)}, GOAL)[:2] == (LEAST_ODDS, 0)


def test_trips_that_no_caution_prevents_raise_the_odds():
    odds, _, shown = choose({"off_line": population(5000), "no_fault": population(5000, 3.5, 2.91)}, GOAL)
    assert (odds, shown["no_fault"]["certified"]) == (2.95, True)


def test_too_few_cases_are_not_certified_and_none_of_them_trips():
    odds, caution, shown = choose({"off_line": population(500, 2.0), "no_fault": population(500, by_backup(3))}, GOAL)
    assert (odds, caution) == (2.5, CAUTIONS[3])
    assert [(each["false_trips"], each["certified"]) for each in shown.values()] == [(0, False), (0, False)]
