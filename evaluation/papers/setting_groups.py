"""Ghaffarpour, Razavi and Ghadimi: a breaker fails at Bahman substation, without and with setting groups."""

import math
from collections.abc import Sequence
from typing import Literal

from evaluation.papers.outcome import Curve, Figure, Outcome, Reproduction
from models.settings.clearing import Clearing, Contingency, simulate_clearing
from models.settings.rules import Reach, Zones, set_zones
from relaying.network import Network
from relaying.network.elements import Timing
from relaying.network.faults import Fault
from relaying.network.topology import End

PAPER = "Ghaffarpour, Razavi and Ghadimi"
LENGTHS_KM = {"Burojerd": 33, "Khorramabad": 110, "KianKordsa": 40, "Malayer": 45}
# From the zone-1 reaches of table 6.
OHM_PER_KM, LINE_ANGLE_DEG = 0.0356, 80.06
# The paper gives no sources. With one feeding line at a time, the times do not depend on this.
SOURCE_OHM = 3
PRINTED_ZONE1_OHM = {"Burojerd": 0.94, "Khorramabad": 3.14, "KianKordsa": 1.14, "Malayer": 1.28}
FEEDERS = ("Burojerd", "KianKordsa", "Malayer")
MAIN = End("Khorramabad", "Bahman")
FAULT = Fault(MAIN, 0.47)


def bahman() -> Network:
    """The four lines, each named for its far bus and with a source there. Only Khorramabad's is always in."""

    def impedances(ohm: float) -> dict[str, str]:
        return {"z1_ohm": f"{ohm}@{LINE_ANGLE_DEG}", "z0_ohm": f"{3 * ohm}@{LINE_ANGLE_DEG}"}

    lines = [
        {"name": bus, "from": "Bahman", "to": bus, "length_km": km, **impedances(km * OHM_PER_KM)}
        for bus, km in LENGTHS_KM.items()
    ]
    sources = [{"name": bus, "bus": bus, "switchable": bus in FEEDERS, **impedances(SOURCE_OHM)} for bus in LENGTHS_KM]
    timing = {"zone2_delay_s": 0.3, "zone3_delay_s": 0.6, "breaker_s": 0.02, "signalling_s": 0.05}
    return Network.model_validate({"kv": 230, "frequency_hz": 50, "timing": timing, "line": lines, "source": sources})


def clear(feeders: Sequence[str], groups: bool, relay_fails: bool = False, message_s: float | None = None) -> Clearing:
    """The paper's three-phase fault, 47% along the Khorramabad line, with the breaker or relay at Bahman failed."""
    breakers, relays = ([], [MAIN]) if relay_fails else ([MAIN], [])
    contingency = Contingency(FAULT, breakers, relays, message_s, feeders)
    return simulate_clearing(bahman(), contingency, rule=1, groups=groups)


def _timed(case: str, printed_ms: int | None, clearing: Clearing, remark: str = "") -> Outcome:
    ours = "not cleared" if clearing.cleared_s is None else round(clearing.cleared_s * 1e3, 3)
    agrees = None if printed_ms is None else ours == printed_ms
    return Outcome(PAPER, case, "clearing time (ms)", printed_ms, ours, agrees, remark)


def _reach(bus: str, zone: int, printed_ohm: float, ohm: float, remark: str = "") -> Outcome:
    agrees = math.isclose(ohm, printed_ohm, rel_tol=0.01)
    return Outcome(PAPER, f"Relay at {bus}", f"zone {zone} (ohm)", printed_ohm, ohm, agrees, remark)


def _time_distance(zones: Zones, timing: Timing) -> Figure:
    def steps(name: str, zone2: Reach, zone3: Reach, style: Literal["line", "dashed"]) -> Curve:
        ohms = [0, zones.zone1_ohm, zones.zone1_ohm, zone2.ohm, zone2.ohm, zone3.ohm]
        delays_s = (timing.zone1_delay_s, timing.zone2_delay_s, timing.zone3_delay_s)
        return Curve(name, ohms, [1e3 * delay_s for delay_s in delays_s for _ in range(2)], style)

    group = next(group for group in zones.groups if group.main.end == MAIN)
    fault_ohm = abs(zones.line.z1_ohm + FAULT.distance_pu * group.main.z1_ohm)
    curves = [
        steps("Plain reaches", zones.zone2, zones.zone3, "line"),
        steps(f"Group for {MAIN.branch}", group.zone2, group.zone3, "dashed"),
        Curve("The fault", [fault_ohm] * 2, [1e3 * timing.zone2_delay_s, 1e3 * timing.zone3_delay_s], "points"),
    ]
    return Figure(f"The backup relay at {zones.end.bus}", curves, "Impedance seen (ohm)", "Timer (ms)")


def reproduce() -> Reproduction:
    network = bahman()
    zones = {end.bus: zones for end, zones in set_zones(network.topology(), 1).items()}
    outcomes = [_reach(bus, 1, ohm, zones[bus].zone1_ohm) for bus, ohm in PRINTED_ZONE1_OHM.items()]
    remark = "The printed zones 2 and 3 do not follow from the paper's lines and rule."
    outcomes.append(_reach("Burojerd", 2, 3.30, zones["Burojerd"].zone2.ohm, remark))
    for feeder in FEEDERS:
        outcomes += [
            _timed(f"Failed breaker, fed from {feeder}, no groups", 620, clear([feeder], groups=False)),
            _timed(f"Failed breaker, fed from {feeder}, groups", 370, clear([feeder], groups=True)),
        ]
    lost = "The plain reaches stay in force."
    two = "Infeed pushes the fault out of the group's zone 2: the paper's gain needs one feeding line at a time."
    three = "Infeed pushes it out of zone 3 too, which here ends with the longest of the four lines."
    outcomes += [
        _timed("Failed relay, group chosen by reverse zone 3", 370, clear(FEEDERS[:1], True, relay_fails=True)),
        _timed("Failed breaker, message lost", None, clear(FEEDERS[:1], True, message_s=math.inf), lost),
        _timed("Failed breaker, fed from two lines, no groups", 620, clear(FEEDERS[:2], False)),
        _timed("Failed breaker, fed from two lines, groups", 370, clear(FEEDERS[:2], True), two),
        _timed("Failed breaker, fed from all three lines, groups", 370, clear(FEEDERS, True), three),
    ]
    assumptions = (
        f"Only Bahman's four lines are given. Each is taken as {OHM_PER_KM} ohm/km, which the printed zone 1 implies, "
        f"with a source of {SOURCE_OHM} ohm at its far end. As in the paper, the times leave detection out."
    )
    return Reproduction(PAPER, outcomes, [_time_distance(zones["Burojerd"], network.timing)], assumptions)
