"""Synthetic phasor cases: settled forward faults by the million, made while a model trains and never stored.

They are the study's sites, with what disturbs a resistive fault's distance and the ΔZ model leaves out: loads at the
buses, line charging, a second circuit or another path, an inverter behind the relay, unbalance, and a clock that is
slightly off. Arrays of impedances and phasors end in the zero, positive and negative sequence.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from data_gen import sites
from data_gen.analytical import measured
from data_gen.draws import ArrayDraw, Value
from data_gen.own_network import OPEN_OHM
from data_gen.shards import Columns
from data_gen.sites import Impedance, Site
from data_gen.study import Study
from relaying.delta_z import RelayPhasors
from relaying.loops import Phasors, to_phases, to_sequence

# Faults of one phase through a high resistance are the ones that are hard to place.
_FAULT_WEIGHTS = (22, 22, 22, 3, 3, 3, 5, 5, 5, 10)
_HIGH_RESISTANCE_SHARE = 0.55
_FAULTED_PHASES = np.array([*np.eye(3), *[[1, 1, 0], [0, 1, 1], [1, 0, 1]] * 2, [1, 1, 1]])


class TwoBuses(NamedTuple):
    """The protected line, all that lies behind each of its buses, and a path beside it."""

    local_ohm: Phasors
    remote_ohm: Phasors
    line_ohm: Phasors
    beside_ohm: Phasors
    mutual_ohm: Phasors
    charging_s: Phasors


def per_ampere(grid: TwoBuses, distance_pu: Value) -> tuple[Phasors, Phasors, Phasors]:
    """For an ampere drawn at a point of the line: the fall of voltage there, and at the relay; and the relay's current.

    The line is a π section on either side of the point.
    """
    x, line, mutual = distance_pu, grid.line_ohm, grid.mutual_ohm
    near_s, far_s = x * grid.charging_s / 2, (1 - x) * grid.charging_s / 2
    local, remote = grid.local_ohm / (1 + grid.local_ohm * near_s), grid.remote_ohm / (1 + grid.remote_ohm * far_s)
    own, other, shared = local + remote + line, local + remote + grid.beside_ohm, local + remote + mutual
    own_drive, other_drive = remote + (1 - x) * line, remote + (1 - x) * mutual
    determinant = own * other - shared * shared
    through = (own_drive * other - other_drive * shared) / determinant
    beside = (other_drive * own - own_drive * shared) / determinant
    at_relay = local * (through + beside)
    at_point = at_relay + x * (line * through + mutual * beside)
    drawn = 1 / (1 + at_point * (near_s + far_s))
    return at_point * drawn, at_relay * drawn, (through - near_s * at_relay) * drawn


def fault_amperes(kind: Value, ohm: Value, phase_ohm: Value, open_v: Phasors, thevenin_ohm: Phasors) -> Phasors:
    """The current into a star of resistors, of which the fault type chooses the arms and whether it is earthed."""
    two_earthed = (kind >= 6) & (kind < 9)
    arm_ohm = np.select([two_earthed, (kind >= 3) & (kind < 6)], [phase_ohm, ohm / 2], ohm)
    arms_s, earth_s = _FAULTED_PHASES[kind] / arm_ohm[:, None], np.select([kind < 3, two_earthed], [1e12, 1 / ohm], 0)
    star_share = arms_s / (arms_s.sum(axis=1) + earth_s)[:, None]
    siemens = arms_s[:, :, None] * (np.eye(3) - star_share[:, None, :])
    zero, positive = thevenin_ohm[:, 0, None, None], thevenin_ohm[:, 1, None, None]
    loaded = np.eye(3) + siemens * positive + siemens.sum(axis=2, keepdims=True) * (zero - positive) / 3
    return to_sequence(
        np.linalg.solve(loaded, (siemens * to_phases(open_v)[:, None, :]).sum(axis=2)[..., None])[..., 0]
    )


def _sequences(zero: Value, positive: Value, negative: Value) -> Phasors:
    return np.stack(np.broadcast_arrays(zero, positive, negative), axis=-1)


def _of(impedance: Impedance) -> Phasors:
    return _sequences(impedance.z0_ohm, impedance.z1_ohm, impedance.z1_ohm)


def _draw_site(draw: ArrayDraw, study: Study) -> Site:
    """Around a user's own remote source, Z0 errs in angle apart from Z1."""
    site = sites.draw_site(draw, study)
    if not study.relay:
        return site
    turn, remote = draw.polar(1.0, draw.normal(3.0)), site.remote
    bus, far = (Impedance(z.z1_ohm, z.z0_ohm * turn) for z in (remote.bus_source, remote.far_source))
    return replace(site, remote=remote._replace(bus_source=bus, far_source=far))


