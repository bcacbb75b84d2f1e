import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data_gen.oracles.opendss import OpenDss
from relaying.decision import FAULT_TYPES
from relaying.delta_z import Section, Source, apparent_impedance_ohm, relay_phasors
from relaying.loops import LOOP_OF_FAULT, loop_impedances_ohm

LINE = Section(120 * (0.0346 + 0.4233j), 120 * (0.3 + 1.1426j))


def polar(size, degrees):
    return cmath.rect(size, math.radians(degrees))


def lecture_sources(h, delta_deg):
    return Source(2e5 + 0j, polar(10, 85), polar(15, 85)), Source(
        polar(2e5 * h, -delta_deg), polar(15, 85), polar(22.5, 85)
    )


@pytest.mark.parametrize(
    ("x", "ohm", "h", "delta_deg", "expected"),
    [
        (0.4, 90, 0.85, -30, 78.014728 + 123.483040j),
        (0.8, 50, 0.9, 20, 69.104136 + 37.545641j),
        (0.1, 5, 1.1, -5, 4.294877 + 5.555200j),
    ],
)
def test_lecture_system(x, ohm, h, delta_deg, expected):
    local, remote = lecture_sources(h, delta_deg)
    seen = relay_phasors(0, x, ohm, local, LINE, remote)
    assert loop_impedances_ohm(seen.fault_v, seen.fault_i, *LINE)[0] == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("offset", [-1, 0, 1], ids=["behind", "line", "beyond"])
def test_matches_opendss_on_random_systems(fault_type, offset):
    rng = np.random.default_rng([FAULT_TYPES.index(fault_type), offset + 1])

    def impedances(top_deg):
        return [polar(10 ** rng.uniform(0, 2.3), rng.uniform(60, top_deg)) for _ in range(2)]

    for _ in range(5):
        local, remote, far = (
            Source(polar(2e5 * rng.uniform(0.9, 1.1), rng.uniform(-30, 30)), *impedances(110)) for _ in range(3)
        )
        line, neighbour = Section(*impedances(88)), Section(*impedances(88))
        along, fault_ohm, phase_ohm = rng.uniform(0.02, 0.98), rng.uniform(0.1, 100), rng.uniform(0.1, 5)
        circuit = OpenDss()
        circuit.source("s", *local)
        circuit.source("r", *remote)
        if offset:
            circuit.source("far", *far)
            circuit.line("relay", "s", "r", *line)
            circuit.line("near", "r" if offset > 0 else "s", "f", *np.multiply(neighbour, along))
            circuit.line("rest", "f", "far", *np.multiply(neighbour, 1 - along))
        else:
            circuit.line("relay", "s", "f", *np.multiply(line, along))
            circuit.line("rest", "f", "r", *np.multiply(line, 1 - along))
        expected = circuit.solve("relay")
        circuit.fault("f", fault_type, fault_ohm, phase_ohm)
        expected += circuit.solve("relay")
        x = -along if offset < 0 else offset + along
        kind = FAULT_TYPES.index(fault_type)
        ours = relay_phasors(kind, x, fault_ohm, local, line, remote, phase_ohm=phase_ohm, neighbour=neighbour, far=far)
        for got, wanted in zip(ours, expected, strict=True):
            assert np.abs(got - wanted).max() < 1e-6 * np.abs(wanted).max()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 9), st.floats(0.01, 1), st.floats(0, 200), st.floats(-60, 60))
def test_scalar_core_is_the_loop_impedance_and_bolted_faults_have_no_delta_z(kind, x, ohm, delta_deg):
    local, remote = lecture_sources(0.95, delta_deg)
    seen = relay_phasors(kind, x, [ohm, 0], local, LINE, remote)
    resistive, bolted = loop_impedances_ohm(seen.fault_v, seen.fault_i, *LINE)[:, LOOP_OF_FAULT[kind]]
    assert apparent_impedance_ohm(kind, x, ohm, 0.0, tuple(local), tuple(LINE), tuple(remote)) == pytest.approx(
        resistive
    )
    assert bolted == pytest.approx(x * LINE.z1_ohm)


def test_refuses_what_it_cannot_solve():
    local, remote = lecture_sources(1, 10)
    with pytest.raises(ValueError, match="neighbour"):
        relay_phasors(0, 1.2, 0, local, LINE, remote)
    with pytest.raises(ValueError, match="FAULT_TYPES"):
        relay_phasors(10, 0.5, 0, local, LINE, remote)
