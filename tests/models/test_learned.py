"""The shipped learned schemes, on closed-form faults and on cases that they were not trained on."""

import cmath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_gen.study import STUDIES, load_study
from data_gen.waveforms import waveform_case
from models.bundles.bundle import load_bundle
from models.engine.deciding import Engine, decide_record, measure, trace_frames
from models.engine.phasors import decide_phasors
from models.engine.verdicts import FAULT, FORWARD, REVERSE, VERDICT
from models.learned.families import LEARNED_SCHEMES
from models.learned.recurrent import schemes, supervision
from models.learned.recurrent.evaluations import Observer
from models.learned.recurrent.line import lines_of
from models.learned.recurrent.model import model_of
from models.learned.recurrent.policy import ODDS, PolicyState
from relaying.decision import FAULT_TYPES, SCHEMES
from relaying.delta_z import Section, Source, relay_phasors
from relaying.record import Record
from relaying.structs import blank, layout
from tests.support.signals import relay, slipping, switched

RELAY = relay()
STUDY = load_study(STUDIES / "demo.toml").model_copy(update={"seed": 991})


def states(fault_type, distance_pu, ohm, setting=RELAY):
    """Prefault and fault phasors, six each. Past 1 the fault is on a like line, with no infeed."""
    volts, line = setting.phase_volts, Section(setting.line.z1_ohm, setting.line.z0_ohm)
    local = Source(volts, cmath.rect(15, 1.48), cmath.rect(20, 1.45))
    far = Source(volts * cmath.exp(-0.2j), cmath.rect(20, 1.48), cmath.rect(30, 1.45))
    remote = far if 0 <= distance_pu <= 1 else Source(far.emf_v, 1e9j, 1e9j)
    if distance_pu < 0:
        local, remote, far = Source(volts, 1e9j, 1e9j), far, local
    found = relay_phasors(
        [FAULT_TYPES.index(fault_type)], distance_pu, ohm, local, line, remote, neighbour=line, far=far
    )
    return np.hstack([found.prefault_v[0], found.prefault_i[0]]), np.hstack([found.fault_v[0], found.fault_i[0]])


def from_phasors(fault_type, distance_pu, ohm, setting=RELAY, scheme="hybrid"):
    before, during = states(fault_type, distance_pu, ohm, setting)
    return decide_phasors(setting, before[:3], before[3:], during[:3], during[3:], scheme)


def lasting(fault_type, distance_pu, ohm, duration_s, cleared_s=None):
    before, during = states(fault_type, distance_pu, ohm)
    return switched([(0, before), (0.1, during), *([(cleared_s, before)] if cleared_s else [])], duration_s)


@pytest.mark.parametrize("scheme", LEARNED_SCHEMES)
@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_each_type_is_named_located_and_tripped(scheme, fault_type):
    decision = from_phasors(fault_type, 0.45, 2, scheme=scheme)
    assert (decision.trip, decision.zone, decision.fault_type, decision.direction) == (True, 1, fault_type, "forward")
    assert decision.distance_pu == pytest.approx(0.45, abs=0.06)
    assert decision.distance_interval_pu[0] <= decision.distance_pu <= decision.distance_interval_pu[1]
    assert decision.trip_time_s is None


def test_a_resistive_fault_that_the_mho_misses_trips_and_says_why():
    assert from_phasors("AG", 0.6, 80, scheme="mho").zone != 1
    decision = from_phasors("AG", 0.6, 80)
    assert (decision.trip, decision.zone, decision.decided_by) == (True, 1, "learned_zone1")
    assert decision.fault_resistance_ohm == pytest.approx(80, rel=0.5)
    assert decision.estimates["margin"] >= 0
    assert "forward AG fault" in decision.reason


@given(st.sampled_from(FAULT_TYPES), st.floats(1.0001, 1.9) | st.floats(-0.9, -0.001), st.floats(0, 25))
def test_no_fault_off_the_line_trips_zone_1(fault_type, distance_pu, ohm):
    decision = from_phasors(fault_type, distance_pu, ohm)
    assert decision.zone != 1
    assert distance_pu > 0 or not decision.trip