def _draw_shunts_s(draw: ArrayDraw, site: Site) -> tuple[Phasors, Phasors, Phasors]:
    """The protected line's charging; and at each bus a load, with half the charging of the neighbouring line."""
    per_km_s = sites.electrical_length_rad(site.frequency_hz, 1.0) / site.surge_ohm * draw.uniform(0.97, 1.08)
    local_ohm, remote_ohm, line_ohm = (
        abs(z.z1_ohm) for z in (site.local.equivalent, site.remote.equivalent, site.line)
    )
    weakest_ohm = 1 / (1 / np.maximum(local_ohm, remote_ohm) + 1 / (np.minimum(local_ohm, remote_ohm) + line_ohm))
    rise_pu = weakest_ohm * per_km_s * (site.length_km + site.local.length_km + site.remote.length_km)
    left_pu = np.minimum(draw.either(0.15, draw.uniform(0.15, 0.6), 1.0), 0.2 / rise_pu)
    per_km = 1j * _sequences(draw.uniform(0.52, 0.76), left_pu, left_pu) * per_km_s[:, None]
    buses = []
    for side in (site.local, site.remote):
        size_s = draw.chance(0.35) * draw.uniform(0.05, 0.6) / np.maximum(site.surge_ohm, 3 * weakest_ohm)
        load_s = draw.polar(size_s, -draw.uniform(0, 28))
        buses.append(_sequences(draw.chance(0.3) * load_s, load_s, load_s) + per_km * side.length_km[..., None] / 2)
    return per_km * np.reshape(site.length_km, (-1, 1)), buses[0], buses[1]


def _draw_beside(draw: ArrayDraw, study: Study, site: Site) -> tuple[Phasors, Phasors]:
    """A second circuit, another path or both: their impedance, and that which they share with the protected line."""
    doubled = draw.chance(0.0 if study.network else study.shares.second_circuit)[:, None]
    line_ohm = _of(site.line)
    drawn = draw.chance(0.12 * (site.network == "chain"))[:, None]
    path_ohm = np.where(drawn, line_ohm * draw.log_uniform(1.5, 10)[:, None], _of(site.transfer))
    circuit_ohm = np.where(doubled, line_ohm, OPEN_OHM)
    share = path_ohm / (path_ohm + circuit_ohm)
    coupling = draw.polar(draw.uniform(0.45, 0.98), draw.either(0.5, 0.0, draw.normal(4.0)))
    mutual_ohm = doubled * _sequences((site.line.z0_ohm - site.line.z1_ohm) * coupling, 0, 0)
    return circuit_ohm * share, mutual_ohm * share


def _draw_plants(draw: ArrayDraw, study: Study, site: Site) -> tuple[Site, Value]:
    """The site, where some have only a plant and its transformer behind the relay; and its rated current, or 0."""
    stated = study.relay.inverter if study.relay else None
    share = float(bool(stated and stated.end == "local")) if study.relay else study.shares.inverter_plant
    there, grid_ohm = draw.chance(share * (not study.network)), abs(site.line.z1_ohm + site.remote.equivalent.z1_ohm)
    base_ohm = np.maximum(grid_ohm * draw.log_uniform(2.2, 8), site.surge_ohm / draw.log_uniform(0.12, 2.5))
    base_ohm = site.kv**2 / stated.rating_mva if stated else base_ohm
    earthing_ohm = draw.either(0.94, draw.polar(base_ohm * draw.uniform(0.04, 0.22), draw.uniform(86.5, 89)), OPEN_OHM)
    bus = Impedance(*np.where(there, np.broadcast_arrays(OPEN_OHM, earthing_ohm), site.local.bus_source))
    far = Impedance(*np.where(there, OPEN_OHM, site.local.far_source))
    local = site.local._replace(bus_source=bus, far_source=far, length_km=np.where(there, 1.0, site.local.length_km))
    return replace(site, local=local), there * site.phase_volts / base_ohm


