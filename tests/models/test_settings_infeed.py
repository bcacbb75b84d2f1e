import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.engine.phasors import decide_phasors
from models.settings.active import apply_settings
from models.settings.export import to_relay
from models.settings.plan import plan_settings
from models.settings.rows import settings_rows
from relaying.errors import InputError
from relaying.network.faults import Fault
from relaying.network.topology import End
from tests.support.networks import line, network, opendss_phasors, polar, random_mesh, source

FORK = [line("AB", 10), line("BC", 10), line("BD", 40)]
GRID = source("grid", "A", 10)


def wind_at_b(*ohms):
    return network(FORK, [GRID, *(source(f"w{k}", "B", ohm, switchable=True) for k, ohm in enumerate(ohms))])


def first_relay(grid):
    return to_relay(grid, plan_settings(grid).relays[0])


def reaches_pu(relay, **choice):
    adapted, _ = apply_settings(relay, **choice)
    return adapted.zone2.reach_pu, adapted.zone3.reach_pu


@pytest.mark.parametrize("seed, fixed", [(0, 2), (1, 1), (2, 0)])
def test_impedances_seen_on_a_mesh_match_opendss(seed, fixed):
    grid, compared = random_mesh(seed, fixed=fixed), 0
    for relay in plan_settings(grid).relays:
        zones = relay.zones
        points = {"zone2": Fault(zones.zone2.path[0].end, 0.5), "zone3": Fault(zones.zone3.path[1].end, 0.25)}
        for row, (zone, fault) in itertools.product(relay.infeed, points.items()):
            if fixed or row.in_service:
                volts, amperes = opendss_phasors(grid, fault, row.in_service)[zones.end]
                compared += 1
                assert getattr(row, zone).seen_ohm == pytest.approx(abs(volts[0] / amperes[0]), rel=1e-4)
    assert compared >= 108


def test_the_table_follows_the_closed_form():
    rows = {tuple(row["in_service"]): row for row in settings_rows(wind_at_b(20, 10))[0]["infeed"]}
    for names, k in {(): 0, ("w0",): 1, ("w1",): 2, ("w0", "w1"): 3}.items():
        figures = [rows[names][key] for key in ("zone2_k", "zone2_ohm", "zone3_ohm")]
        assert figures == pytest.approx([k, 10 + (1 + k) * 5, 10 + (1 + k) * 40])


def test_a_reach_past_the_last_line_is_extended_with_the_same_k():
    assert settings_rows(wind_at_b(20), rule=2)[0]["infeed"][1]["zone3_ohm"] == pytest.approx(10 + 2 * 1.2 * 40)


@pytest.mark.parametrize("count, rows", [(0, 1), (6, 64), (7, 9)])
def test_every_combination_is_listed_up_to_six_sources(count, rows):
    assert len(settings_rows(wind_at_b(*[100] * count))[0]["infeed"]) == rows


def test_sources_that_change_nothing_are_not_near():
    far = [source(f"far{k}", "C", 50, switchable=True) for k in range(8)]
    grid = network([line("AB", 10), line("BC", 10)], [GRID, source("wind", "B", 20, switchable=True), *far])
    assert [row["in_service"] for row in settings_rows(grid)[0]["infeed"]] == [[], ["wind"]]


def test_a_relay_with_no_source_behind_it_keeps_its_plain_reaches():
    relay = next(row for row in settings_rows(wind_at_b(20)) if (row["line"], row["bus"]) == ("BC", "C"))
    assert {(row["zone2_ohm"], row["zone2_k"]) for row in relay["infeed"]} == {(relay["zone2_ohm"], None)}


@pytest.mark.parametrize("wind_ohm, warned", [(32, True), (35, False)])
def test_an_adapted_reach_that_depends_on_the_infeed_is_flagged(wind_ohm, warned):
    # Zone 2 passes 80% of BC once K exceeds 0.6, at 33.3 ohm.
    text = " ".join(settings_rows(wind_at_b(wind_ohm))[0]["warnings"])
    assert ('would overreach zone 1 of "BC" if the infeed were lost' in text) == warned


