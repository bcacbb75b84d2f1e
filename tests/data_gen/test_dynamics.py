import cmath
import math

import numpy as np
import pytest
from scipy.optimize import bisect

from data_gen import by_hand
from data_gen.dynamics import rotor_angles
from data_gen.flows import load_flow, reach_of
from data_gen.grid import Fault
from data_gen.systems import NEW_ENGLAND39, WSCC9, system_grid
from data_gen.transients.assembly import simulate
from tests.support.grids import STEP_S, VOLTS, phasors_at

TIMES_S = np.arange(0, 2, 0.001)


def critical_clearing_s(faulted_grid, stored_j):
    def beyond_recovery(after_s):
        return np.ptp(rotor_angles(faulted_grid(after_s), stored_j, TIMES_S), axis=0).max() - 4

    return bisect(beyond_recovery, 0.05, 0.6, xtol=1e-4)


def test_nine_bus_emfs_are_anderson_and_fouads():
    grid = system_grid(WSCC9, (7, 8), losses=False)
    published = [
        cmath.rect(size, math.radians(angle)) for size, angle in ((1.0566, 2.2717), (1.0502, 19.7315), (1.017, 13.1752))
    ]
    assert [source.emf_v / grid.phase_volts for source in grid.sources] == pytest.approx(published, abs=3e-4)


def test_nine_bus_critical_clearing_time_is_the_published_one():
    def faulted(after_s):
        grid = system_grid(WSCC9, (7, 8), losses=False)
        by_hand.add_cleared_fault(grid, by_hand.nine_bus_tap(grid, 7, 5, 0), 0, after_s)
        return grid

    assert critical_clearing_s(faulted, WSCC9.stored_j) == pytest.approx(0.162, abs=0.001)


@pytest.mark.parametrize("first_deg", [20, 35, 50])
def test_two_machines_meet_the_equal_area_criterion(first_deg):
    first, stored_j = math.radians(first_deg), (4e9, 12e9)

    def faulted(after_s):
        grid = by_hand.two_source_grid(345, 60, 0, (50j, 150j), (cmath.rect(VOLTS, first), 30j, 30j), (VOLTS, 20j, 20j))
        grid.sources[0].envelope, grid.sources[1].envelope = 0, 1
        grid.faults.append(Fault(0, "ABC", 0, 0, after_s))
        return grid

    power_w = 3 * VOLTS**2 / 100 * math.sin(first)
    inertia = 1 / (1 / stored_j[0] + 1 / stored_j[1]) / (math.pi * 60)
    critical = math.acos((math.pi - 2 * first) * math.sin(first) - math.cos(first))
    expected_s = math.sqrt(2 * inertia * (critical - first) / power_w)
    assert critical_clearing_s(faulted, stored_j) == pytest.approx(expected_s, rel=0.002)


def test_39_bus_voltages_are_near_matpowers():
    grid = system_grid(NEW_ENGLAND39, (26, 29))
    sizes_pu = dict(zip(NEW_ENGLAND39.buses, np.abs(load_flow(grid, 0)[0].sum(axis=1)) / grid.phase_volts, strict=True))
    assert [sizes_pu[bus] for bus in (1, 4, 16, 26, 39)] == pytest.approx([1.039, 1.004, 1.033, 1.053, 1.03], abs=0.006)


def test_the_waveforms_of_a_swing_follow_the_machines():
    grid = by_hand.nine_bus_grid()
    by_hand.add_cleared_fault(grid, by_hand.nine_bus_tap(grid, 7, 5, 0.01), 0.05, 0.15)
    by_hand.swing_nine_bus(grid, 1.2)
    run, response_a = simulate(grid, 1.2, STEP_S), load_flow(grid, 1)[1][:3]
    ours = [abs(phasors_at(run, ms / 1000 - 0.5 / 60)[3]) for ms in (600, 800, 1100)]
    expected = [abs(response_a @ [envelope[ms] for envelope in grid.envelopes]) for ms in (600, 800, 1100)]
    assert max(expected) > 2 * min(expected)
    assert ours == pytest.approx(expected, abs=0.02 * max(expected))


def test_infeed_puts_the_faults_of_line_6_9_at_four_to_five_and_a_half_lines():
    grid = by_hand.nine_bus_grid()
    near, middle = (reach_of(grid, Fault(by_hand.nine_bus_tap(grid, 9, 6, x), "ABC", 0, 0)) for x in (0.3, 0.5))
    assert near[0] and middle[0] and 4 < near[1] < middle[1] < 5.5
    assert not reach_of(grid, Fault(by_hand.nine_bus_tap(grid, 7, 5, 0.5), "AG", 0, 0))[0]