def _draw_plant_response(draw: ArrayDraw, rated_a: Value, v: Phasors, i: Phasors, fall_v: Phasors) -> Phasors:
    """What a plant adds to its current. Controls differ so much that this is nearly anything within its limit."""
    fall_pu = abs(fall_v) / abs(v[:, 1:2])
    wanted_a = draw.polar(rated_a * draw.uniform(0.2, 1.5), draw.uniform(-130, 30))
    positive_a = (wanted_a - i[:, 1]) * np.minimum(fall_pu[:, 1] * draw.log_uniform(0.5, 8), 1)
    siemens = draw.either(0.35, 0.05, draw.uniform(0.5, 4)) * rated_a / abs(v[:, 1])
    siemens = np.minimum(siemens, draw.uniform(0.3, 1.2) * rated_a / (abs(fall_v[:, 2]) + 1))
    negative_a = fall_v[:, 2] * draw.polar(siemens, -draw.uniform(-20, 120))
    return (rated_a > 0)[:, None] * _sequences(0, positive_a, negative_a)


def _draw_prefault(
    draw: ArrayDraw, study: Study, site: Site, rated_a: Value, uneven_pu: Value
) -> tuple[Phasors, Phasors]:
    """The relay's voltage and current. `uneven_pu` is how far the line is from being transposed."""

    def any_phasor(most: Value) -> Value:
        return draw.polar(draw.uniform(0, most), draw.uniform(0, 360))

    path_ohm = site.local.equivalent.z1_ohm + site.line.z1_ohm + site.remote.equivalent.z1_ohm
    local_pu, remote_pu = sites.draw_emfs(draw, study, site, path_ohm)
    load_s = (
        (local_pu - remote_pu)
        / path_ohm
        / (local_pu - (local_pu - remote_pu) * site.local.equivalent.z1_ohm / path_ohm)
    )
    output_a = rated_a * (draw.uniform(0.03, 0.97) * draw.either(0.07, -0.8, 1) + 1j * draw.uniform(-0.2, 0.2))
    load_s, unbalanced = np.where(rated_a > 0, output_a / site.phase_volts, load_s), draw.chance(0.35)
    apart_pu = unbalanced * any_phasor(np.minimum(0.06 * abs(site.line.z1_ohm) / site.surge_ohm, 0.008))
    induced_pu = uneven_pu * load_s * site.line.z1_ohm
    negative_s, zero_s = (apart_pu + induced_pu * any_phasor(1.0)) / path_ohm, induced_pu * any_phasor(0.3) / path_ohm
    negative_pu = unbalanced * any_phasor(0.015) - negative_s * site.local.equivalent.z1_ohm
    volts = (draw.uniform(*sites.BUS_VOLTAGE_PU) * site.phase_volts)[:, None]
    return volts * _sequences(unbalanced * any_phasor(0.006), 1, negative_pu), volts * _sequences(
        zero_s, load_s, negative_s
    )


def _draw_fault(draw: ArrayDraw, study: Study) -> tuple[Value, Value, Value]:
    kind, ohm, phase_ohm = sites.draw_fault_kind(draw, study, _FAULT_WEIGHTS)
    low, high = study.ranges.ground_resistance_ohm
    raised = np.maximum(low + (high - low) * draw.either(0.5, draw.log_uniform(0.05, 1), draw.uniform(0.05, 1)), 0.01)
    return kind, np.where(kind < 3, draw.either(_HIGH_RESISTANCE_SHARE, raised, ohm), ohm), phase_ohm


