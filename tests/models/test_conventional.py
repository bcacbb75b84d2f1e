"""Reach, selection, direction and timers of `mho` and `quadrilateral`."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data_gen.instruments import active_cvt, passive_cvt
from models.bundles.bundle import Bundle
from models.engine.deciding import Engine, decide_record
from models.engine.phasors import decide_phasors
from relaying.decision import FAULT_TYPES
from relaying.delta_z import Section, Source
from relaying.errors import InputError
from tests.support import circuits
from tests.support.circuits import INCEPTION_S, decide, from_phasors, in_zone1, phasors, relay, simulate, sources

both = pytest.mark.parametrize("scheme", ["mho", "quadrilateral"])
NEIGHBOUR = {"neighbour": Section(3 + 40j, 25 + 110j), "far": Source(circuits.VOLTS, 2 + 30j, 3 + 40j)}
CYCLE_S = 1 / 60


@both
@pytest.mark.parametrize("source_ratio", [0.1, 1, 30])
def test_reach_for_bolted_faults_is_within_2_percent(scheme, source_ratio):
    for fault_type, load_deg in product(FAULT_TYPES, (-15, 15)):
        ends = sources(source_ratio, load_deg)
        for share, trips in ((0.98, True), (1.02, False)):
            assert in_zone1(from_phasors(scheme, relay(), phasors(fault_type, share * 0.8, 0, ends))) == trips
            assert in_zone1(decide(scheme, relay(), simulate(fault_type, share * 0.8, 0, ends)[0])) == trips


@both
@pytest.mark.parametrize("cvt", [active_cvt(), passive_cvt(), passive_cvt(0.6, 0.05, 1e-4, 1e-3)])
def test_transient_overreach_with_a_cvt_is_under_5_percent(scheme, cvt):
    setting = relay(voltage_transformer="capacitive")
    for source_ratio, fault_type, cycles in product((0.1, 5, 30), ("AG", "BC", "ABC"), (0, 0.125, 0.25)):
        for share, trips in ((0.95, True), (1.05, False)):
            record = simulate(fault_type, share * 0.8, 0, sources(source_ratio), 0.2, cvt, 0.1 + cycles * CYCLE_S)[0]
            assert in_zone1(decide(scheme, setting, record)) == trips


@both
@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_type_direction_place_and_resistance(scheme, fault_type):
    ends = sources(load_deg=20)
    decision = decide(scheme, relay(ends[1]), simulate(fault_type, 0.4, 8, ends)[0])
    assert (decision.fault_type, decision.direction) == (fault_type, "forward")
    assert decision.distance_pu == pytest.approx(0.4, abs=0.005)
    assert decision.distance_interval_pu[0] < 0.4 < decision.distance_interval_pu[1]
    assert decision.fault_resistance_ohm == pytest.approx(8, abs=0.2)
    behind = decide(scheme, relay(), simulate(fault_type, "behind", 1, ends, after_s=1.2)[0])
    assert (behind.event, behind.fault_type, behind.direction, behind.trip) == ("fault", fault_type, "reverse", False)


@both
@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(FAULT_TYPES),
    st.floats(1.001, 1.9) | st.floats(-0.9, -0.001),
    st.floats(0, 100),
    st.floats(0.1, 30),
    st.floats(-30, 30),
    st.floats(0.1, 10),
)
def test_no_fault_off_the_line_trips_zone_1(scheme, fault_type, distance_pu, ohm, source_ratio, load_deg, remote_ratio):
    seen = phasors(fault_type, distance_pu, ohm, sources(source_ratio, load_deg, remote_ratio), **NEIGHBOUR)
    decision = from_phasors(scheme, relay(), seen)
    assert not in_zone1(decision)
    assert distance_pu > 0 or not decision.trip


@both
@pytest.mark.parametrize(("zone2_pu", "zone", "delay_s"), [(1.2, 2, 0.3), (0.85, 3, 1.0)])
def test_backup_zones_wait_for_their_timers(scheme, zone2_pu, zone, delay_s):
    setting = relay(zone2={"reach_pu": zone2_pu})
    for fault_type in ("BG", "ABC"):
        decision = decide(scheme, setting, simulate(fault_type, "remote", 0.5, sources(), after_s=1.1)[0])
        assert (decision.trip, decision.zone) == (True, zone)
        assert delay_s <= decision.trip_time_s - INCEPTION_S <= delay_s + 2 * CYCLE_S
        early = decide(scheme, setting, simulate(fault_type, "remote", 0.5, sources(), after_s=delay_s - 0.01)[0])
        assert (early.trip, early.zone) == (False, zone)


def test_quadrilateral_covers_resistance_that_mho_cannot():
    record = simulate("AG", 0.5, 40, sources(0.2))[0]
    assert in_zone1(decide("quadrilateral", relay(), record))
    assert not in_zone1(decide("mho", relay(), record))
    assert not in_zone1(decide("quadrilateral", relay(zone1={"resistive_reach_ohm": 20}), record))


@both
def test_a_close_in_three_phase_fault_has_a_direction(scheme):
    assert in_zone1(decide(scheme, relay(), simulate("ABC", 0.002, 0, sources())[0]))
    assert not decide(scheme, relay(), simulate("ABC", "behind", 0, sources(), after_s=1.2)[0]).trip


@both
def test_any_chunking_gives_the_same_decision(scheme):
    record = simulate("CAG", 0.9, 3, sources(), after_s=0.4)[0]
    engine = Engine(relay(), record.sample_rate_hz, scheme, circuits.UNTUNED)
    for piece in np.array_split(record.samples, 137):
        engine.feed(piece)
    assert engine.decision(record.name) == decide(scheme, relay(), record)


@pytest.mark.parametrize("scheme", ["mho", "quadrilateral", "adaptive", "arx"])
@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from([0j, 1e-9, 1, 2e5, -2e5j]) | st.complex_numbers(max_magnitude=1e6), min_size=12, max_size=12
    )
)
def test_any_phasors_give_a_decision(scheme, values):
    decision = decide_phasors(relay(), *np.reshape(values, (4, 3)), scheme, circuits.UNTUNED)
    assert decision.reason
    assert not decision.trip or (decision.event, decision.direction) == ("fault", "forward")


def test_a_bundle_with_an_impossible_margin_is_refused():
    bundle = Bundle({"name": "edited", "baselines": {"arx_order": 40}})
    with pytest.raises(InputError, match="arx_order"):
        decide_record(simulate("AG", 0.5, 0, sources())[0], relay(), "arx", bundle)
