"""One waveform case: draw its scene, simulate it, measure it and label it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from data_gen import sites
from data_gen.draws import Draw
from data_gen.families import calm, changes, stress
from data_gen.families.oddities import add_oddities, start_earlier
from data_gen.families.plants import plant_end
from data_gen.families.scene import Scene
from data_gen.instruments import step_for
from data_gen.labels import Case, Label
from data_gen.recorders import MOST_OFFSET_CYCLES, draw_sample_rate_hz, remote_end, take_record
from data_gen.relay_files import draw_relay, is_mis_set, line_kind
from data_gen.study import FAMILIES, Study
from data_gen.transients.assembly import Waveforms, simulate
from relaying.errors import InputError

SCENES: dict[str, Callable[[Draw, Study], Scene]] = {
    "line": calm.line,
    "end_zone": calm.end_zone,
    "external": calm.external,
    "reverse": calm.reverse,
    "backup": calm.backup,
    "cleared": stress.cleared,
    "evolving": calm.evolving,
    "reclosing": calm.reclosing,
    "changed_grid": changes.changed_grid,
    "swing": stress.swing,
    "load": stress.load,
    "fault_in_swing": stress.fault_in_swing,
    "fault_in_load": stress.fault_in_load,
    "switching": changes.switching,
    "fuse_loss": changes.fuse_loss,
}
# Surge arresters are not modelled, so the rare case that would need them is drawn again.
_MOST_VOLTAGE_PU, _ATTEMPTS = 3.0, 30
# A capacitor with no varistor can resonate with the fault loop, and is allowed more.
_MOST_RESONANT_PU = 5.0


def _longest_step_s(scene: Scene) -> float:
    """Long records are judged on their slow course, and can take longer steps."""
    return 110e-6 if scene.duration_s < 0.7 else 210e-6 if scene.is_chain else 270e-6


def _reversal_s(scene: Scene, primary: Waveforms) -> float:
    """Once one end of the faulted second circuit is open, all of the fault's current comes through the other."""
    orders = [k for k, order in enumerate(scene.grid.openings) if (order.line, order.circuit) == (0, 1)]
    if scene.facts["place"] != "second_circuit" or not orders:
        return math.nan
    first = min(orders, key=lambda k: scene.grid.openings[k].open_s)
    turns = (scene.grid.openings[first].end == 0) != scene.facts["forward"]
    return min(primary.opened_s[first].values()) if turns else math.nan


def _outcome(scene: Scene, primary: Waveforms) -> dict[str, Any]:
    """What only the simulation can tell: when the fault was cut off, and the resistance of its arc."""
    if scene.fault is None or not primary.extinct_s:
        return {}
    fault, times_s = scene.grid.faults[scene.fault], primary.extinct_s[scene.fault]
    if scene.feeding:
        times_s = [primary.opened_s[order][pole] for order in scene.feeding for pole in fault.phases]
    past_s = [time_s for time_s in times_s if time_s <= scene.duration_s]
    facts = {"clearing_s": min(past_s, default=math.nan), "cleared_s": max(past_s) if past_s == times_s else math.nan}
    facts["reversal_s"] = _reversal_s(scene, primary)
    if "earlier_fault_s" in scene.facts:
        opened_s = [time_s for poles in primary.opened_s for time_s in poles.values()]
        facts["earlier_cleared_s"] = max(opened_s or primary.extinct_s[0])
    common_point = len(fault.fault_type) == 3 and fault.fault_type.endswith("G")
    if fault.arc_v and not common_point and math.isfinite(arc_ohm := primary.arc_ohm[scene.fault]):
        facts["resistance_ohm"] = arc_ohm
    return facts


def _conditions(scene: Scene) -> dict[str, Any]:
    grid, line, facts = scene.grid, scene.grid.lines[0], scene.facts
    found: dict[str, Any] = {"line_kind": line_kind(scene), "untransposed": bool(line.asymmetry or not line.transposed)}
    for plant in grid.inverters:
        end = ("local", "remote")[plant_end(grid, plant)]
        found |= {"inverter": True, "inverter_control": plant.control_name, "inverter_end": end}
    if line.circuits == 2:
        found |= {"second_circuit": True, "second_circuit_state": line.second_state}
    if scene.fault is not None and grid.earthing != "solid":
        alone = "evolves_s" not in facts and "second_fault" not in facts and facts["place"] != "tap_secondary"
        found["low_current"] = alone and len(grid.faults[scene.fault].phases) == 1
    return found | {"series_capacitor": bool(line.capacitors)}


