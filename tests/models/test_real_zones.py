"""`as_set` against closed forms, and what the other schemes make of a real relay's zones."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.engine.deciding import Decider, decide_record, measure, trace_frames
from models.engine.phasors import decide_phasors
from models.engine.schemes import judge_of
from models.engine.zone_views import forward_view
from relaying.characteristics import Loop, elements, outlines
from relaying.decision import ALL_SCHEMES
from tests.support import circuits, signals
from tests.support.circuits import LINE, UNTUNED

ENDS = circuits.sources()
APART = {"zone1": {"reach_pu": 0.62, "ground_reach_pu": 0.40}}
REVERSE = {"zone3": {"reach_pu": 0.9, "direction": "reverse", "delay_s": 0.1}}
SOME_SCHEMES = ("as_set", "quadrilateral", "adaptive", "hybrid")
SHAPES = [
    {},
    {"angle_deg": 70, "offset_pu": 0.2},
    {"blinder_ohm": 15},
    {"direction": "both"},
    {"direction": "reverse"},
    {"shape": "quadrilateral", "blinder_ohm": 30, "tilt_deg": -7},
    {"shape": "quadrilateral", "direction": "reverse", "tilt_deg": -7},
    {"shape": "quadrilateral", "direction": "both"},
    {"polygon_ohm": [[0, 0], [40, -10], [45, 60], [-25, 60], [-20, 35]]},
]


@cache
def simulated(fault_type, at, after_s=0.25):
    return circuits.simulate(fault_type, at, 0.5, ENDS, after_s)[0]


def steady(scheme, relay, fault_type, distance_pu, ohm=0.0):
    return decide_phasors(relay, *circuits.phasors(fault_type, distance_pu, ohm, ENDS), scheme)


@pytest.mark.parametrize("keys", SHAPES)
def test_what_is_drawn_is_what_measures(keys):
    element = next(zone for zone in elements(signals.relay(zone3=keys)) if zone.number == 3)
    outline = outlines(element)[0]
    points = outline[np.abs(outline) > 1]
    share = element.shapes[0].reach_share(Loop(points * 0.999, np.ones(len(points)), points, np.ones(len(points))))
    assert share[np.isfinite(share)] == pytest.approx(0.999, abs=1e-6)
    assert np.isfinite(share).sum() >= 3


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(["AG", "CG", "BC", "CAG", "ABC"]),
    st.floats(0.05, 0.95).filter(lambda at: min(abs(at - 0.62), abs(at - 0.4)) > 0.005),
    st.sampled_from(["mho", "quadrilateral"]),
)
def test_a_bolted_fault_trips_zone_1_just_within_its_loops_reach(fault_type, distance_pu, shape):
    relay = signals.relay(zone1=APART["zone1"] | {"shape": shape})
    reach_pu = 0.40 if fault_type in ("AG", "CG") else 0.62
    decision = steady("as_set", relay, fault_type, distance_pu)
    assert decision.zone == (1 if distance_pu < reach_pu else 2)
    if decision.zone == 1:
        assert decision.estimates["margin"] == pytest.approx(reach_pu - distance_pu, abs=2e-3)


def test_a_wrong_residual_factor_moves_the_ground_reach():
    k0 = (LINE.z0_ohm / LINE.z1_ohm - 1) / 3
    zones = [steady("as_set", signals.relay(zone1={"k0": factor * k0}), "AG", 0.7).zone for factor in (1, 0.3)]
    assert zones == [1, 2]


def test_a_ground_quadrilateral_sees_resistance_that_the_mho_misses():
    shapes = [{}, {"ground_shape": "mho+quadrilateral", "ground_blinder_ohm": 90}]
    assert [steady("as_set", signals.relay(zone1=keys), "AG", 0.5, 50).zone == 1 for keys in shapes] == [False, True]


@pytest.mark.parametrize("scheme", SOME_SCHEMES)
def test_phase_and_ground_faults_have_their_own_reach(scheme):
    relay = signals.relay(**APART)
    trips = [decide_record(simulated(*fault), relay, scheme).trip for fault in (("BC", 0.5), ("AG", 0.5), ("AG", 0.25))]
    assert trips == [True, False, True]


@pytest.mark.parametrize("scheme", ALL_SCHEMES)
def test_no_reverse_zone_or_idle_timer_trips_for_a_forward_fault(scheme):
    relay = signals.relay(zone2={"delay_s": "off"}, zone3=REVERSE["zone3"] | {"reach_pu": 3})
    for decision in (steady(scheme, relay, "AG", 0.97), decide_record(simulated("ABC", "remote"), relay, scheme)):
        assert (decision.event, decision.trip) == ("fault", False)
        assert "inf" not in decision.reason
        assert any("reverse zone 3" in warning for warning in decision.warnings) == (scheme != "as_set")


def test_as_set_trips_a_reverse_zone_after_its_timer():
    decision = decide_record(simulated("AG", "behind"), signals.relay(**REVERSE), "as_set")
    assert (decision.trip, decision.zone, decision.direction) == (True, 3, "reverse")
    assert decision.trip_time_s - circuits.INCEPTION_S == pytest.approx(0.1 + 1.1 / 60, abs=0.005)


@pytest.mark.parametrize("scheme", SOME_SCHEMES)
@pytest.mark.parametrize(
    ("keys", "at", "zone"),
    [
        ({"zone2": {"delay_s": "off"}, **REVERSE, "zone5": {"reach_pu": 1.5, "delay_s": 0.1}}, "remote", 5),
        ({"zone1": {"delay_s": 0.1}}, 0.25, 1),
        ({"zone1": {"loops": "phase"}, "zone2": {"delay_s": 0.1}}, 0.25, 2),
    ],
)
def test_a_trip_has_the_files_number_and_timer(scheme, keys, at, zone):
    decision = decide_record(simulated("AG", at), signals.relay(**keys), scheme)
    assert (decision.trip, decision.zone) == (True, zone)
    assert 0.1 <= decision.trip_time_s - circuits.INCEPTION_S < 0.15
    assert "0.1 s" in decision.reason


def test_the_zones_alone_trip_in_a_swing_unless_the_load_blinder_holds_them():
    assert decide_record(signals.slipping(signals.relay(), 1, 0.6), signals.relay(), "as_set").zone == 1
    heavy = signals.switched([(0, np.hstack([199e3 * signals.BALANCED, 199e3 / (60 + 30j) * signals.BALANCED]))], 0.3)
    wide = {"zone3": {"reach_pu": 4, "delay_s": 0.1}}
    blinded = signals.relay(**wide, load_blinder={"forward_ohm": 50})
    assert [decide_record(heavy, relay, "as_set").trip for relay in (signals.relay(**wide), blinded)] == [True, False]


@pytest.mark.parametrize("scheme", ["as_set", "quadrilateral"])
def test_any_chunking_gives_the_same_verdicts(scheme):
    relay = signals.relay(zone1=APART["zone1"] | {"delay_s": 0.05}, zone2={"delay_s": 0.1}, **REVERSE)
    for record in (simulated("AG", 0.5), simulated("BC", 0.5)):
        frames = measure(record, relay)
        decider, whole = Decider(relay, scheme), trace_frames(frames, relay, scheme)
        pieces = np.concatenate([decider.take(piece)[0] for piece in np.array_split(frames, 47)])
        assert (pieces["trip"] == whole.verdicts["trip"]).all()
        assert decider.decision() == whole.decision
        assert whole.decision.trip


def test_three_forward_zones_are_shown_as_they_are():
    relay = signals.relay(zone1={"reach_pu": 0.7}, identity={"station": "North"})
    assert forward_view(relay) is relay
    assert type(judge_of("mho")(relay, UNTUNED)).__name__ == "Mho"
