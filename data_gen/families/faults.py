"""Faults: where they strike, how the label describes them, and how they are cleared."""

from data_gen import sites
from data_gen.families.plants import plant_end
from data_gen.families.scene import FAR, REMOTE, Scene, level
from data_gen.flows import reach_of
from data_gen.grid import Fault, Opening, Tap
from data_gen.transients.circuit import ALWAYS
from relaying.decision import FAULT_TYPES

Place = int | Tap
ONE_PHASE = (1, 1, 1, 0, 0, 0, 0, 0, 0, 0)
NOT_THREE_PHASES = (*sites.FAULT_WEIGHTS[:9], 0)
# A three-phase fault is the one that looks like a swing or a load.
OFTEN_THREE_PHASES = (*sites.FAULT_WEIGHTS[:9], 50)


def on_line(scene: Scene, distance_pu: float | None = None) -> Tap:
    return Tap(0, sites.draw_line_distance_pu(scene.draw) if distance_pu is None else distance_pu)


def leaving(scene: Scene, bus: int, bus_share: float, within_pu: float | None = None) -> Place:
    """The bus itself, or a point on another line that leaves it."""
    draw, lines = scene.draw, scene.grid.lines
    others = [k for k, line in enumerate(lines) if k and line.b1_s and bus in (line.start, line.end)]
    if not others or draw.chance(bus_share):
        return bus
    index = draw.pick(others)
    share = sites.draw_neighbour_share(draw, abs(lines[0].z1_ohm / lines[index].z1_ohm))
    share = share if within_pu is None else draw.uniform(0.002, within_pu)
    return Tap(index, share if lines[index].start == bus else 1 - share)


def ahead(scene: Scene, within_pu: float | None = None) -> Place:
    line = scene.grid.lines[0]
    if scene.tap_secondaries and scene.draw.chance(0.35 if within_pu is None else 0.1):
        return scene.draw.pick(scene.tap_secondaries)
    if line.live_circuits == 2 and within_pu is None and scene.draw.chance(0.45):
        return Tap(0, scene.draw.spread((0.6, 0.01, 0.99), (0.4, 0.7, 0.998)), 1)
    return leaving(scene, line.end, 0.25 if within_pu is None else 0.06, within_pu)


def just_ahead(scene: Scene) -> Place:
    """Off the line, but so near its end that a relay may take it for a fault on the line."""
    draw, line = scene.draw, scene.grid.lines[0]
    if scene.tap_secondaries and draw.chance(0.1):
        return draw.pick(scene.tap_secondaries)
    if line.live_circuits == 2 and draw.chance(0.2):
        return Tap(0, draw.uniform(0.6, 0.998), 1)
    return leaving(scene, line.end, 0.6, draw.log_uniform(0.02, 0.4))


def distant(scene: Scene) -> Place:
    """Beyond the next line, or on another feeder of the remote bus."""
    feeder = scene.draw_out_source(scene.draw.either(0.6, FAR, REMOTE)) if scene.is_chain else None
    return Tap(feeder, scene.draw.uniform(0.1, 1)) if feeder else ahead(scene)


def behind(scene: Scene) -> Place:
    return leaving(scene, scene.grid.lines[0].start, 0.35)


def add_fault(scene: Scene, at: Place, start_s: float, weights: tuple[float, ...] = sites.FAULT_WEIGHTS) -> Fault:
    """A fault of any type and resistance: fixed, with an arc, or falling as a tree chars."""
    draw = scene.draw
    kind, ohm, phase_ohm = sites.draw_fault_kind(draw, scene.study, weights)
    fault = Fault(at, FAULT_TYPES[kind], ohm, start_s, phase_ohm=phase_ohm)
    behaviour = draw.pick(("fixed", "arcing", "falling"), (0.8, 0.15, 0.05))
    stretch = scene.grid.lines[0].stretch_at(at.position_pu) if isinstance(at, Tap) and at.line == 0 else None
    if stretch and stretch.cable and draw.chance(0.85):
        # The core meets its own sheath.
        fault.ohm = min(ohm, max(draw.log_uniform(0.05, 5), scene.study.ranges.ground_resistance_ohm[0]))
    elif draw.sometimes(scene.study.shares.long_arc):
        # Wind and its own heat draw the arc out, to some times the gap that it struck across.
        fault.arc_v = draw.log_uniform(0.004, 0.035) * scene.grid.phase_volts * (1.7 if 3 <= kind < 6 else 1)
        fault.arc_v_per_s, fault.highest_arc_v = (
            fault.arc_v * draw.log_uniform(1, 25),
            fault.arc_v * draw.uniform(1.5, 4),
        )
    elif behaviour == "arcing":
        # About 1.5 kV a metre, over a gap that grows with the voltage.
        fault.arc_v = draw.uniform(0.01, 0.045) * scene.grid.phase_volts * (1.7 if 3 <= kind < 6 else 1)
    elif behaviour == "falling":
        fault.extra_ohm, fault.fade_s = draw.log_uniform(5, 200), draw.log_uniform(0.003, 0.04)
    scene.grid.faults.append(fault)
    return fault


