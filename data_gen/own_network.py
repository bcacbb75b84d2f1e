"""The line ends of a user's network, each reduced to its line, its neighbours and the sources behind them."""

from functools import lru_cache
from itertools import zip_longest

from relaying.errors import InputError
from relaying.network import Network
from relaying.network.equivalents import Impedances, Neighbour, equivalents

# Stands for a path that does not exist.
OPEN_OHM = 1e6 + 1e7j
# Where nothing leaves a bus, a short stub with no source stands in for the neighbouring line.
_STUB_SHARE = 0.2


def _side(source: Impedances | None, neighbour: Neighbour | None, line: Impedances, length_km: float) -> list[complex]:
    nothing = (OPEN_OHM, OPEN_OHM)
    if neighbour is None:
        stub = [_STUB_SHARE * value for value in (*line, length_km)]
        return [*(source or nothing), *stub, *nothing]
    other = neighbour.line
    ends = (neighbour.near_source or nothing, neighbour.far_source or nothing)
    return [*ends[0], other.z1_ohm, other.z0_ohm, other.length_km, *ends[1]]


@lru_cache(maxsize=2)
def line_ends(network: Network) -> list[list[complex]]:
    """A row per line end that has a source behind it, and per neighbouring line.

    A row holds kV, length, the line's and the transfer path's Z1 and Z0, and then for the local and the remote side:
    the bus's source, the neighbour's Z1, Z0 and length, and the source at its far end.
    """
    rows = []
    for line in network.line:
        own = Impedances(line.z1_ohm, line.z0_ohm)
        for bus in line.buses:
            seen = equivalents(network, line.name, bus)
            if seen.local is None:
                continue
            head = [seen.kv, line.length_km, *own, *(seen.transfer or (OPEN_OHM, OPEN_OHM))]
            for rear, ahead in list(zip_longest(seen.rear_lines, seen.next_lines)) or [(None, None)]:
                sides = _side(seen.local, rear, own, line.length_km), _side(seen.remote, ahead, own, line.length_km)
                rows.append([complex(value) for value in (*head, *sides[0], *sides[1])])
    if not rows:
        raise InputError("", "network", "no line has a source behind it", "Add a [[source]] at the end of a line.")
    return rows
