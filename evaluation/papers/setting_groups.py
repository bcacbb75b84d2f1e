"""Ghaffarpour, Razavi and Ghadimi: a breaker fails at Bahman substation, without and with setting groups."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from models.settings.clearing import Clearing, Contingency, simulate_clearing
from models.settings.rules import set_zones
from relaying.network import Network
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


class Outcome(NamedTuple):
    """A printed figure beside the computed one."""

    paper: str
    case: str
    printed: str
    computed: str
    agrees: bool
    note: str = ""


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
    contingency = Contingency(Fault(MAIN, 0.47), breakers, relays, message_s, feeders)
    return simulate_clearing(bahman(), contingency, rule=1, groups=groups)


def _timed(case: str, printed_ms: int, clearing: Clearing, note: str = "") -> Outcome:
    cleared_ms = None if clearing.cleared_s is None else round(clearing.cleared_s * 1e3)
    computed = "not cleared" if cleared_ms is None else f"{cleared_ms} ms"
    return Outcome(PAPER, case, f"{printed_ms} ms", computed, cleared_ms == printed_ms, note)


def reproduce() -> list[Outcome]:
    zones, outcomes = set_zones(bahman().topology(), 1), []
    for bus, printed_ohm in PRINTED_ZONE1_OHM.items():
        ohm = zones[End(bus, bus)].zone1_ohm
        agrees = math.isclose(ohm, printed_ohm, rel_tol=0.01)
        outcomes.append(Outcome(PAPER, f"Zone 1 at {bus}", f"{printed_ohm} ohm", f"{ohm:.2f} ohm", agrees))
    ohm = zones[End("Burojerd", "Burojerd")].zone2.ohm
    note = "The printed zones 2 and 3 do not follow from the paper's lines and rule."
    outcomes.append(Outcome(PAPER, "Zone 2 at Burojerd", "3.30 ohm", f"{ohm:.2f} ohm", abs(ohm - 3.3) < 0.033, note))
    for feeder in FEEDERS:
        outcomes += [
            _timed(f"Failed breaker, fed from {feeder}, no groups", 620, clear([feeder], groups=False)),
            _timed(f"Failed breaker, fed from {feeder}, groups", 370, clear([feeder], groups=True)),
        ]
    infeed = (
        "The paper's times need one feeding line at a time: infeed pushes the fault out of the backup zones. How far "
        "depends on the sources, assumed here, and on the lines beyond these four, which it does not give."
    )
    return [
        *outcomes,
        _timed("Failed relay, group chosen by reverse zone 3", 370, clear(FEEDERS[:1], True, relay_fails=True)),
        _timed("Failed breaker, message lost", 620, clear(FEEDERS[:1], True, message_s=math.inf)),
        _timed("Failed breaker, fed from two lines, no groups", 620, clear(FEEDERS[:2], False), infeed),
        _timed("Failed breaker, fed from two lines, groups", 370, clear(FEEDERS[:2], True), infeed),
        _timed("Failed breaker, fed from all three lines, groups", 370, clear(FEEDERS, True), infeed),
    ]