def describe(scene: Scene, fault: Fault) -> None:
    """Make `fault` the one that the label describes."""
    at, line = fault.at, scene.grid.lines[0]
    scene.fault = scene.grid.faults.index(fault)
    kind = "arcing" if fault.arc_v else "falling" if fault.extra_ohm else "fixed"
    scene.facts |= {"event": "fault", "fault_type": fault.fault_type, "inception_s": fault.start_s}
    scene.facts |= {"resistance_ohm": fault.ohm, "resistance_kind": kind}
    if isinstance(at, Tap) and at.line == at.circuit == 0:
        scene.facts |= {"place": "line", "forward": True, "distance_pu": at.position_pu, "seen_pu": at.position_pu}
        return
    second_circuit = isinstance(at, Tap) and at.line == 0
    forward, seen_pu = reach_of(scene.grid, fault)
    if at in scene.tap_secondaries:
        scene.facts |= {"place": "tap_secondary", "forward": True, "seen_pu": max(seen_pu, 1.0)}
        return
    if not second_circuit and (scene.is_chain or at in (line.start, line.end)):
        # Known from the layout, even where no source drives a current through the relay.
        beyond = scene.remote_buses if scene.is_chain else {line.end}
        forward = (scene.grid.lines[at.line].start if isinstance(at, Tap) else at) in beyond
    place = (
        "second_circuit" if second_circuit else "remote_bus" if at == line.end else "beyond" if forward else "behind"
    )
    scene.facts |= {"place": place, "forward": forward} | ({"seen_pu": max(seen_pu, 1.0)} if forward else {})


def strike(
    scene: Scene, at: Place, start_s: float, zone: int = 1, weights: tuple[float, ...] = sites.FAULT_WEIGHTS
) -> Fault:
    """Add the case's fault, and let the record last until `zone` can have tripped."""
    describe(scene, fault := add_fault(scene, at, start_s, weights))
    scene.duration_s = start_s + scene.past_zone(zone)
    if zone == 3 and "seen_pu" in scene.facts and scene.draw.chance(0.5):
        scene.widen_zone3(scene.facts["seen_pu"] * scene.draw.uniform(1.1, 1.6))
    return fault


def open_both_ends(
    scene: Scene, at: Tap, times_s: tuple[float, float], poles: tuple[int, ...] = (0, 1, 2)
) -> list[Opening]:
    orders = [Opening(at.line, end, time_s, at.circuit, poles) for end, time_s in enumerate(times_s)]
    scene.grid.openings += orders
    return orders


def clear(
    scene: Scene, fault: Fault, after_s: float, by_breakers: bool, poles: tuple[int, ...] = (0, 1, 2)
) -> list[Opening]:
    """Open the faulted line; or let the fault go out alone, as one on a feeder that the grid does not show would."""
    fault.end_s = fault.start_s + after_s
    if not by_breakers or not isinstance(at := fault.at, Tap):
        return []
    times_s = (fault.end_s, fault.end_s + scene.cycles(0, 2.5 if scene.is_chain else 0.3))
    orders = open_both_ends(scene, at, scene.draw.either(0.5, times_s, times_s[::-1]), poles)
    # The fault itself goes out only on the dead line.
    fault.end_s = times_s[1] + (0.04 if scene.is_chain else 0.02)
    count = len(scene.grid.openings)
    if scene.fault == scene.grid.faults.index(fault):
        scene.feeding = [count - 2] if scene.is_chain and at.line else [count - 2, count - 1]
    return orders


def reclose(scene: Scene, fault: Fault, orders: list[Opening], dead_s: float, permanent: bool) -> None:
    """The end at the start of the line closes first, and the other follows only if the line is sound."""
    first, second = orders
    first.close_s, first.scatter_s = max(first.open_s, second.open_s) + dead_s, scene.draw.uniform(0, 0.002)
    if permanent:
        fault.end_s, first.reopen_s = float("inf"), first.close_s + scene.cycles(3, 6)
        scene.facts["refault_s"] = first.close_s
    else:
        second.close_s = first.close_s + scene.draw.uniform(0.005, 0.08)
    scene.duration_s = first.close_s + scene.cycles(7, 10)


def energise_line(scene: Scene) -> None:
    """The relay's own line is dead until its breaker closes; the other end stays open."""
    near, _ = open_both_ends(scene, Tap(0, 0.0), (ALWAYS, ALWAYS))
    near.close_s, near.scatter_s = scene.onset_s, scene.draw.uniform(0, 0.003)
    scene.facts["switching_s"] = scene.onset_s
    level(scene.draw, scene.grid)
    for plant in scene.grid.inverters:
        if not scene.has_source(plant_end(scene.grid, plant)):
            # Cut off from the grid, it has shut down.
            scene.grid.inverters.remove(plant)
