"""Switching and other changes of the grid: alone, when nothing may trip, or before a fault."""

import math
from collections.abc import Callable

import numpy as np

from data_gen.draws import Draw
from data_gen.families import faults, stress
from data_gen.families.scene import LOCAL, REMOTE, Scene, chain
from data_gen.flows import thevenin_ohm
from data_gen.grid import Energisation, Opening, Shunt, Tap
from data_gen.instruments import FuseLoss
from data_gen.sites import Site
from data_gen.study import Study
from data_gen.transients.circuit import ALWAYS

Change = Callable[[Scene], None]


def _switch_shunt(scene: Scene, most_pu: float, most_step_pu: float, degrees: float, earthed: bool) -> None:
    """On or off, of up to `most_pu` of the surge load, but never moving the voltage by more than `most_step_pu`."""
    draw, bus = scene.draw, scene.draw.either(0.7, REMOTE, LOCAL)
    ohm = max(scene.site.surge_ohm / most_pu, thevenin_ohm(scene.grid, bus) / most_step_pu) / draw.uniform(0.15, 1)
    times_s = {draw.either(0.7, "on_s", "off_s"): scene.onset_s}
    scene.grid.shunts.append(Shunt(bus, draw.polar(ohm, degrees), earthed, **times_s))  # type: ignore[arg-type]


def _load(scene: Scene) -> None:
    _switch_shunt(scene, 2.0, 0.3, scene.draw.uniform(0, 30), scene.draw.chance(0.5))


def _capacitor(scene: Scene) -> None:
    _switch_shunt(scene, 0.8, 0.09, -89.9, scene.draw.chance(0.7))


def _reactor(scene: Scene) -> None:
    _switch_shunt(scene, 0.5, 0.07, 89.6, True)


def _inrush(scene: Scene) -> None:
    draw, bus = scene.draw, scene.draw.either(0.8, REMOTE, LOCAL)
    ohm = max(
        draw.uniform(0.25, 0.5) * scene.site.surge_ohm / draw.log_uniform(0.2, 2), 1.5 * thevenin_ohm(scene.grid, bus)
    )
    a_s, b_s, c_s = (scene.onset_s + late_s for late_s in (0.0, draw.uniform(0, 0.003), draw.uniform(0, 0.003)))
    size_pu, angle_rad = draw.uniform(0, 0.8), draw.uniform(0, 2 * math.pi)
    a, b, c = (size_pu * math.cos(angle_rad - k * 2 * math.pi / 3) for k in range(3))
    core = Energisation(
        bus, draw.polar(ohm, draw.uniform(86, 89.3)), (a_s, b_s, c_s), (a, b, c), draw.uniform(1.15, 1.3)
    )
    scene.grid.energisations.append(core)


def _tie(scene: Scene) -> Tap | None:
    """A line whose loss leaves a source at each end of the protected one."""
    grid, fed = scene.grid, {source.bus for source in scene.grid.sources}
    ties = [Tap(0, 0.0, 1)] * 3 * (grid.lines[0].circuits == 2)
    ties += [Tap(k, 0.0) for k, line in enumerate(grid.lines) if k and (line.start in fed or not line.b1_s)]
    return scene.draw.pick(ties) if ties else None


def _tie_lost(scene: Scene) -> None:
    if tie := _tie(scene):
        faults.open_both_ends(scene, tie, (scene.onset_s, scene.onset_s + scene.cycles(0, 2)))
    else:
        _load(scene)


def _tie_energised(scene: Scene) -> None:
    if tie := _tie(scene):
        near, _ = faults.open_both_ends(scene, tie, (ALWAYS, ALWAYS))
        near.close_s, near.scatter_s = scene.onset_s, scene.draw.uniform(0, 0.003)
    else:
        _capacitor(scene)


def _own_line_opened(scene: Scene) -> None:
    for end in scene.draw.pick(((0,), (1,), (0, 1))):
        scene.grid.openings.append(Opening(0, end, scene.onset_s))


def _power_reversed(scene: Scene) -> None:
    first_rad = stress.pair_sources(scene)
    stress.turn_sides(
        scene, -first_rad * scene.draw.uniform(1.3, 2) * stress.ramp(scene, scene.onset_s, scene.draw.uniform(0.3, 0.6))
    )


def _wind_units_out(scene: Scene) -> None:
    in_service = np.where(stress.clock(scene, False) < scene.onset_s, 1.0, scene.draw.uniform(0.05, 0.7))
    scene.grid.inverters[0].envelope = scene.grid.add_envelope(in_service)


_SWITCHING: dict[Change, float] = {
    _load: 20,
    _capacitor: 22,
    _reactor: 5,
    _inrush: 16,
    faults.energise_line: 12,
    _tie_energised: 7,
    _tie_lost: 8,
    _own_line_opened: 7,
    _wind_units_out: 3,
}
_BEFORE_A_FAULT: dict[Change, float] = {_tie_lost: 30, _load: 30, _power_reversed: 22, _wind_units_out: 18}


def _pick(draw: Draw, study: Study, changes: dict[Change, float]) -> tuple[Scene, Change]:
    weights = [
        weight * (change is not _wind_units_out or study.shares.inverter > 0) for change, weight in changes.items()
    ]
    change = draw.pick(list(changes), weights)
    anywhere = draw.chance(0.4)

    def suits(site: Site) -> bool:
        """A strong source at the remote bus would hide from the relay whatever is switched there."""
        return anywhere or abs(site.remote.equivalent.z1_ohm) > abs(site.line.z1_ohm)

    scene = chain(draw, study, inverter=change is _wind_units_out, suits=suits)
    scene.facts["switching_s"] = scene.onset_s
    return scene, change


def switching(draw: Draw, study: Study) -> Scene:
    scene, change = _pick(draw, study, _SWITCHING)
    scene.duration_s = scene.onset_s + scene.past_zone(draw.pick((1, 2, 3), (0.5, 0.43, 0.07)))
    change(scene)
    return scene


def changed_grid(draw: Draw, study: Study) -> Scene:
    scene, change = _pick(draw, study, _BEFORE_A_FAULT)
    start_s = scene.onset_s + draw.uniform(0.08, 0.45) + 0.4 * (change is _power_reversed)
    scene.duration_s = start_s + 10 * scene.cycle_s
    change(scene)
    at = faults.on_line(scene) if draw.chance(0.6) else faults.ahead(scene)
    if isinstance(at, Tap) and any(
        (order.line, order.circuit) == (at.line, at.circuit) for order in scene.grid.openings
    ):
        at = REMOTE
    faults.strike(scene, at, start_s)
    return scene


def fuse_loss(draw: Draw, study: Study) -> Scene:
    scene = chain(draw, study)
    first, count = draw.pick(range(3)), draw.pick((1, 2, 3), (0.45, 0.2, 0.35))
    own_pu, coupled_pu = draw.either(0.4, 0.0, draw.uniform(0, 0.2)), draw.either(0.8, 0.0, draw.uniform(0, 0.45))
    scene.fuse_loss = FuseLoss(scene.onset_s, tuple((first + k) % 3 for k in range(count)), own_pu, coupled_pu)
    scene.facts |= {"event": "loss_of_potential", "switching_s": scene.onset_s}
    scene.duration_s = scene.onset_s + scene.past_zone(draw.either(0.45, 3, 2))
    return scene