def _draw_phasors(
    draw: ArrayDraw, study: Study, site: Site, rated_a: Value, distance_pu: Value, onward: Value
) -> tuple[RelayPhasors, Value]:
    """For faults `distance_pu` along the line, and then `onward` along the next; with the reach that covers each."""
    x, remote = distance_pu[:, None], site.remote
    charging_s, local_s, remote_s = _draw_shunts_s(draw, site)
    next_ohm, off_line = _of(remote.line), x >= 1
    stub_ohm, rest_ohm = next_ohm * onward[:, None], next_ohm * (1 - onward[:, None]) + _of(remote.far_source)
    remote_s = remote_s + 1 / np.where(off_line, _of(remote.bus_source), _of(remote.equivalent))
    local_ohm, line_ohm = 1 / (local_s + 1 / _of(site.local.equivalent)), _of(site.line)
    grid = TwoBuses(local_ohm, 1 / remote_s, line_ohm, *_draw_beside(draw, study, site), charging_s)
    at_point, at_relay, through = per_ampere(grid, x)
    fed = np.where(off_line, rest_ohm / (at_point + stub_ohm + rest_ohm), 1)

    uneven_pu = draw.chance(0.25) * draw.uniform(0.005, 0.06)
    v, i = _draw_prefault(draw, study, site, rated_a, uneven_pu)
    onward_a = _sequences(0, draw.uniform(0, 1) * i[:, 1] + draw.uniform(-0.5, 0.5) * v[:, 1] / site.surge_ohm, 0)
    open_v = v - x * line_ohm * (i - x * charging_s / 2 * v) - stub_ohm * onward_a
    kind, ohm, phase_ohm = _draw_fault(draw, study)
    thevenin_ohm = (at_point + stub_ohm) * fed
    amperes = fault_amperes(kind, ohm, phase_ohm, open_v, thevenin_ohm) * fed
    added_a = _draw_plant_response(draw, rated_a, v, i, at_relay * amperes)
    # The plant lifts the fault's voltage by the transfer impedance, which is the same both ways.
    driving_v, plant = open_v + at_relay * added_a * fed, rated_a > 0
    amperes[plant] = fault_amperes(*(each[plant] for each in (kind, ohm, phase_ohm, driving_v, thevenin_ohm)))
    amperes[plant] *= fed[plant]
    drawn_a = amperes + np.where(off_line, at_relay * added_a / (at_point + stub_ohm + rest_ohm), 0)
    at_bus, _, from_bus = per_ampere(grid, 0.0)
    change_a = to_phases(through * drawn_a + (1 - from_bus) * added_a)
    # On an untransposed line the drop differs a little from phase to phase.
    uneven_v = (uneven_pu * draw.normal(0.35) * site.line.z1_ohm)[:, None] * x * change_a
    slip = draw.polar(1.0, draw.normal(draw.log_uniform(0.02, 0.4)))[:, None]
    fault_v, fault_i = to_phases(v - at_relay * drawn_a + at_bus * added_a) + uneven_v, to_phases(i) + change_a
    weights = np.where(kind[:, None] < 3, 1, [0, 1, 0]) * fed
    # For the reach of a fault a plant counts as the reactance that would pass its current.
    plant_s = _sequences(0, 1, 1) * (1.2 * rated_a / (1j * site.phase_volts))[:, None]
    through = per_ampere(grid._replace(local_ohm=1 / (1 / local_ohm + plant_s)), x)[2]
    seen_pu = 1 + abs((weights * stub_ohm).sum(axis=1) / (weights * through * line_ohm).sum(axis=1))
    return RelayPhasors(to_phases(v), to_phases(i), slip * fault_v, slip * fault_i), seen_pu


def settled_faults(study: Study, number: int, count: int) -> Columns:
    """Batch `number`: the relay's settings, the four phasors and `seen_pu`. Held-out cases are left out of `count`.

    `inverter_a` is the rated current of a plant behind the relay, if the relay is told of one.
    """
    draw = ArrayDraw(count, study.seed, "practice", number)  # the name is part of the seed
    site, rated_a = _draw_plants(draw, study, _draw_site(draw, study))
    on_line = draw.chance(0.5)
    distance_pu = np.where(on_line, sites.draw_line_distance_pu(draw), 1.0)
    share = sites.draw_neighbour_share(draw, abs(site.line.z1_ohm / site.remote.line.z1_ohm))
    onward = np.where(on_line | draw.chance(0.27), 0.0, share)
    exact, seen_pu = _draw_phasors(draw, study, site, rated_a, distance_pu, onward)
    columns = sites.draw_settings(draw, study, site) | {"seen_pu": np.where(on_line, distance_pu, seen_pu)}
    columns["inverter_a"] = rated_a * draw.chance(0.8) * draw.either(0.7, 1, draw.uniform(0.9, 1.4))
    kept = ~np.broadcast_to(sites.draw_split(draw, study, site)[1], count)
    phasors = dict(zip(RelayPhasors._fields, measured(draw, study, site, exact), strict=True))
    return {name: np.broadcast_to(value, count)[kept] for name, value in columns.items()} | {
        name: value[kept] for name, value in phasors.items()
    }
