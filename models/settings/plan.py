"""Everything that is set and checked for each relay of a network."""

from dataclasses import dataclass

from models.settings import checks
from models.settings.infeed import InfeedRow, InfeedTables
from models.settings.rules import RULES, Zones, set_zones
from relaying.network import Network
from relaying.network.elements import Line
from relaying.network.equivalents import Impedances, two_port
from relaying.network.sequences import Grid
from relaying.network.topology import End
from relaying.progress import Progress, silent


@dataclass(frozen=True)
class RelayPlan:
    zones: Zones
    kv: float
    backed_up_by: tuple[End, ...]
    # The share of each next line that the plain reaches cover with every source in service.
    covers_pu: dict[str, float | None]
    infeed: tuple[InfeedRow, ...]
    # What a short circuit at the remote bus finds there while the line is open.
    remote_source: Impedances | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Plan:
    network: Network
    rule: int
    relays: tuple[RelayPlan, ...]


def _remote_source(
    local: Impedances | None, remote: Impedances | None, transfer: Impedances | None
) -> Impedances | None:
    paths = [remote] if remote else []
    if local and transfer:
        paths.append(Impedances(local.z1_ohm + transfer.z1_ohm, local.z0_ohm + transfer.z0_ohm))
    if not paths:
        return None
    return Impedances(*(1 / sum(1 / z_ohm for z_ohm in sequence) for sequence in zip(*paths, strict=True)))


def _plan_relay(grid: Grid, tables: InfeedTables, zones: Zones, zone1_pu: float) -> RelayPlan:
    topology, bus = grid.topology, zones.end.bus
    mains = (topology.branches[group.main.end.branch] for group in zones.groups)
    covers_pu = {main.name: checks.backup_cover_pu(grid, zones, main) for main in mains if isinstance(main, Line)}
    rows = tables.rows(zones, zone1_pu)
    local, remote, transfer = two_port(grid, zones.line, bus)
    warnings = [
        *checks.grading_warnings(topology, zones, zone1_pu),
        *checks.backup_warnings(covers_pu),
        *checks.load_warnings(zones, topology.kv[bus]),
    ]
    if local and remote:
        warnings += checks.swing_warnings(zones, local.z1_ohm, remote.z1_ohm, transfer.z1_ohm if transfer else None)
    warnings += checks.infeed_warnings(zones, rows, topology.kv[bus], zone1_pu)
    backups = tuple(End(line.name, line.far_bus(bus)) for line in topology.lines_at(bus) if line is not zones.line)
    remote_source = _remote_source(local, remote, transfer)
    return RelayPlan(zones, topology.kv[bus], backups, covers_pu, tuple(rows), remote_source, tuple(warnings))


def plan_settings(network: Network, rule: int = 1, progress: Progress = silent) -> Plan:
    """Set and check the relay at each end of every line."""
    grid = Grid(network)
    all_zones, tables = set_zones(grid.topology, rule), InfeedTables(network)
    relays = []
    for zones in all_zones.values():
        relays.append(_plan_relay(grid, tables, zones, RULES[rule].zone1_pu))
        progress("Setting relays", len(relays), len(all_zones))
    return Plan(network, rule, tuple(relays))
