import math
from dataclasses import replace
from functools import cache
from importlib.resources import files

import numpy as np
import pytest

from data_gen.analytical import analytical_cases
from data_gen.draws import Draw
from data_gen.study import FAMILIES, Counts, Ranges, Shares, Study
from data_gen.transients.assembly import Waveforms, simulate
from data_gen.waveforms import SCENES, waveform_case
from relaying.decision import FAULT_TYPES
from relaying.errors import InputError
from relaying.loops import LOOP_OF_FAULT, loop_impedances_ohm, to_sequence
from relaying.network import load_network
from relaying.relay import load_relay
from tests.support.grids import phasors_at

STUDY = Study(counts=Counts(line=1))
EXAMPLES = files("relaying") / "examples"


@cache
def cases(family, count=16):
    return [waveform_case(STUDY, family, index) for index in range(count)]


def measured(case, time_s):
    run = Waveforms(case.record.samples.T, 0.0, 1 / case.record.sample_rate_hz)
    return phasors_at(run, time_s, case.relay.frequency_hz)


def test_the_study_file_names_every_family():
    assert tuple(SCENES) == FAMILIES
    with pytest.raises(InputError, match="fuse_loss"):
        waveform_case(STUDY, "fuses", 0)


@pytest.mark.parametrize("family", FAMILIES)
def test_labels_are_consistent_and_cases_repeat(family):
    for case in cases(family):
        label = case.label
        assert label.duration_s == pytest.approx(case.record.times_s[-1])
        assert (label.event == "fault") == (label.fault_type is not None) == (label.place is not None)
        assert (label.fault_type is None) == (family in ("swing", "load", "switching", "fuse_loss"))
        assert (label.place == "line") == (0 < label.distance_pu < 1)
        assert label.forward == (label.seen_pu > 0)
        assert not (label.place != "line" and label.seen_pu < 1)
        assert not label.inception_s < 2.5 / case.relay.frequency_hz
        assert not label.duration_s < label.inception_s + 6.8 / case.relay.frequency_hz
        assert not label.earlier_cleared_s > label.inception_s
    assert np.array_equal(waveform_case(STUDY, family, 3).record.samples, cases(family)[3].record.samples)


def test_long_families_outlast_their_timers():
    assert all(c.label.duration_s > c.label.inception_s + c.relay.zone2.delay_s + 0.1 for c in cases("end_zone"))
    assert all(c.label.duration_s > c.label.inception_s + c.relay.zone3.delay_s + 0.1 for c in cases("backup"))
    assert all(c.label.duration_s > c.relay.zone3.delay_s + 0.1 for c in cases("swing") + cases("load"))
    assert all(c.label.inception_s < c.label.clearing_s <= c.label.cleared_s for c in cases("cleared"))


def test_records_start_at_a_voltage_that_a_grid_could_hold():
    for case in cases("line", 60):
        assert 0.9 < abs(to_sequence(measured(case, 0)[:3])[1]) / case.relay.phase_volts < 1.1


def test_the_labelled_direction_is_the_one_that_the_superimposed_phasors_show():
    study = Study(
        counts=Counts(line=1),
        ranges=Ranges(frequency_error_hz=0, noise_pu=0),
        shares=Shares(second_circuit=0.6, series_capacitor=0, inverter=0, saturable_ct=0),
    )
    seen = set()
    for case in (waveform_case(study, family, k) for family in ("external", "reverse") for k in range(25)):
        change = measured(case, case.label.inception_s + 0.09) - measured(case, 0)
        v1, i1 = to_sequence(change[:3])[1], to_sequence(change[3:])[1]
        if abs(v1) > 0.01 * case.relay.phase_volts and abs(i1 * case.relay.line.z1_ohm) > 0.03 * case.relay.phase_volts:
            assert ((-v1 / i1).imag > 0) == case.label.forward
            seen.add((case.label.place, case.label.forward))
    assert {place for place, _ in seen} == {"remote_bus", "beyond", "second_circuit", "behind"}


