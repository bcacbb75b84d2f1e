"""Each supervision prevents its failure, and the failure comes back when it is switched off."""

from dataclasses import replace

import numpy as np
import pytest

from data_gen.by_hand import records
from data_gen.grid import Fault, Opening, SeriesCapacitor, Shunt, Tap
from data_gen.instruments import active_cvt
from relaying.delta_z import Source
from relaying.record import Record
from tests.support import circuits, signals
from tests.support.circuits import INCEPTION_S, decide, from_phasors, in_zone1, phasors, polar, relay, simulate, sources

CYCLE_S = 1 / 60


def on_and_off(switch, record, scheme="quadrilateral", also_without=(), **changes):
    return (decide(scheme, relay(without=[*also_without, *more], **changes), record) for more in ([], [switch]))


def moving(degrees_at, duration_s, *faults):
    """The remote source falls behind by `degrees_at(time)`."""
    grid = circuits.grid(sources(load_deg=0))
    grid.sources[1].envelope = grid.add_envelope(
        np.exp(-1j * np.radians(degrees_at(np.arange(0, duration_s + 0.01, 1e-3))))
    )
    grid.faults += faults
    return records(grid, duration_s, 1920)[0]


def without_fuses(phases, ends):
    record = records(circuits.grid(ends), 0.6, 1920)[0]
    samples = record.samples.copy()
    samples[round(INCEPTION_S * 1920) :, phases] = 0
    return Record("fuses", 1920, samples)


def test_memory_polarisation_swells_the_mho():
    on, off = on_and_off("memory_polarisation", simulate("AG", 0.1, 30, sources(2, 0, 2))[0], "mho", ["fast_zone1"])
    assert in_zone1(on) and not in_zone1(off)


def test_negative_sequence_polarisation_stops_overreach_under_export():
    record = simulate("AG", "remote", 15, sources(load_deg=30))[0]
    on, off = on_and_off("negative_sequence_polarisation", record, also_without=["secure_resistive_reach"])
    assert not on.trip and in_zone1(off)


def test_the_secure_resistive_reach_allows_for_a_source_at_a_stale_angle():
    stale = Source(0, polar(25, 73), polar(38, 73))
    record = simulate("AG", "remote", 60, sources(0.1, 0))[0]
    on, off = on_and_off("secure_resistive_reach", record, remote=stale, zone1={"resistive_reach_ohm": 200})
    assert on.decided_by == "zone1_security" and in_zone1(off)


def test_the_directional_element_keeps_a_fault_behind_out():
    on, off = on_and_off("directional", simulate("BC", "behind", 3, sources())[0])
    assert on.direction == "reverse" and not on.trip and off.trip


def test_phase_selection_stops_the_leading_phase_from_overreaching():
    on, off = on_and_off("phase_selection", simulate("BCG", "remote", 6, sources(0.2))[0])
    assert not on.trip and in_zone1(off)


def test_the_cvt_hold_waits_out_the_transient():
    record = simulate("AG", 0.9, 0, sources(30), cvt=active_cvt())[0]
    on, off = on_and_off("cvt_hold", record, voltage_transformer="capacitive")
    assert not on.trip and in_zone1(off)


def test_the_incremental_element_trips_in_under_a_cycle():
    on, off = on_and_off("fast_zone1", simulate("AG", 0.2, 0, sources(0.2))[0])
    assert on.decided_by == "incremental_zone1"
    assert on.trip_time_s - INCEPTION_S < 0.6 * CYCLE_S < CYCLE_S < off.trip_time_s - INCEPTION_S


@pytest.mark.parametrize("scheme", ["mho", "quadrilateral"])
@pytest.mark.parametrize(("slip_hz", "start_deg"), [(0.4, 20), (1, 150), (1, 180), (5, 20)])
def test_a_pole_slip_is_blocked_even_if_the_record_starts_in_it(scheme, slip_hz, start_deg):
    on, off = on_and_off("power_swing_blocking", signals.slipping(relay(), slip_hz, 2.0, start_deg=start_deg), scheme)
    assert (on.event, on.out_of_step, on.trip) == ("power_swing", True, False)
    assert off.trip or slip_hz > 1


def test_a_stable_swing_is_not_out_of_step():
    decision = decide("mho", relay(), moving(lambda time_s: 80 - 60 * np.cos(3 * time_s), 2.0))
    assert (decision.event, decision.out_of_step, decision.trip) == ("power_swing", False, False)


