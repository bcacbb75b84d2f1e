"""Singh and Telukunta: relay R1 under-reaches behind an infeed until its reaches are adapted; and their fuzzy rules."""

import math

import numpy as np

from evaluation.papers.outcome import Curve, Figure, Outcome, Reproduction
from models.settings import fuzzy
from models.settings.active import apply_settings
from models.settings.export import to_relay
from models.settings.plan import plan_settings
from models.settings.rules import inside_mho
from relaying.network import Network
from relaying.network.faults import Fault, FaultedGrid
from relaying.network.sequences import Grid
from relaying.network.topology import End
from relaying.relay import Relay

PAPER = "Singh and Telukunta"
# From the zone-1 reaches of table 1.
LINES_OHM = {"AB": 6.32, "BC": 3.16, "CD": 4.74, "BE": 6.32, "EF": 3.16, "BG": 9.48, "GH": 7.90}
# The paper prints 3.73, but its impedances show that figure to be 1 + K.
K = 2.73
# Not given. Only the ratio of the two sources matters, and K fixes that.
GRID_OHM, ANGLE_DEG, KV = 10, 80, 132
R1 = End("AB", "A")
# Each fault, the zone of R1 that it belongs to, and table 3's impedances without and with infeed.
FAULTS = {
    "F1": (Fault(End("CD", "C"), 0.5), 3, 11.81, 26.94),
    "F2": (Fault(End("BE", "B"), 0.1), 2, 6.956, 8.69),
    "F3": (Fault(End("GH", "G"), 0.1), 3, 16.51, 44.61),
}
# Table 7: relay R8's K in each zone, for 0 to 4 infeeds.
TABLE_7 = {2: (0, 5.66, 16.69, 19.27, 19.95), 3: (0, 5.79, 17.95, 20.95, 25.00)}


def single_infeed() -> Network:
    def impedances(ohm: float) -> dict[str, str]:
        return {"z1_ohm": f"{ohm}@{ANGLE_DEG}", "z0_ohm": f"{3 * ohm}@{ANGLE_DEG}"}

    lines = [
        {"name": name, "from": name[0], "to": name[1], "length_km": ohm / 0.4, **impedances(ohm)}
        for name, ohm in LINES_OHM.items()
    ]
    sources = [
        {"name": "grid", "bus": "A", **impedances(GRID_OHM)},
        {"name": "renewable", "bus": "B", "switchable": True, **impedances((GRID_OHM + LINES_OHM["AB"]) / K)},
    ]
    return Network.model_validate({"kv": KV, "frequency_hz": 50, "line": lines, "source": sources})


def fuzzy_k(zone: int, infeeds: float) -> float:
    """K from table 7 as the four sources come in one after another; 2.5 is two in, and the third at half output."""
    names = [f"infeed {number}" for number in range(1, 5)]
    rules = {frozenset(names[:count]): k for count, k in enumerate(TABLE_7[zone])}
    return fuzzy.select(rules, {name: min(max(infeeds - before, 0), 1) for before, name in enumerate(names)})


def _compared(case: str, quantity: str, printed: float, ours: float, remark: str = "") -> Outcome:
    return Outcome(PAPER, case, quantity, printed, ours, math.isclose(printed, ours, rel_tol=0.01), remark)


def _seen_ohm(network: Network, fault: Fault, in_service: list[str]) -> complex:
    volts, amperes = FaultedGrid(Grid(network, in_service), fault).measure(R1)
    return complex(volts[0] / amperes[0])


def _verdict(relay: Relay, seen_ohm: complex, zone: int) -> str:
    reach_ohm = (relay.zone2 if zone == 2 else relay.zone3).reach_pu * abs(relay.line.z1_ohm)
    return f"zone {zone}" if inside_mho(seen_ohm, reach_ohm, relay.line.z1_ohm) else "under-reach"


def _figures(plain: Relay, adapted: Relay, seen_ohm: list[complex]) -> list[Figure]:
    circle = (1 + np.exp(1j * np.linspace(0, 2 * np.pi, 121))) * plain.line.z1_ohm / 2
    plane = [
        Curve.of_impedances("Zone 2", (circle * plain.zone2.reach_pu).tolist()),
        Curve.of_impedances("Zone 3", (circle * plain.zone3.reach_pu).tolist()),
        Curve.of_impedances("Zone 2, adapted", (circle * adapted.zone2.reach_pu).tolist(), "dashed"),
        Curve.of_impedances("Zone 3, adapted", (circle * adapted.zone3.reach_pu).tolist(), "dashed"),
        Curve.of_impedances("F1, F2 and F3 with infeed", seen_ohm, "points"),
    ]
    infeeds = np.linspace(0, 4, 41).tolist()
    rules = [Curve(f"Zone {zone}", infeeds, [fuzzy_k(zone, count) for count in infeeds]) for zone in TABLE_7]
    return [Figure("Relay R1", plane), Figure("The fuzzy rules of relay R8", rules, "Number of infeeds", "K")]


def reproduce() -> Reproduction:
    network, outcomes = single_infeed(), []
    plan = plan_settings(network).relays[0]
    plain = to_relay(network, plan)
    adapted, _ = apply_settings(plain, in_service=["renewable"])
    infeed_ohm = {name: _seen_ohm(network, fault, ["renewable"]) for name, (fault, *_) in FAULTS.items()}
    for name, (fault, zone, printed_ohm, printed_infeed_ohm) in FAULTS.items():
        outcomes += [
            _compared(f"{name}, no infeed", "R1 sees (ohm)", printed_ohm, abs(_seen_ohm(network, fault, []))),
            _compared(f"{name}, infeed", "R1 sees (ohm)", printed_infeed_ohm, abs(infeed_ohm[name])),
        ]
        for reaches, relay, printed in (("plain", plain, "under-reach"), ("adapted", adapted, f"zone {zone}")):
            ours = _verdict(relay, infeed_ohm[name], zone)
            outcomes.append(Outcome(PAPER, f"{name}, infeed", f"R1, {reaches} reaches", printed, ours, ours == printed))
    remark = "The printed reach does not follow from the paper's own rule."
    outcomes += [
        _compared("R1, infeed", "zone 2 (ohm)", 12.61, plan.infeed[-1].zone2.reach_ohm, remark),
        _compared("R1, infeed", "zone 3 (ohm)", 52.11, plan.infeed[-1].zone3.reach_ohm, remark),
    ]
    for zone, printed_ks in TABLE_7.items():
        for count, k in enumerate(printed_ks[1:], 1):
            outcomes.append(_compared(f"R8, {count} of 4 infeeds", f"K in zone {zone}", k, fuzzy_k(zone, count)))
    assumptions = (
        f"The lines follow from the printed zone 1, and are taken at {ANGLE_DEG}°. The printed K of {1 + K:g} is "
        "taken as 1 + K, as the paper's impedances require. The second network's layout is not in the paper's text, so "
        "table 7 is the input of the fuzzy rules, and is not computed."
    )
    return Reproduction(PAPER, outcomes, _figures(plain, adapted, list(infeed_ohm.values())), assumptions)
