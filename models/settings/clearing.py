"""How a fault is cleared, step by step, with and without setting groups.

The network is solved again whenever a breaker opens. Relays are mhos that pick up at once; a zone's timer runs while
the fault is inside that zone and resets when it leaves.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from models.settings.rules import Zones, inside_mho, relay_codes, set_zones
from relaying.decision import FAULT_TYPES
from relaying.loops import LOOP_OF_FAULT, loop_impedances_ohm
from relaying.network import Network
from relaying.network.faults import Fault, FaultedGrid
from relaying.network.sequences import Grid
from relaying.network.topology import End

# A fault right at a relay leaves no voltage to tell its direction by.
_CLOSEST_PU = 1e-4
_SAME_TIME_S = 1e-9

Action = Literal["picks_up", "resets", "selects", "changes_group", "keeps_settings", "trips", "opens", "fails_to_open"]


@dataclass(frozen=True)
class Contingency:
    """A fault, and what else goes wrong."""

    fault: Fault
    failed_breakers: Collection[End] = ()
    failed_relays: Collection[End] = ()
    # How long a message takes. None is the network's `signalling_s`; infinity means that it is lost.
    message_s: float | None = None
    in_service: Collection[str] | None = None
    loaded: bool = False


class Step(NamedTuple):
    time_s: float
    relay: End
    action: Action
    detail: str


@dataclass(frozen=True)
class Clearing:
    steps: tuple[Step, ...]
    # None if distance protection cannot clear the fault; `fed_by` then names the sources that still feed it.
    cleared_s: float | None
    fed_by: tuple[str, ...]

    def to_dict(self) -> dict[str, object]:
        steps = [
            {"time_s": time_s, "line": relay.branch, "bus": relay.bus, "action": action, "detail": detail}
            for time_s, relay, action, detail in self.steps
        ]
        return {"cleared_s": self.cleared_s, "fed_by": list(self.fed_by), "steps": steps}


class _Simulation:
    def __init__(self, network: Network, rule: int, contingency: Contingency, groups: bool) -> None:
        self.network, self.contingency, self.groups = network, contingency, groups
        self.topology, self.timing = network.topology(), network.timing
        for end in (contingency.fault.end, *contingency.failed_breakers, *contingency.failed_relays):
            self.topology.branch_of(end)
        self.fault = contingency.fault
        if 0 <= self.fault.distance_pu <= 1:
            self.fault = replace(self.fault, distance_pu=min(max(self.fault.distance_pu, _CLOSEST_PU), 1 - _CLOSEST_PU))
        self.plain, self.codes = set_zones(self.topology, rule), relay_codes(self.topology)
        self.in_force = dict(self.plain)
        self.delays_s = {1: self.timing.zone1_delay_s, 2: self.timing.zone2_delay_s, 3: self.timing.zone3_delay_s}
        self.now_s = 0.0
        self.steps: list[Step] = []
        self.seen_ohm: dict[End, complex] = {}
        self.fed_by: tuple[str, ...] = ()
        self.picked_up_s: dict[End, dict[int, float]] = {}
        self.tripped: set[End] = set()
        self.opened: set[End] = set()
        self.opening_s: dict[End, float] = {}
        self.decided_buses: set[str] = set()
        # When each message arrives, at which backup relay, and the main relay that it names.
        self.messages: list[tuple[float, End, End]] = []

    def run(self) -> Clearing:
        self._solve()
        while self.fed_by:
            self._pick_up()
            if self.groups:
                self._select_groups()
            self._trip()
            self.now_s = self._next_event_s()
            if math.isinf(self.now_s):
                return Clearing(tuple(self.steps), None, self.fed_by)
            self._deliver_messages()
            if self._open_breakers():
                self._solve()
        cleared_s = self.now_s
        # A breaker that has been tripped opens even though the fault has gone.
        while self.opening_s:
            self.now_s = min(self.opening_s.values())
            self._open_breakers()
        return Clearing(tuple(self.steps), round(cleared_s, 9), ())

    def _note(self, relay: End, action: Action, detail: str = "") -> None:
        self.steps.append(Step(round(self.now_s, 9), relay, action, detail))

    def _is_due(self, time_s: float) -> bool:
        return time_s <= self.now_s + _SAME_TIME_S

    def _works(self, relay: End) -> bool:
        return relay not in self.contingency.failed_relays

    def _solve(self) -> None:
        grid = Grid(self.network, self.contingency.in_service, self.opened, self.contingency.loaded)
        faulted = FaultedGrid(grid, self.fault)
        self.fed_by, self.seen_ohm = faulted.fed_by(), {}
        for end, zones in self.plain.items():
            if not (self._works(end) and faulted.carries_current(end)):
                continue
            loops_ohm = loop_impedances_ohm(*faulted.measure(end), zones.line.z1_ohm, zones.line.z0_ohm)
            if self.topology.clock[end.bus] == self.topology.clock[self.fault.end.bus]:
                z_ohm = loops_ohm[LOOP_OF_FAULT[FAULT_TYPES.index(self.fault.fault_type)]]
            else:
                # Through a star-delta transformer every fault appears between phases.
                z_ohm = loops_ohm[3 + np.nan_to_num(np.abs(loops_ohm[3:]), nan=np.inf).argmin()]
            self.seen_ohm[end] = complex(z_ohm)

    def _zones_seen(self, end: End) -> list[int]:
        if end not in self.plain:
            # A transformer's own protection sees a fault inside it, and nothing else.
            return [1] if end.branch == self.fault.end.branch and self._works(end) else []
        if end not in self.seen_ohm:
            return []
        zones = self.in_force[end]
        reaches_ohm = enumerate((zones.zone1_ohm, zones.zone2.ohm, zones.zone3.ohm), 1)
        return [zone for zone, ohm in reaches_ohm if inside_mho(self.seen_ohm[end], ohm, zones.line.z1_ohm)]

    def _pick_up(self) -> None:
        for end in self.codes:
            before = self.picked_up_s.get(end, {})
            after = self.picked_up_s[end] = {zone: before.get(zone, self.now_s) for zone in self._zones_seen(end)}
            if end in self.tripped or min(after, default=0) == min(before, default=0):
                continue
            if not after:
                self._note(end, "resets")
            elif end in self.plain:
                self._note(end, "picks_up", f"zone {min(after)} at {abs(self.seen_ohm[end]):.4g} ohm")
            else:
                self._note(end, "picks_up", "transformer protection")

    def _backup_through(self, end: End) -> Zones:
        return self.plain[End(end.branch, self.plain[end].remote_bus)]

    def _sees_reverse(self, end: End) -> bool:
        """The reverse zone 3 is as long as the longest group of the relay at the other end, so it sees no less."""
        if end not in self.seen_ohm:
            return False
        backup = self._backup_through(end)
        reach_ohm = max((group.zone3.ohm for group in backup.groups), default=0)
        return inside_mho(-self.seen_ohm[end], reach_ohm, backup.line.z1_ohm)

    def _main_relay(self, ends: list[End]) -> tuple[End, str] | None:
        """The substation unit's choice: the one relay that sends its code, or else the one that the others point to."""
        in_zone1 = [end for end in ends if 1 in self.picked_up_s[end]]
        if len(in_zone1) == 1:
            return in_zone1[0], "from the main relay"
        suspects = [end for end in ends if not self._works(end) or 2 in self.picked_up_s[end]]
        if len(suspects) == 1 and any(self._sees_reverse(end) for end in ends):
            return suspects[0], "by its neighbours' reverse zone 3"
        return None

    def _select_groups(self) -> None:
        message_s = self.timing.signalling_s if self.contingency.message_s is None else self.contingency.message_s
        for bus, branches in self.topology.at_bus.items():
            ends = [End(branch.name, bus) for branch in branches]
            if bus in self.decided_buses or not (found := self._main_relay(ends)):
                continue
            main, how = found
            senders = [end for end in ends if end != main and end in self.plain and self._works(end)]
            backups = [zones.end for zones in map(self._backup_through, senders) if self._works(zones.end)]
            self.decided_buses.add(bus)
            if backups:
                self._note(main, "selects", f"the unit at {bus} takes code {self.codes[main]} {how}")
            for backup in backups:
                if message_s <= self.timing.signalling_timeout_s:
                    self.messages.append((self.now_s + message_s, backup, main))
                else:
                    fate = "is lost" if math.isinf(message_s) else f"comes too late, after {message_s * 1e3:g} ms"
                    self._note(backup, "keeps_settings", f"the message {fate}")

    def _deliver_messages(self) -> None:
        for arrives_s, backup, main in self.messages:
            if self._is_due(arrives_s):
                group = next(group for group in self.plain[backup].groups if group.main.end == main)
                self.in_force[backup] = replace(self.plain[backup], zone2=group.zone2, zone3=group.zone3)
                self._note(backup, "changes_group", f"backs up {main.branch}; zone 2 is {group.zone2.ohm:.4g} ohm")
        self.messages = [message for message in self.messages if not self._is_due(message[0])]

    def _timers_s(self) -> list[tuple[float, End, int]]:
        running = ((end, timers) for end, timers in self.picked_up_s.items() if end not in self.tripped)
        return [
            (start_s + self.delays_s[zone], end, zone) for end, timers in running for zone, start_s in timers.items()
        ]

    def _trip(self) -> None:
        for ends_s, end, zone in self._timers_s():
            if self._is_due(ends_s) and end not in self.tripped:
                self.tripped.add(end)
                self.opening_s[end] = self.now_s + self.timing.breaker_s
                self._note(end, "trips", f"zone {zone}" if end in self.plain else "transformer protection")

    def _next_event_s(self) -> float:
        timed = (*self._timers_s(), *self.messages)
        return min((*(event[0] for event in timed), *self.opening_s.values()), default=math.inf)

    def _open_breakers(self) -> bool:
        due = [end for end, time_s in self.opening_s.items() if self._is_due(time_s)]
        for end in due:
            del self.opening_s[end]
            if end in self.contingency.failed_breakers:
                self._note(end, "fails_to_open")
            else:
                self.opened.add(end)
                self._note(end, "opens")
        return bool(due)


def simulate_clearing(network: Network, contingency: Contingency, rule: int = 1, groups: bool = False) -> Clearing:
    """The sequence of pick-ups, messages, trips and openings from the fault's inception until it is dead."""
    return _Simulation(network, rule, contingency, groups).run()
