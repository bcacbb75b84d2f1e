"""The synthetic phasor cases' circuit against the ΔZ model and the nodal solver, which OpenDSS checks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_gen import synthetic_phasors
from data_gen.flows import nodal
from data_gen.flows import per_ampere as nodal_volts
from data_gen.grid import Grid, Line, Source, Tap
from data_gen.study import Study
from data_gen.synthetic_phasors import TwoBuses, fault_amperes, per_ampere, settled_faults
from relaying.delta_z import fault_currents
from relaying.loops import to_sequence
from relaying.network import load_network
from relaying.relay import load_relay
from tests.test_stored_files import V1

ohms = st.builds(complex, st.floats(0.1, 10), st.floats(2, 90))


@pytest.mark.parametrize("doubled", [False, True])
@given(ohms, ohms, ohms, st.floats(0.02, 0.98), st.floats(0.3, 0.9))
def test_a_charged_line_and_a_double_one_match_the_nodal_solver(doubled, local, remote, line, distance_pu, coupling):
    siemens, mutual = (0.0, coupling * line) if doubled else (1e-3, None)
    circuit = Line(0, 1, line, line, siemens, siemens, mutual_ohm=mutual)
    grid = Grid(230, 60, 2, [circuit], [Source(0, 1, local, local), Source(1, 1, remote, remote)])
    network = nodal(grid, 0.0, tap=Tap(0, distance_pu), zero=True)
    volts = nodal_volts(network, 2)
    found = per_ampere(TwoBuses(local, remote, line, line if doubled else 1e12, mutual or 0, 1j * siemens), distance_pu)
    np.testing.assert_allclose(found, (volts[2], volts[0], -network.relay_s @ volts), rtol=1e-5, atol=1e-6)


@given(st.integers(0, 9), ohms, ohms, st.floats(0.01, 130), st.floats(0.01, 12))
def test_the_star_of_resistors_draws_the_currents_of_the_delta_z_model(kind, z1_ohm, z0_ohm, ohm, phase_ohm):
    arguments = kind, ohm, phase_ohm, [0, 1e5, 0], [z0_ohm, z1_ohm, z1_ohm]
    found = fault_amperes(*(np.array([value]) for value in arguments))[0]
    np.testing.assert_allclose(found, fault_currents(kind, 1e5 + 0j, z1_ohm, z0_ohm, ohm, phase_ohm), atol=0.01)


def test_what_is_held_out_is_never_practised():
    held_out = {"length_km": [50, 100], "kv": [230]}
    cases = settled_faults(Study(name="held", counts={"line": 1}, held_out=held_out), 0, 3000)
    assert 1500 < len(cases["kv"]) < 3000
    assert not ((cases["kv"] == 230) | ((cases["length_km"] >= 50) & (cases["length_km"] <= 100))).any()
    assert all(np.isfinite(cases[name]).all() for name in ("fault_v", "fault_i", "seen_pu"))


@pytest.mark.parametrize("key", ["relay", "network"])
def test_a_users_own_line_is_practised(key):
    own = load_relay(V1 / "relay.toml") if key == "relay" else load_network(V1 / "network.toml")
    cases = settled_faults(Study(name="own", counts={"line": 1}, **{key: own}), 0, 500)
    lines = [own.line] if key == "relay" else own.line
    assert all(min(abs(z1_ohm / line.z1_ohm - 1) for line in lines) < 0.06 for z1_ohm in cases["z1_ohm"])
    assert np.isfinite(cases["fault_i"]).all()


def test_behind_a_plant_the_current_is_limited_and_a_bolted_fault_measures_its_distance(monkeypatch):
    bolted = np.full(2000, 1e-6)
    monkeypatch.setattr(synthetic_phasors, "_draw_fault", lambda *_: (np.full(2000, 9), bolted, bolted))
    ranges = {"length_km": [10, 30], "noise_pu": [0, 0], "z1_error_pu": 0}
    shares = {"inverter_plant": 1, "second_circuit": 0}
    cases = settled_faults(Study(name="plant", counts={"line": 1}, ranges=ranges, shares=shares), 0, 2000)
    volts, amperes = (to_sequence(cases[name])[:, 1] for name in ("fault_v", "fault_i"))
    told, on_line = cases["inverter_a"] > 0, cases["seen_pu"] < 1
    assert told.mean() > 0.7 and np.quantile(abs(amperes[told]) / cases["inverter_a"][told], 0.7) < 1.5
    assert np.quantile(abs(volts / amperes / cases["z1_ohm"] - cases["seen_pu"])[on_line], 0.9) < 0.01
