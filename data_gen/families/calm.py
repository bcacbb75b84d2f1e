"""The families in which a fault strikes a calm grid."""

from dataclasses import replace

from data_gen import sites
from data_gen.draws import Draw
from data_gen.families.faults import (
    NOT_THREE_PHASES,
    OFTEN_THREE_PHASES,
    ONE_PHASE,
    Place,
    add_fault,
    ahead,
    behind,
    describe,
    distant,
    energise_line,
    just_ahead,
    leaving,
    on_line,
    open_both_ends,
    reclose,
    strike,
)
from data_gen.families.scene import Scene, chain
from data_gen.grid import Fault, Opening, Tap
from data_gen.study import Study
from relaying.decision import FAULT_TYPES


def _perhaps_interrupt(scene: Scene, fault: Fault) -> None:
    """As in many real records, some other protection opens the relay's own breaker within a few cycles."""
    draw = scene.draw
    if any(plant.earthed for plant in scene.grid.inverters) or not draw.chance(0.16):
        return
    poles = tuple(fault.phases) if len(fault.phases) == 1 and draw.chance(0.5) else (0, 1, 2)
    scene.feeding = [len(scene.grid.openings)]
    scene.grid.openings.append(Opening(0, 0, fault.start_s + scene.cycles(2.2, 5), poles=poles))
    if scene.facts["place"] == "line" and draw.chance(0.7):
        scene.grid.openings.append(Opening(0, 1, fault.start_s + scene.cycles(2.2, 6), poles=poles))


def _strike_close_in(scene: Scene, at: Place) -> Fault:
    """Nearly bolted and at the relay's terminals, so that a few per cent of the voltage is left, or less."""
    fault = strike(scene, at, scene.onset_s, 1, OFTEN_THREE_PHASES)
    ranges, source_ohm = scene.study.ranges, abs(scene.site.local.equivalent.z1_ohm)
    lowest_ohm = (ranges.ground_resistance_ohm if fault.fault_type.endswith("G") else ranges.phase_resistance_ohm)[0]
    fault.ohm = max(min(fault.ohm, source_ohm * scene.draw.log_uniform(0.001, 0.05)), lowest_ohm)
    fault.phase_ohm, fault.extra_ohm = min(fault.phase_ohm, fault.ohm), 0.0
    describe(scene, fault)
    return fault


def _strike_both_circuits(scene: Scene) -> Fault:
    """A phase of each circuit at one tower: both to earth, or only to each other."""
    draw, at = scene.draw, on_line(scene)
    fault = strike(scene, at, scene.onset_s, 1, ONE_PHASE)
    phase = (fault.phases[0] + draw.pick((1, 2))) % 3
    if draw.chance(0.3):
        fault.bridged_phase, fault.ohm = phase, min(fault.ohm, max(scene.study.ranges.phase_resistance_ohm[1], 0.01))
        describe(scene, fault)
    else:
        kind = draw.either(0.75, FAULT_TYPES[phase], fault.fault_type)
        scene.grid.faults.append(replace(fault, at=at._replace(circuit=1), fault_type=kind))
    scene.facts |= {"second_fault": "inter_circuit", "second_fault_s": fault.start_s}
    return fault


def _clear_end_by_end(scene: Scene, fault: Fault, at: Tap) -> None:
    """The second circuit's breakers open one after the other, mostly that nearer to the fault first."""
    first_s = fault.start_s + scene.cycles(1.8, 4.5)
    times_s = (first_s, first_s + scene.cycles(1, 7))
    scene.feeding = [len(scene.grid.openings), len(scene.grid.openings) + 1]
    open_both_ends(scene, at, times_s if (at.position_pu < 0.5) == scene.draw.chance(0.85) else times_s[::-1])
    fault.end_s, scene.duration_s = times_s[1] + 0.04, max(scene.duration_s, times_s[1] + scene.cycles(2, 4))


def _cross_country(scene: Scene) -> None:
    """Earth faults at two places. The label describes the one on the line, or else the first."""
    draw = scene.draw
    one, other = draw.pick(((on_line, ahead), (on_line, behind), (ahead, behind), (ahead, ahead)), (4, 2, 2, 2))
    places = [one(scene), other(scene)][:: draw.pick((1, -1))]
    first = strike(scene, places[0], scene.onset_s, 1, ONE_PHASE)
    second = add_fault(scene, places[1], first.start_s + draw.either(0.3, 0.0, scene.cycles(0.1, 4)), ONE_PHASE)
    second.fault_type = FAULT_TYPES[(first.phases[0] + draw.pick((1, 2))) % 3]
    scene.facts |= {"second_fault": "cross_country", "second_fault_s": second.start_s}
    if isinstance(at := second.at, Tap) and at.line == at.circuit == 0:
        describe(scene, second)
        scene.facts |= {"second_fault_s": first.start_s}
        scene.facts |= {"earlier_fault_s": first.start_s} if first.start_s < second.start_s else {}
    scene.duration_s = second.start_s + scene.past_zone(1)


def line(draw: Draw, study: Study) -> Scene:
    scene = chain(draw, study, inverter=None)
    if scene.grid.lines[0].live_circuits == 2 and draw.sometimes(study.shares.inter_circuit):
        fault = _strike_both_circuits(scene)
    elif draw.sometimes(study.shares.close_in / 4):
        fault = _strike_close_in(scene, on_line(scene, draw.log_uniform(0.0005, 0.04)))
    else:
        fault = strike(scene, on_line(scene), scene.onset_s)
    _perhaps_interrupt(scene, fault)
    return scene