@pytest.mark.parametrize("scheme", LEARNED_SCHEMES)
def test_an_unchanged_state_is_no_fault(scheme):
    before, _ = states("AG", 0.5, 0)
    assert decide_phasors(RELAY, before[:3], before[3:], before[:3], before[3:], scheme).event == "none"


def test_the_users_reaches_are_honoured():
    short = relay(zone1={"reach_pu": 0.5, "resistive_reach_ohm": 10}, zone2={"reach_pu": 1.2}, zone3={"reach_pu": 1.6})
    zones = [from_phasors("AG", distance_pu, 1, short).zone for distance_pu in (0.45, 0.62, 1.1, 1.4, 1.85)]
    assert zones == [1, 2, 2, 3, None]
    assert from_phasors("AG", 0.3, 80, short).zone == 2


@pytest.mark.parametrize(("distance_pu", "zone", "delay_s"), [(0.95, 2, 0.2), (1.5, 3, 0.5)])
@pytest.mark.parametrize("fault_type", ["BG", "ABC"])
def test_backup_zones_wait_for_the_users_delay(fault_type, distance_pu, zone, delay_s):
    setting = relay(zone2={"delay_s": 0.2}, zone3={"delay_s": 0.5})
    decision = decide_record(lasting(fault_type, distance_pu, 1, 0.8), setting)
    assert (decision.trip, decision.zone) == (True, zone)
    assert 0 <= decision.trip_time_s - 0.1 - delay_s < 0.05
    cleared = decide_record(lasting(fault_type, distance_pu, 1, 0.8, cleared_s=0.06 + delay_s), setting)
    assert (cleared.event, cleared.trip, cleared.zone) == ("fault", False, zone)
    assert cleared.episodes[0].end_s == pytest.approx(0.06 + delay_s, abs=0.03)


def test_zone_1_needs_more_in_the_first_cycle_and_less_while_the_conventional_one_trips():
    frames, thresholds = measure(lasting("AG", 0.4, 1, 0.25), RELAY), load_bundle().card["thresholds"]
    conventional = trace_frames(frames, RELAY, "quadrilateral").verdicts["trip"] == 1
    never = load_bundle().with_thresholds_raised(zone1_odds=99)
    scores = {}
    for scheme in ("neural", "hybrid"):
        schemes.judge(scheme, RELAY, never).fill(frames, blank(len(frames), VERDICT), odds := blank(len(frames), ODDS))
        scores[scheme] = odds["zone1"]
    rows, margin = np.isfinite(scores["hybrid"]), thresholds["hybrid"]["security_margin"]
    assert 0 < conventional[rows].sum() < rows.sum()
    np.testing.assert_allclose(
        scores["hybrid"][rows] - scores["neural"][rows], 2 * margin * conventional[rows], atol=1e-9
    )
    trace = trace_frames(frames, RELAY, "neural")
    first = np.flatnonzero(trace.verdicts["trip"])[0]
    assert frames["age_cycles"][first] < 1
    assert trace.verdicts["needed_odds"][first] == pytest.approx(thresholds["neural"]["zone1_odds"] + margin)


@pytest.mark.parametrize(("forward", "tripped", "shown"), [(0.6, 0, True), (0.99, 0, False), (0.6, 1, False)])
def test_a_conventional_reverse_fault_outweighs_a_doubtful_forward_one(forward, tripped, shown):
    state, backstop = blank(1, layout(PolicyState))[0], blank(1, VERDICT)[0]
    state["faulted"], state["tripped"], state["shown"]["direction"] = True, tripped, FORWARD
    state["belief"]["fault"], state["belief"]["forward"] = 1, forward
    backstop["event"], backstop["direction"] = FAULT, REVERSE
    assert supervision.outweighs(state, model_of(load_bundle(), "hybrid").policy[0], backstop) == shown


