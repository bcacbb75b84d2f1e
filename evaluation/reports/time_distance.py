"""Time-distance diagrams of a main and backup pair, as coordinates for a small SVG: a network has thousands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from models.settings.rules import Group, Zones
from relaying.network.elements import Timing

WIDTH, HEIGHT = 420, 180
LEFT, RIGHT, TOP, BOTTOM = 44, 405, 26, 158


@dataclass(frozen=True)
class Diagram:
    """Positions are in the SVG's own units. Distance is impedance from the backup relay, with infeed left out."""

    title: str
    buses: list[tuple[float, str]]
    ohm_ticks: list[tuple[float, str]]
    time_ticks: list[tuple[float, str]]
    # SVG paths by name: `plain`, and where they apply `group` and `main`.
    paths: dict[str, str]

    @property
    def crowded(self) -> bool:
        """Whether the names of two buses would run into each other on one row."""
        return any(x1 - x0 < 4 * len(name0[:12] + name1[:12]) for (x0, name0), (x1, name1) in pairwise(self.buses))


def _tick_step(span: float) -> float:
    decade = 10 ** math.floor(math.log10(span / 5))
    return next(step * decade for step in (1, 2, 5, 10) if span / (step * decade) <= 7)


def time_distance(zones: Zones, group: Group | None, main: Zones | None, far_bus: str, timing: Timing) -> Diagram:
    """A relay's steps along its own line and one next branch, with its group and that branch's own relay."""
    remote_ohm = zones.line_ohm
    buses = [(0.0, zones.end.bus), (remote_ohm, zones.remote_bus)]
    staircases = {"plain": (0.0, (zones.zone1_ohm, zones.zone2.ohm, zones.zone3.ohm))}
    if group:
        buses.append((abs(zones.line.z1_ohm + group.main.z1_ohm), far_bus))
        staircases["group"] = (0.0, (zones.zone1_ohm, group.zone2.ohm, group.zone3.ohm))
    span_ohm = 1.08 * max(buses[-1][0], *(max(reaches) for _, reaches in staircases.values()))
    if group and main:
        # Along the next line, distance grows more slowly than its own impedance if the two angles differ.
        scale = (buses[-1][0] - remote_ohm) / main.line_ohm
        staircases["main"] = (remote_ohm, (scale * main.zone1_ohm, scale * main.zone2.ohm, scale * main.zone3.ohm))
    delays_s = (timing.zone1_delay_s, timing.zone2_delay_s, timing.zone3_delay_s)

    def x(ohm: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * min(ohm / span_ohm, 1), 1)

    def y(time_s: float) -> float:
        return round(BOTTOM - 8 - (BOTTOM - TOP - 20) * time_s / (delays_s[2] or 1), 1)

    def path(start_ohm: float, reaches_ohm: Sequence[float]) -> str:
        steps, reached = [f"M{x(start_ohm)} {y(delays_s[0])}"], x(start_ohm)
        for reach_ohm, delay_s in zip(reaches_ohm, delays_s, strict=True):
            if x(start_ohm + reach_ohm) > reached:
                reached = x(start_ohm + reach_ohm)
                steps.append(f"V{y(delay_s)}H{reached}")
        return "".join(steps)

    step = _tick_step(span_ohm)
    return Diagram(
        title=f"{zones.end} backs up {group.main.end}" if group else f"{zones.end} has nothing to back up",
        buses=[(x(ohm), name) for ohm, name in buses],
        ohm_ticks=[(x(k * step), f"{k * step:g}") for k in range(int(span_ohm / step) + 1)],
        time_ticks=[(y(delay_s), f"{delay_s:g}") for delay_s in delays_s],
        paths={name: path(*staircase) for name, staircase in staircases.items()},
    )
