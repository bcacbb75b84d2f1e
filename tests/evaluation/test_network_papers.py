import numpy as np
import pytest

from evaluation.papers import infeed, setting_groups


@pytest.mark.parametrize("feeder", setting_groups.FEEDERS)
@pytest.mark.parametrize("relay_fails", [False, True])
def test_bahman_clears_in_620_ms_without_groups_and_370_with(feeder, relay_fails):
    assert [setting_groups.clear([feeder], groups, relay_fails).cleared_s for groups in (False, True)] == [0.62, 0.37]


def test_bahman_differs_from_the_paper_only_with_infeed_and_in_its_zone_2():
    differing = [outcome for outcome in setting_groups.reproduce().outcomes if outcome.agrees is False]
    assert len(differing) == 3
    assert all(("lines" in outcome.case or "zone 2" in outcome.quantity) and outcome.remark for outcome in differing)


def test_r1_sees_the_printed_impedances_and_stops_under_reaching():
    outcomes = [outcome for outcome in infeed.reproduce().outcomes if outcome.case.startswith("F")]
    assert [outcome.ours for outcome in outcomes if "adapted" in outcome.quantity] == [
        "zone 3",
        "zone 2",
        "zone 3",
    ]
    assert len(outcomes) == 12 and all(outcome.agrees for outcome in outcomes)


@pytest.mark.parametrize("zone", [2, 3])
def test_the_fuzzy_rules_return_table_7_and_rise_without_a_jump(zone):
    ks = np.array([infeed.fuzzy_k(zone, infeeds) for infeeds in np.linspace(0, 4, 401)])
    assert ks[::100] == pytest.approx(infeed.TABLE_7[zone])
    assert 0 < np.diff(ks).min() <= np.diff(ks).max() < 0.13