def recorded_case(scene: Scene, primary: Waveforms, sample_rate_hz: float, name: str, family: str) -> Case:
    """Measure and label the primary waveforms of a scene, whichever solver made them."""
    draw, site = scene.draw, scene.site
    scene.record_start_s = round(scene.record_start_s / primary.step_s) * primary.step_s
    record, instruments, error_pu, saturated = take_record(scene, primary, sample_rate_hz, name)
    relay = draw_relay(draw, scene, instruments.cvt is not None)
    split, held_out = sites.draw_split(draw, scene.study, site)
    facts = {"event": "none"} | scene.facts | _outcome(scene, primary)
    facts |= {key: time_s - scene.record_start_s for key, time_s in facts.items() if key.endswith("_s")}
    label = Label(
        case=name,
        family=family,
        split=split,
        network=site.network,
        held_out=bool(held_out),
        duration_s=(len(record.samples) - 1) / sample_rate_hz,
        source_ratio=site.source_ratio,
        cvt=instruments.cvt is not None,
        ct_saturated=saturated,
        noise_pu=instruments.noise_v / site.phase_volts,
        settings_error_pu=abs(relay.line.z1_ohm / site.line.z1_ohm - 1),
        z0_error_pu=abs(relay.line.z0_ohm / site.line.z0_ohm - 1),
        instrument_error_pu=error_pu,
        mis_set=is_mis_set(scene, relay),
        **facts | _conditions(scene),
    )
    return Case(label, relay, record)


def waveform_case(study: Study, family: str, index: int) -> Case:
    """Case `index` of a family, just as a data set of this study holds it. The study's counts play no part."""
    if family not in SCENES:
        raise InputError("", "family", f"{family!r} is unknown", f"The families are {', '.join(FAMILIES)}.")
    return _case_of(SCENES[family], study, family, index)


def boundary_case(study: Study, index: int) -> Case:
    """A case that no data set holds: see `Training.boundary_cases`."""
    return _case_of(calm.boundary, study, "boundary", index)


def _case_of(draw_scene: Callable[[Draw, Study], Scene], study: Study, family: str, index: int) -> Case:
    draw, name = Draw(study.seed, family, index), f"{family}-{index:06}"
    # The other end has its own stream, so that recording it leaves the event and the local relay as they were.
    far_draw = Draw(study.seed, family, index, "remote") if study.shares.both_ends else None
    both_ends = far_draw is not None and far_draw.chance(study.shares.both_ends)
    for _ in range(_ATTEMPTS):
        add_oddities(scene := draw_scene(draw, study))
        if both_ends:
            start_earlier(scene, scene.record_start_s - MOST_OFFSET_CYCLES * scene.cycle_s)
        sample_rate_hz = draw_sample_rate_hz(draw, study, scene.grid.frequency_hz)
        step_s = step_for(sample_rate_hz, _longest_step_s(scene))
        primary = simulate(scene.grid, scene.duration_s, step_s, both_ends=both_ends)
        bare = any(math.isinf(bank.protective_a) for line in scene.grid.lines for bank in line.capacitors)
        if (
            np.abs(primary.values[:3]).max()
            < (_MOST_RESONANT_PU if bare else _MOST_VOLTAGE_PU) * math.sqrt(2) * scene.grid.phase_volts
        ):
            case = recorded_case(scene, primary, sample_rate_hz, name, family)
            if not (far_draw and both_ends):
                return case
            remote = remote_end(far_draw, scene, primary, name)
            return replace(case, label=replace(case.label, remote_offset_s=remote.offset_s), remote=remote)
    problem = f"every circuit drawn for {family!r} resonates, to over {_MOST_VOLTAGE_PU:g} times the nominal voltage"
    raise InputError(study.name, "ranges", problem, "Check the line's data, or allow stronger sources.")