def test_an_adapted_reach_that_passes_a_line_with_less_infeed_is_flagged():
    grid = network([line("AB", 10), line("BC", 10), line("BD", 11)], [GRID, source("d", "D", 1)])
    assert 'overreaches zone 1 of "BD" even with the infeed' in " ".join(settings_rows(grid)[0]["warnings"])


@given(st.floats(0, 1), st.floats(0, 1))
def test_partial_output_gives_the_reach_for_that_share_of_the_infeed(first_pu, second_pu):
    k = first_pu + 2 * second_pu
    selected = reaches_pu(first_relay(wind_at_b(20, 10)), in_service={"w0": first_pu, "w1": second_pu})
    assert selected == pytest.approx((1 + (1 + k) * 0.5, 1 + (1 + k) * 4))


@pytest.mark.parametrize("buses", ["DDDDDDD", "BBBBBBB", "BCBCBCB"])
def test_a_combination_without_a_row_is_estimated_low_and_says_so(buses):
    lines = [line("AB", 10), line("BC", 20), line("BD", 15), line("CE", 30)]
    farms = [source(f"w{k}", bus, 60 + 10 * k, switchable=True) for k, bus in enumerate(buses)]
    relay = first_relay(network(lines, [GRID, *farms]))
    exact_pu = first_relay(network(lines, [GRID, *farms[:4]])).infeed[-1].zone3_reach_pu
    adapted, warnings = apply_settings(relay, in_service=[farm["name"] for farm in farms[:4]])
    assert 0.85 * exact_pu < adapted.zone3.reach_pu <= exact_pu * (1 + 1e-6)
    assert "estimated" in warnings[0]


def test_a_group_or_nothing_may_be_selected():
    relay = first_relay(wind_at_b(20))
    assert apply_settings(relay) == (relay, [])
    assert reaches_pu(relay, group="BD") == (3, 5)
    assert reaches_pu(relay, in_service=[]) == (1.5, 5)
    assert "leaves infeed out" in apply_settings(relay, "BD", ["w0"])[1][0]


@pytest.mark.parametrize(
    "choice, named",
    [
        ({"group": "BDD"}, 'Did you mean "BD"'),
        ({"in_service": ["solar"]}, '"solar". It has w0'),
        ({"in_service": {"w0": 40}}, "1 for full output"),
        ({"in_service": {"w0": float("nan")}}, "1 for full output"),
    ],
)
def test_a_selection_that_the_relay_does_not_hold_is_refused(choice, named):
    with pytest.raises(InputError, match=named):
        apply_settings(first_relay(wind_at_b(20)), **choice)


@pytest.mark.parametrize("scheme", ["mho", "hybrid"])
@pytest.mark.parametrize(
    "fault, in_service, choice, plain_zone, adapted_zone",
    [
        (Fault(End("BD", "B"), 0.7), ["w0"], {"in_service": ["w0"]}, None, 3),
        (Fault(End("BC", "B"), 0.4), ["w0"], {"in_service": ["w0"]}, 3, 2),
        (Fault(End("BD", "B"), 0.35), [], {"group": "BD"}, 3, 2),
    ],
)
def test_the_selected_reaches_change_the_decision(scheme, fault, in_service, choice, plain_zone, adapted_zone):
    grid = wind_at_b(20)
    relay, phasors = first_relay(grid), opendss_phasors(grid, fault, in_service)[End("AB", "A")]
    prefault = [polar(relay.phase_volts, degrees) for degrees in (0, -120, 120)], np.zeros(3)
    for in_force, zone in ((relay, plain_zone), (apply_settings(relay, **choice)[0], adapted_zone)):
        decision = decide_phasors(in_force, *prefault, *phasors, scheme)
        assert (decision.zone if decision.trip else None) == zone