def end_zone(draw: Draw, study: Study) -> Scene:
    scene = chain(draw, study, inverter=None)
    at = on_line(scene, draw.spread((0.8, 0.75, 0.999), (0.2, 0.01, 0.75)))
    _perhaps_interrupt(scene, strike(scene, at, scene.onset_s, 2))
    return scene


def external(draw: Draw, study: Study) -> Scene:
    scene = chain(draw, study, inverter=None)
    fault = strike(scene, at := distant(scene) if draw.chance(0.08) else ahead(scene), scene.onset_s)
    if isinstance(at, Tap) and at.circuit and draw.sometimes(study.shares.current_reversal):
        _clear_end_by_end(scene, fault, at)
    else:
        _perhaps_interrupt(scene, fault)
    return scene


def boundary(draw: Draw, study: Study) -> Scene:
    """For training alone: the first cycles of a fault on the line, or of one just beyond it."""
    scene = chain(draw, study, inverter=None)
    at = on_line(scene) if draw.chance(0.38) else just_ahead(scene)
    resistive = draw.chance(0.2)
    fault = add_fault(scene, at, scene.onset_s, ONE_PHASE if resistive else sites.FAULT_WEIGHTS)
    if resistive and scene.grid.lines[0].kind == "overhead":
        fault.ohm = max(0.75 * draw.uniform(*study.ranges.ground_resistance_ohm), fault.ohm)
    describe(scene, fault)
    scene.duration_s = fault.start_s + scene.cycles(2.5, 6.3)
    _perhaps_interrupt(scene, fault)
    return scene


def reverse(draw: Draw, study: Study) -> Scene:
    scene = chain(draw, study, inverter=None)
    if draw.sometimes(study.shares.close_in):
        _strike_close_in(scene, leaving(scene, scene.grid.lines[0].start, 0.5, 0.03))
    else:
        strike(scene, behind(scene), scene.onset_s, draw.pick((1, 2, 3), (0.85, 0.08, 0.07)))
    return scene


def backup(draw: Draw, study: Study) -> Scene:
    scene = chain(draw, study, inverter=None)
    at = distant(scene) if draw.chance(0.2) else ahead(scene, draw.pick((0.55, 0.99, None), (0.65, 0.25, 0.1)))
    strike(scene, at, scene.onset_s, 3)
    return scene


def evolving(draw: Draw, study: Study) -> Scene:
    scene = chain(draw, study, inverter=None)
    if draw.sometimes(study.shares.cross_country * (1 if scene.grid.earthing == "solid" else 2)):
        _cross_country(scene)
        return scene
    first = strike(scene, on_line(scene) if draw.chance(0.55) else ahead(scene), scene.onset_s, 1, NOT_THREE_PHASES)
    wider = [
        kind for kind in FAULT_TYPES[6:] if set(first.fault_type) - {"G"} <= set(kind) and kind != first.fault_type
    ]
    second = replace(first, fault_type=draw.pick(wider), start_s=first.start_s + scene.cycles(0.3, 5), extra_ohm=0.0)
    if second.fault_type == "ABC":
        second.ohm = 2 * first.phase_ohm
    scene.grid.faults.append(second)
    scene.facts |= {"evolves_s": second.start_s, "evolved_type": second.fault_type}
    scene.duration_s = second.start_s + scene.past_zone(1)
    return scene


def reclosing(draw: Draw, study: Study) -> Scene:
    scene = chain(draw, study)
    story = draw.pick(("remote first", "three poles", "one pole", "onto a fault"), (0.3, 0.3, 0.25, 0.15))
    story = "three poles" if story == "onto a fault" and not scene.has_source(0) else story
    at, weights = on_line(scene), ONE_PHASE if story == "one pole" else sites.FAULT_WEIGHTS
    if story == "remote first":
        fault = strike(scene, on_line(scene, draw.uniform(0.4, 0.999)), scene.onset_s, 2)
        poles = tuple(fault.phases) if len(fault.phases) == 1 and draw.chance(0.4) else (0, 1, 2)
        scene.grid.openings.append(Opening(0, 1, fault.start_s + scene.cycles(2, 6), poles=poles))
        return scene
    fault = strike(scene, at, scene.onset_s, 1, weights)
    if story == "onto a fault":
        energise_line(scene)
        # The fault draws current only when the first of its poles has closed.
        fault.start_s = scene.facts["inception_s"] = (
            scene.onset_s + min(fault.phases) * scene.grid.openings[0].scatter_s
        )
        return scene
    times_s = (fault.start_s + scene.cycles(2.5, 7), fault.start_s + scene.cycles(2.5, 7))
    orders = open_both_ends(scene, at, times_s, tuple(fault.phases) if story == "one pole" else (0, 1, 2))
    scene.feeding, fault.end_s = [0], max(times_s) + draw.uniform(0.03, 0.2)
    scene.duration_s = max(times_s) + draw.uniform(0.15, 0.4)
    if story == "one pole" or draw.chance(0.6):
        reclose(scene, fault, orders, draw.uniform(0.3, 0.7 if story == "one pole" else 0.5), draw.chance(0.4))
    return scene
