"""What can be wrong with a relay's reaches: grading, gaps in backup, load and swings. All zones are taken as mhos."""

import cmath
import math
from collections.abc import Iterator, Sequence

import numpy as np

from models.settings.infeed import LONGEST_REACH_PU, InfeedRow
from models.settings.rules import Zones, distance_to_circle, inside_mho
from relaying.network.elements import Line
from relaying.network.equivalents import reduced_pu
from relaying.network.sequences import LEAK_PU, POSITIVE, Grid
from relaying.network.topology import Topology, some_names

LOAD_CURRENT_PU, LOAD_VOLTAGE_PU, LOAD_ANGLE_DEG = 1.5, 0.85, 30
SWING_ANGLE_DEG = 120
# Less than this, and errors of measurement may hide a fault at the remote bus.
LEAST_ZONE2_PU = 1.05

_SWING_TURNS = np.exp(1j * np.radians([*range(-SWING_ANGLE_DEG, 0, 10), *range(10, SWING_ANGLE_DEG + 1, 10)]))


def _overreached(zones: Zones, reach_ohm: float, zone1_pu: float) -> list[str]:
    """Next branches whose first `zone1_pu` a reach passes when there is no infeed."""
    mains = (group.main for group in zones.groups)
    ends_ohm = {main.end.branch: abs(zones.line.z1_ohm + zone1_pu * main.z1_ohm) for main in mains}
    return [name for name, end_ohm in ends_ohm.items() if reach_ohm > end_ohm * (1 + 1e-9)]


def grading_warnings(topology: Topology, zones: Zones, zone1_pu: float) -> Iterator[str]:
    zone2_ohm, longest_ohm = zones.zone2.ohm, LONGEST_REACH_PU * zones.line_ohm
    passed = _overreached(zones, zone2_ohm, zone1_pu)
    if lines := [name for name in passed if isinstance(topology.branches[name], Line)]:
        yield f"zone 2 ({zone2_ohm:.4g} ohm) overreaches zone 1 of the next line {some_names(lines)}"
    if transformers := [name for name in passed if name not in lines]:
        yield f"zone 2 ({zone2_ohm:.4g} ohm) overreaches {zone1_pu:.0%} of transformer {some_names(transformers)}"
    if zone2_ohm < LEAST_ZONE2_PU * zones.line_ohm:
        yield f"zone 2 is only {zone2_ohm / zones.line_ohm:.1%} of its own line, so it may miss faults at the far end"
    if zones.zone3.ohm < zone2_ohm * (1 - 1e-9):
        yield f"zone 3 ({zones.zone3.ohm:.4g} ohm) is shorter than zone 2 and adds nothing"
    if max([zones.zone3.ohm, *(group.zone3.ohm for group in zones.groups)]) > longest_ohm:
        yield f"a reach is over {LONGEST_REACH_PU} times the line, and is cut to that in the relay file"


def backup_cover_pu(grid: Grid, zones: Zones, next_line: Line) -> float | None:
    """How much of a next line zones 2 and 3 cover, with infeed, once that line's far breaker has opened.

    None if this relay then carries no current to the fault, so that it has nothing to clear.
    """
    buses = list(dict.fromkeys([zones.remote_bus, zones.end.bus, next_line.far_bus(zones.remote_bus)]))
    reduced = reduced_pu(grid, POSITIVE, buses, [next_line])
    # The dips at the other buses for a unit dip at the remote bus. The leak holds a bus that has been cut off.
    dips = np.linalg.solve(reduced[1:, 1:] + LEAK_PU * np.eye(len(buses) - 1), -reduced[1:, 0])
    relay_pu = (1 - dips[0]) * grid.branch_pu(zones.line, POSITIVE)[0]
    if abs(relay_pu) < 100 * LEAK_PU:
        return None
    one_plus_k = complex((reduced[0, 0] + reduced[0, 1:] @ dips) / relay_pu)
    centre_ohm = zones.line.z1_ohm * max(zones.zone2.ohm, zones.zone3.ohm) / (2 * zones.line_ohm)
    return min(distance_to_circle(zones.line.z1_ohm - centre_ohm, one_plus_k * next_line.z1_ohm, abs(centre_ohm)), 1)


def backup_warnings(covers_pu: dict[str, float | None]) -> Iterator[str]:
    # A mho at the line's angle falls a little short on a next line of another angle.
    gaps = [f'"{name}" beyond {pu:.0%}' for name, pu in covers_pu.items() if pu is not None and pu < 0.99]
    if gaps:
        yield f"this relay gives no backup to {', '.join(gaps)} of its length, with every source in service"


