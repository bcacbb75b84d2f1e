"""Reaches adapted to infeed, after Singh and Telukunta: a relay sees Z_A + (1 + K) Z_B for a fault past an infeed."""

import cmath
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.settings.rules import Reach, Zones, distance_to_circle, inside_mho
from relaying.network import Network
from relaying.network.elements import Line
from relaying.network.faults import Fault
from relaying.network.switching import Switching

MOST_FOR_EVERY_COMBINATION = 6
# A source is near a relay if switching it moves what the relay sees by more than this.
NEAR_CHANGE_PU = 0.01
LONGEST_REACH_PU = 1000


class Adapted(NamedTuple):
    """One zone in one row. If the relay does not see the fault ahead, `k` is None and the plain reach stays."""

    seen_ohm: float
    k: float | None
    reach_ohm: float


@dataclass(frozen=True)
class InfeedRow:
    in_service: tuple[str, ...]
    zone2: Adapted
    zone3: Adapted
    # Next lines whose zone 1 the adapted zone 2 passes even while these sources are in service.
    overreached: tuple[str, ...]


class _Point(NamedTuple):
    """Where a plain reach ends, the impedance from the remote bus to there, and how far beyond it the reach runs."""

    fault: Fault
    beyond_ohm: complex
    stretch: float


def _reach_point(line_ohm: complex, reach: Reach) -> _Point | None:
    if not reach.path or reach.ohm <= abs(line_ohm) * (1 + 1e-9):
        return None
    beyond_ohm = 0j
    for leg in reach.path:
        distance_pu = distance_to_circle(line_ohm + beyond_ohm, leg.z1_ohm, reach.ohm)
        beyond_ohm += min(distance_pu, 1) * leg.z1_ohm
        if distance_pu <= 1 + 1e-9:
            break
    stretch = distance_to_circle(line_ohm, beyond_ohm, reach.ohm)
    return _Point(Fault(leg.end, min(distance_pu, 1)), beyond_ohm, stretch)


def _adapted(line_ohm: complex, reach: Reach, point: _Point | None, seen_ohm: complex) -> Adapted:
    if point is None or cmath.isnan(seen_ohm) or abs(seen_ohm) < 1e-6 * abs(line_ohm):
        return Adapted(reach.ohm, None, reach.ohm)
    one_plus_k = (seen_ohm - line_ohm) / point.beyond_ohm
    size_ohm = abs(line_ohm + one_plus_k * point.stretch * point.beyond_ohm)
    if one_plus_k.real <= 0 or not abs(line_ohm) <= size_ohm <= LONGEST_REACH_PU * abs(line_ohm):
        return Adapted(size_ohm, None, reach.ohm)
    return Adapted(size_ohm, round(abs(one_plus_k), 9) - 1, size_ohm)


def _combinations(near: Sequence[int]) -> list[NDArray[np.intp]]:
    """One array for each number of sources in service, with a row for each combination."""
    counts = range(len(near) + 1) if len(near) <= MOST_FOR_EVERY_COMBINATION else (0, 1, len(near))
    return [np.array(list(itertools.combinations(near, count)), np.intp) for count in counts]


class InfeedTables:
    """Works out the infeed table of any relay of one network."""

    def __init__(self, network: Network) -> None:
        self._names = [source.name for source in network.switchable]
        self._from_none = Switching(network, from_all=False)
        few = len(self._names) <= MOST_FOR_EVERY_COMBINATION
        self._from_all = None if few else Switching(network, from_all=True)

    def _near(self, zones: Zones, faults: Sequence[Fault]) -> list[int]:
        numbers = np.arange(len(self._names))
        if self._from_all is None:
            return numbers.tolist()
        near = np.zeros(len(numbers), bool)
        for switching in (self._from_none, self._from_all):
            seen_ohm = switching.seen_ohm(zones.end, faults, [np.empty((1, 0), np.intp), numbers[:, None]])
            same = np.isclose(seen_ohm[1:], seen_ohm[0], NEAR_CHANGE_PU, 1e-6 * zones.line_ohm, equal_nan=True)
            near |= ~same.all(axis=1)
        return numbers[near].tolist()

    def rows(self, zones: Zones, zone1_pu: float) -> list[InfeedRow]:
        """A row for each combination of the near sources, with every other switchable source out of service."""
        line_ohm, reaches = zones.line.z1_ohm, (zones.zone2, zones.zone3)
        points = [_reach_point(line_ohm, reach) for reach in reaches]
        faults = [point.fault for point in points if point]
        branches = self._from_none.grid.topology.branches
        mains = [group.main.end for group in zones.groups if isinstance(branches[group.main.end.branch], Line)]
        batches = _combinations(self._near(zones, faults))
        seen = self._from_none.seen_ohm(zones.end, faults + [Fault(main, zone1_pu) for main in mains], batches)
        rows = []
        for numbers, impedances in zip(itertools.chain(*batches), seen.tolist(), strict=True):
            zone2, zone3 = (
                _adapted(line_ohm, reach, point, impedances.pop(0) if point else 0j)
                for reach, point in zip(reaches, points, strict=True)
            )
            if zones.zone3.ohm >= zones.zone2.ohm:
                zone3 = zone3._replace(reach_ohm=max(zone3.reach_ohm, zone2.reach_ohm))
            overreached = tuple(
                main.branch
                for main, z_ohm in zip(mains, impedances, strict=True)
                if inside_mho(z_ohm, zone2.reach_ohm, line_ohm) and not inside_mho(z_ohm, zones.zone2.ohm, line_ohm)
            )
            rows.append(InfeedRow(tuple(self._names[number] for number in numbers), zone2, zone3, overreached))
        return rows