def test_seen_pu_is_what_the_relay_measures_for_a_bolted_fault_with_no_load():
    for index in range(12):
        scene = SCENES["backup"](Draw("reach", index), STUDY.model_copy(update={"shares": Shares(inverter=0)}))
        grid, fault = replace(scene.grid, shunts=[], frequency_error_hz=0), scene.grid.faults[0]
        grid.faults = [replace(fault, ohm=0, phase_ohm=0, arc_v=0, extra_ohm=0)]
        grid.sources = [replace(source, emf_v=1e5, negative_pu=0j, zero_pu=0j) for source in grid.sources]
        grid.lines = [
            replace(line, b1_s=0, b0_s=0, reactor_pu=0, capacitor=None, asymmetry=None) for line in grid.lines
        ]
        seen, line = phasors_at(simulate(grid, 0.9, 2e-4), 0.85, grid.frequency_hz), grid.lines[0]
        loop = LOOP_OF_FAULT[FAULT_TYPES.index(fault.fault_type)]
        seen_pu = abs(loop_impedances_ohm(seen[:3], seen[3:], line.z1_ohm, line.z0_ohm)[loop] / line.z1_ohm)
        assert (
            scene.facts.get("seen_pu", math.nan) == pytest.approx(max(seen_pu, 1), rel=0.01)
            or not scene.facts["forward"]
        )


def test_the_faulted_poles_carry_nothing_once_the_label_says_cleared():
    opened = [case for case in cases("reclosing", 30) if case.label.cleared_s > 0]
    assert len(opened) > 8
    for case in opened:
        phase = 3 + "ABC".index(case.label.fault_type[0])
        during, after = (
            abs(measured(case, time_s)[phase]) for time_s in (case.label.inception_s, case.label.cleared_s + 0.05)
        )
        assert after < 0.05 * during


def test_encroaching_load_ends_within_the_zone_3_reach():
    ends = [
        (case, measured(case, case.label.duration_s - 0.03))
        for case in cases("load", 40)
        if math.isnan(case.label.switching_s)
    ]
    depths = [
        abs(to_sequence(end[:3])[1] / to_sequence(end[3:])[1] / case.relay.line.z1_ohm) / case.relay.zone3.reach_pu
        for case, end in ends
        if case.label.event == "load_encroachment"
    ]
    assert len(depths) > 12
    assert max(depths) < 1.1


def test_breakers_also_open_with_no_fault_in_swings():
    def ends_dead(case):
        amperes = np.abs(case.record.samples[:, 3:])
        return amperes[-round(0.3 * case.record.sample_rate_hz) :].max() < 0.05 * amperes.max()

    opened = [case.label for case in cases("swing", 60) if ends_dead(case)]
    assert len(opened) >= 3
    assert all(label.event == "power_swing" and 0 < label.switching_s < label.duration_s for label in opened)


def test_swings_are_stable_and_unstable_on_every_system():
    labels = [case.label for case in cases("swing", 60)]
    assert {label.network for label in labels} == {"chain", "wscc9", "new_england39"}
    assert {label.out_of_step for label in labels} == {False, True}
    assert 4 < max(label.slip_hz for label in labels) < 8.5


def test_analytical_cases_span_the_ranges_and_obey_the_line_equation():
    table = analytical_cases(
        Study(counts=Counts(line=1), ranges=Ranges(ground_resistance_ohm=0, phase_resistance_ohm=0)), 0, 5000
    )
    assert (table["kv"].min(), table["kv"].max()) == (66, 765)
    assert table["length_km"].min() < 6 and table["length_km"].max() > 390
    assert table["source_ratio"].min() < 0.06 and table["source_ratio"].max() > 28
    assert 0.4 < np.mean((table["prefault_v"] * table["prefault_i"].conj()).real[:, 0] > 0) < 0.6
    rows = np.flatnonzero((table["place"] == "line") & (table["source_ratio"] < 2))
    loops = [LOOP_OF_FAULT[FAULT_TYPES.index(kind)] for kind in table["fault_type"][rows]]
    ohm = loop_impedances_ohm(table["fault_v"], table["fault_i"], table["z1_ohm"], table["z0_ohm"])[rows, loops]
    assert np.median(np.abs(ohm / table["z1_ohm"][rows] - table["distance_pu"][rows])) < 0.025


def test_a_study_of_an_own_relay_keeps_its_settings():
    study = Study(counts=Counts(line=1), relay=load_relay(EXAMPLES / "relay.toml"))
    for family in FAMILIES:
        case = waveform_case(study, family, 0)
        assert (case.relay, case.label.network) == (study.relay, "own_line")
        assert case.label.settings_error_pu < 0.05


def test_a_study_of_an_own_network_protects_its_lines():
    study = Study(counts=Counts(line=1), network=load_network(EXAMPLES / "network.toml"))
    lengths_km = {line.length_km for line in study.network.line}
    assert {waveform_case(study, family, 0).relay.line.length_km for family in FAMILIES} <= lengths_km
    assert set(analytical_cases(study, 0, 500)["length_km"]) == lengths_km