def highest_rating_a(zones: Zones, kv: float, reach_ohm: float) -> float:
    """The highest line rating whose emergency load stays outside a reach."""
    along_load_ohm = reach_ohm * math.cos(cmath.phase(zones.line.z1_ohm) - math.radians(LOAD_ANGLE_DEG))
    return LOAD_VOLTAGE_PU * kv * 1e3 / math.sqrt(3) / (LOAD_CURRENT_PU * along_load_ohm)


def _limits_load(zones: Zones, kv: float, reach_ohm: float) -> bool:
    return zones.line.rating_a is not None and zones.line.rating_a > highest_rating_a(zones, kv, reach_ohm)


def load_warnings(zones: Zones, kv: float) -> Iterator[str]:
    if _limits_load(zones, kv, zones.zone3.ohm):
        yield (
            f"zone 3 ({zones.zone3.ohm:.4g} ohm) limits load: {LOAD_CURRENT_PU:.0%} of {zones.line.rating_a:.0f} A at "
            f"{LOAD_VOLTAGE_PU} pu and {LOAD_ANGLE_DEG}° lies inside it; it allows a rating of "
            f"{highest_rating_a(zones, kv, zones.zone3.ohm):.0f} A"
        )


def swing_warnings(
    zones: Zones, local_ohm: complex, remote_ohm: complex, transfer_ohm: complex | None
) -> Iterator[str]:
    """The two sources, of equal voltage, swing apart either way, with the parallel paths in service and lost."""
    line_ohm, locus = zones.line.z1_ohm, []
    for share in {1.0, transfer_ohm / (transfer_ohm + line_ohm) if transfer_ohm else 1.0}:
        total_ohm = local_ohm + share * line_ohm + remote_ohm
        locus += ((total_ohm * _SWING_TURNS / (_SWING_TURNS - 1) - local_ohm) / share).tolist()
    reaches_ohm = {"1": zones.zone1_ohm, "2": zones.zone2.ohm, "3": zones.zone3.ohm}
    if entered := [zone for zone, ohm in reaches_ohm.items() if any(inside_mho(z, ohm, line_ohm) for z in locus)]:
        yield f"a stable swing at {SWING_ANGLE_DEG}° enters zone {', zone '.join(entered)}; use power-swing blocking"


def _sources_of(rows: Sequence[InfeedRow]) -> str:
    fewest = min(rows, key=lambda row: len(row.in_service)).in_service
    first = f"{some_names(fewest)} in service" if fewest else "the fixed sources alone"
    return first + (f" (and {len(rows) - 1} more of the infeed rows)" if len(rows) > 1 else "")


def infeed_warnings(zones: Zones, rows: Sequence[InfeedRow], kv: float, zone1_pu: float) -> Iterator[str]:
    """Only what the adapted reaches add to the faults of the plain ones."""
    longer = [row for row in rows if row.zone2.reach_ohm > zones.zone2.ohm * (1 + 1e-6)]
    if exposed := [row for row in longer if _overreached(zones, row.zone2.reach_ohm, zone1_pu)]:
        reach_ohm = max(row.zone2.reach_ohm for row in exposed)
        yield (
            f"zone 2 adapted to {_sources_of(exposed)}, up to {reach_ohm:.4g} ohm, would overreach zone 1 of "
            f"{some_names(_overreached(zones, reach_ohm, zone1_pu))} if the infeed were lost"
        )
    if passing := [row for row in longer if row.overreached]:
        names = dict.fromkeys(name for row in passing for name in row.overreached)
        yield f"zone 2 adapted to {_sources_of(passing)} overreaches zone 1 of {some_names(names)} even with the infeed"
    heavy = [row for row in rows if _limits_load(zones, kv, row.zone3.reach_ohm)]
    if heavy and not _limits_load(zones, kv, zones.zone3.ohm):
        yield f"zone 3 adapted to {_sources_of(heavy)} limits load"
    for zone, reach in (("zone2", zones.zone2), ("zone3", zones.zone3)):
        if behind := [row for row in rows if getattr(row, zone).k is None and getattr(row, zone).seen_ohm != reach.ohm]:
            yield (
                f"with {_sources_of(behind)}, a fault at the end of zone {zone[-1]} appears behind the relay or out of "
                "range, so that reach is not adapted"
            )
