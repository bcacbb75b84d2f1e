import math

import pytest

from models.settings.clearing import Contingency, simulate_clearing
from relaying.errors import InputError
from relaying.network.faults import Fault
from relaying.network.topology import End
from tests.support.networks import line, network, source, transformer

LINES = [line("AB", 10), line("BC", 6), line("BD", 40), line("DE", 20)]
TIMING = {"zone2_delay_s": 0.25, "zone3_delay_s": 0.8, "breaker_s": 0.03, "signalling_s": 0.02}
RADIAL = network(LINES, [source("grid", "A", 10)], timing=TIMING)
MAIN = End("BD", "B")
FAULT = Fault(MAIN, 0.4)


def cleared_s(contingency, grid=RADIAL):
    return tuple(simulate_clearing(grid, contingency, groups=groups).cleared_s for groups in (False, True))


def trips(clearing):
    return [(str(step.relay), step.detail) for step in clearing.steps if step.action == "trips"]


def test_a_healthy_main_relay_clears_alone():
    clearing = simulate_clearing(RADIAL, Contingency(FAULT), groups=True)
    assert (clearing.cleared_s, trips(clearing)) == (0.03, [("BD@B", "zone 1")])


@pytest.mark.parametrize("fault_type", ["ABC", "AG", "BC", "CAG"])
@pytest.mark.parametrize("failure, how", [("failed_breakers", "main relay"), ("failed_relays", "reverse zone 3")])
def test_a_group_brings_the_backup_into_zone_2(fault_type, failure, how):
    contingency = Contingency(Fault(MAIN, 0.4, fault_type), **{failure: [MAIN]})
    assert cleared_s(contingency) == (0.83, 0.30)
    (selection,) = (s for s in simulate_clearing(RADIAL, contingency, groups=True).steps if s.action == "selects")
    assert selection.relay == MAIN and how in selection.detail


@pytest.mark.parametrize("message_s, expected_s", [(0.15, 0.43), (0.16, 0.83), (math.inf, 0.83)])
def test_a_late_or_lost_message_leaves_the_plain_settings(message_s, expected_s):
    assert cleared_s(Contingency(FAULT, [MAIN], message_s=message_s)) == (0.83, expected_s)


def test_no_group_is_chosen_while_two_relays_are_silent():
    assert cleared_s(Contingency(FAULT, failed_relays=[MAIN, End("BC", "B")])) == (0.83, 0.83)


@pytest.mark.parametrize("distance_pu", [0, 0.5, 1])
def test_groups_trip_no_healthy_line(distance_pu):
    fed_all_round = network(LINES, [source(bus, bus, 15) for bus in "ACE"], timing=TIMING)
    clearing = simulate_clearing(fed_all_round, Contingency(Fault(MAIN, distance_pu)), groups=True)
    assert {relay for relay, _ in trips(clearing)} == {"BD@B", "BD@D"}


def test_a_backup_sees_the_fault_once_the_other_infeed_has_gone():
    grid = network(LINES, [source("a", "A", 3), source("c", "C", 30)], timing=TIMING)
    clearing = simulate_clearing(grid, Contingency(Fault(MAIN, 0.6), [MAIN]))
    assert trips(clearing)[1:] == [("AB@A", "zone 3"), ("BC@C", "zone 3")]
    assert clearing.cleared_s == 2 * 0.83


def test_a_source_at_the_failed_breaker_keeps_feeding():
    grid = network(LINES, [source("grid", "A", 10), source("wind", "B", 90, switchable=True)])
    clearing = simulate_clearing(grid, Contingency(FAULT, [MAIN]))
    assert (clearing.cleared_s, clearing.fed_by) == (None, ("wind",))
    assert simulate_clearing(grid, Contingency(FAULT, [MAIN], in_service=[])).cleared_s == 1.04


def test_a_group_backs_up_a_transformer():
    grid = network(LINES[:2], [source("grid", "A", 10)], transformer=[transformer("BT")], timing=TIMING)
    inside = End("BT", "B")
    assert cleared_s(Contingency(Fault(inside, 0.4), [inside]), grid) == (None, 0.30)
    with pytest.raises(InputError, match="only be of type ABC"):
        simulate_clearing(grid, Contingency(Fault(inside, 0.4, "AG")))