@pytest.mark.parametrize(("fault_type", "fault_s"), [("ABC", 0.7), ("CG", 0.55)])
def test_a_fault_in_a_swing_trips(fault_type, fault_s):
    record = moving(lambda time_s: 20 + 180 * time_s, 1.2, Fault(Tap(0, 0.3), fault_type, 1, fault_s))
    on, off = on_and_off("swing_unblocking", record)
    assert on.fault_type == fault_type and in_zone1(on) and 0 < on.trip_time_s - fault_s < 0.1
    assert off.trip == (fault_type != "ABC")


def test_load_blinders_hold_zone_3():
    record = moving(lambda time_s: np.minimum(20 + 40 * time_s, 60), 2.3)
    on, off = on_and_off("load_blinders", record, "mho", zone3={"reach_pu": 8})
    assert (on.event, on.trip) == ("load_encroachment", False)
    assert (off.trip, off.zone) == (True, 3)


@pytest.mark.parametrize("phases", [[0], [1, 2], [0, 1, 2]])
def test_lost_fuses_are_declared_within_half_a_cycle(phases):
    on, off = on_and_off("loss_of_potential", without_fuses(phases, sources(load_deg=25)), "mho")
    assert [episode.kind for episode in on.episodes] == ["loss_of_potential"]
    assert on.episodes[0].start_s - INCEPTION_S < CYCLE_S / 2
    assert not on.trip and off.trip


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_a_fault_on_a_weak_source_is_no_loss_of_potential(fault_type):
    decision = decide("quadrilateral", relay(), simulate(fault_type, 0.5, 0, sources(30, 25))[0])
    assert [episode.kind for episode in decision.episodes] == ["fault"]


def test_a_single_pole_dead_time_is_no_fault():
    grid = circuits.grid(sources(load_deg=25))
    grid.openings += [Opening(0, end, INCEPTION_S, poles=(0,), close_s=0.7) for end in range(2)]
    on, off = on_and_off("open_pole", records(grid, 0.9, 1920)[0])
    assert [episode.kind for episode in on.episodes] == ["pole_open", "reclosure"]
    assert off.event == "fault"


def test_a_fault_on_a_sound_phase_trips_in_the_dead_time():
    grid = circuits.grid(sources(load_deg=15))
    grid.openings += [Opening(0, end, INCEPTION_S, poles=(0,)) for end in range(2)]
    grid.faults.append(Fault(Tap(0, 0.3), "BG", 1, 0.4))
    decision = decide("mho", relay(), records(grid, 0.6, 1920)[0])
    assert in_zone1(decision) and decision.fault_type == "BG" and decision.trip_time_s > 0.4


@pytest.mark.parametrize(("fault_type", "distance_pu"), [("ABC", 0.0), ("AG", 0.95)])
def test_switching_onto_a_fault_trips_at_once(fault_type, distance_pu):
    seen = phasors(fault_type, distance_pu, 0, (sources()[0], Source(circuits.VOLTS, 1e8j, 1e8j)))
    states = [(0, np.zeros(6)), (INCEPTION_S, np.append(seen.fault_v, seen.fault_i))]
    on, off = on_and_off("switch_onto_fault", signals.switched(states, 0.3))
    assert on.decided_by == "switch_onto_fault" and on.trip_time_s - INCEPTION_S < 2.5 * CYCLE_S
    assert not off.trip
    assert in_zone1(from_phasors("mho", relay(), (np.zeros(3), np.zeros(3), seen.fault_v, seen.fault_i)))


@pytest.mark.parametrize("fault_type", ["BC", "ABC"])
def test_a_record_that_starts_in_a_fault_trips(fault_type):
    record = simulate(fault_type, 0.3, 0.2, sources(), after_s=0.5)[0]
    decision = decide("quadrilateral", relay(), replace(record, samples=record.samples[500:]))
    assert in_zone1(decision) and decision.fault_type == fault_type


@pytest.mark.parametrize("shunt_ohm", [polar(250, 20), polar(600, -89.9), polar(800, 89)])
def test_switching_is_no_event(shunt_ohm):
    grid = circuits.grid(sources(), length_km=120)
    grid.shunts.append(Shunt(1, shunt_ohm, on_s=INCEPTION_S))
    assert decide("quadrilateral", relay(), records(grid, 0.4, 1920)[0]).event == "none"


def test_a_series_capacitor_shortens_zone_1():
    record = simulate("ABC", "remote", 0, sources(), capacitor=SeriesCapacitor(25, 0.5))[0]
    line = relay().line.model_dump(exclude_unset=True) | {"series_capacitor_ohm": 25}
    told = decide("quadrilateral", relay(line=line), record)
    assert in_zone1(decide("quadrilateral", relay(), record)) and not told.trip
    assert told.distance_interval_pu[1] >= 1 and "series capacitor" in " ".join(told.warnings)