def test_the_interval_holds_a_fault_at_either_terminal():
    assert decide_record(lasting("BC", 1e-6, 0, 0.2), RELAY).distance_interval_pu[0] == 0
    low_pu, high_pu = decide_record(lasting("BC", 1.0, 0, 0.2), RELAY).distance_interval_pu
    assert low_pu < 1 < high_pu


def test_a_line_that_is_back_in_its_prefault_state_is_not_evaluated():
    frames = measure(lasting("AG", 0.4, 1, 1.2, cleared_s=0.2), RELAY)
    evaluations, _, _ = (observer := Observer(*lines_of(RELAY))).observe(frames)
    assert frames["time_s"][evaluations["frame"]].max() < 0.24 and frames["time_s"][observer.quiet].max() > 1


@pytest.mark.parametrize("slip_hz", [0.4, 2, 5])
def test_an_unstable_swing_is_named_and_blocked(slip_hz):
    decision = decide_record(slipping(RELAY, slip_hz, 3.0), RELAY)
    assert (decision.event, decision.trip, decision.out_of_step) == ("power_swing", False, True)


def test_a_lost_fuse_is_never_overruled():
    before, _ = states("AG", 0.5, 0)
    decision = decide_record(switched([(0, before), (0.1, before * [0, 0, 0, 1, 1, 1])], 1.3), RELAY)
    assert (decision.event, decision.trip) == ("loss_of_potential", False)


def test_outside_its_range_hybrid_decides_as_quadrilateral_and_says_so():
    feeder = relay(kv=11, line={"length_km": 3, "z1_ohm": "0.9+1.1j", "z0_ohm": "1.4+4j"})
    hybrid, conventional = (from_phasors("BC", 0.3, 0, feeder, scheme) for scheme in ("hybrid", "quadrilateral"))
    assert (hybrid.trip, hybrid.zone, hybrid.reason) == (conventional.trip, conventional.zone, conventional.reason)
    assert "training range" in hybrid.warnings[-1]


def test_a_record_that_starts_in_the_fault_still_trips():
    decision = decide_record(switched([(0, states("CG", 0.3, 0)[1])], 0.2), RELAY)
    assert (decision.trip, decision.zone, decision.fault_type) == (True, 1, "CG")
    assert "no healthy state before it" in decision.warnings[-1]


def test_acb_rotation_keeps_the_records_phase_names():
    record = lasting("BG", 0.4, 5, 0.2)
    decision = decide_record(Record("acb", 1920, record.samples[:, [0, 2, 1, 3, 5, 4]]), RELAY)
    assert (decision.trip, decision.fault_type) == (True, "CG")


@pytest.fixture(scope="module")
def faults():
    cases = [
        waveform_case(STUDY, family, index) for family in ("line", "end_zone", "fault_in_swing") for index in range(5)
    ]
    return [(case.record, case.relay) for case in cases]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_cutting_a_record_at_the_trip_changes_neither_the_trip_nor_its_time(faults, scheme):
    tripped = 0
    for record, setting in faults:
        whole = decide_record(record, setting, scheme)
        if whole.trip:
            tripped += 1
            last = round(whole.trip_time_s * record.sample_rate_hz)
            cut, early = (Record("cut", record.sample_rate_hz, record.samples[:end]) for end in (last + 1, last))
            decision = decide_record(cut, setting, scheme)
            assert (decision.trip, decision.zone, decision.trip_time_s) == (True, whole.zone, whole.trip_time_s)
            assert not decide_record(early, setting, scheme).trip
    assert tripped >= 3


@given(st.integers(0, 14), st.sampled_from(SCHEMES), st.lists(st.integers(0, 1500), max_size=30))
def test_any_chunking_gives_the_same_decision(faults, index, scheme, cuts):
    record, setting = faults[index]
    whole, pieces = (Engine(setting, record.sample_rate_hz, scheme) for _ in range(2))
    changes = [change for piece in np.split(record.samples, sorted(cuts)) for change in pieces.feed(piece)]
    assert changes == whole.feed(record.samples)
    assert pieces.decision() == whole.decision()
