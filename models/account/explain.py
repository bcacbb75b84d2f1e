"""Puts verdicts into a `Decision`, with the sentence that says why."""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from operator import attrgetter
from string import Formatter
from typing import Any

from models.account.elements import REASONS, WARNINGS, Element
from models.account.history import direction_name, element_name, fault_type_name
from models.engine.own_schemes import OwnScheme
from models.engine.verdicts import FAULT, FORWARD
from models.engine.zone_views import forward_view
from relaying.characteristics import element_of
from relaying.decision import EVENTS, Decision
from relaying.relay import Relay

RETURNED_WARNING = (
    "The first fault did not trip. The trip came when a fault returned, as on reclosing: the zone, the time and the "
    "figures in the reason are that one's."
)
ACB_WARNING = "The voltages turn in ACB order; phases are named as the record labels them."
_FORMATS = {"loop_ohm": "{0.real:.1f}{0.imag:+.1f}j", "resistance_ohm": "{:.1f}"} | dict.fromkeys(
    ("distance_pu", "low_pu", "high_pu", "source_ratio", "residual_pu", "margin"), "{:.2f}"
)


def _rounded(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def percent(probability: float) -> str:
    """With enough digits to tell two high probabilities apart, such as 99.987%."""
    if not probability < 0.999999:
        return "over 99.9999%" if probability == probability else "unknown"
    return f"{probability:.{min(max(math.floor(-math.log10(1 - probability)), 1), 5)}%}"


Wording = Callable[[Decision, Relay, Any], str]


def _figure(key: str) -> Wording:
    value_of, text = attrgetter(key), _FORMATS[key].format

    def word(decision: Decision, relay: Relay, verdict: Any) -> str:
        value = value_of(verdict)
        return text(abs(value) if key == "margin" else value) if value == value else "unknown"

    return word


def _fault(decision: Decision, relay: Relay, verdict: Any) -> str:
    direction, kind = decision.direction, f"{decision.fault_type} fault" if decision.fault_type else "fault"
    return f"A {direction} {kind}" if direction else f"The {kind}" if decision.fault_type else "A fault"


@lru_cache(maxsize=64)
def _needed(odds: float) -> str:
    return percent(1 / (1 + 10 ** -max(odds, -9)))


_WORDINGS: dict[str, Wording] = {key: _figure(key) for key in _FORMATS} | {
    "Fault": _fault,
    "confidence": lambda decision, relay, verdict: percent(verdict.confidence),
    "needed": lambda decision, relay, verdict: _needed(verdict.needed_odds),
    "zone": lambda decision, relay, verdict: str(decision.zone),
}


@cache
def _sentence(element: int) -> tuple[str, tuple[Wording, ...]]:
    """An element's sentence with `%s` for each figure, and what words them."""
    parts = list(Formatter().parse(REASONS[Element(element)]))
    sentence = "".join(text.replace("%", "%%") + "%s" * bool(key) for text, key, _, _ in parts)
    return sentence, tuple(_WORDINGS.get(key) or partial(_setting, key) for _, key, _, _ in parts if key)


def _setting(key: str, decision: Decision, relay: Relay, verdict: Any) -> str:
    """A reach or a delay, as the scheme had it for this kind of loop."""
    return _setting_of(key, relay, decision.zone or 1, 0 <= verdict.fault_type < 3, decision.scheme == "as_set")


@lru_cache(maxsize=1024)
def _setting_of(key: str, relay: Relay, number: int, ground: bool, as_set: bool) -> str:
    view = forward_view(relay, ground)
    digits = "g" if view is relay else ".3g"  # a reach in ohms is no round share of the line
    if key in ("zone1_pu", "longest_pu"):
        return f"{view.zone1.reach_pu if key == 'zone1_pu' else max(view.zone2.reach_pu, view.zone3.reach_pu):{digits}}"
    own = None if view is relay else element_of(relay, number, ground)
    zone = own or relay.zones[number]
    if key == "after":
        return f"after {zone.delay_s:g} s" if zone.delay_s else "at once"
    if key == "delay_s":
        return f"{zone.delay_s:g}"
    reach_pu = view.zone1.reach_pu if number == 1 and not as_set else zone.reach_pu
    return f"{reach_pu:{digits}}"


def _estimates(verdict: Any) -> dict[str, float]:
    figures = {
        "loop_resistance_ohm": verdict.loop_ohm.real,
        "loop_reactance_ohm": verdict.loop_ohm.imag,
        "distance_pu": verdict.distance_pu,
        "source_ratio": verdict.source_ratio,
        "residual_pu": verdict.residual_pu,
        "margin": verdict.margin,
    }
    return {name: round(value, 4) for name, value in figures.items() if math.isfinite(value)}


def describe(decision: Decision, relay: Relay, deciding: Any, located: Any, rotation_acb: bool) -> None:
    """Fill `decision` from the verdict that decided, and the one that best locates its fault."""
    decision.event = EVENTS[deciding.event]
    decision.trip = deciding.trip > 0
    decision.confidence = _rounded(deciding.confidence, 6)
    decision.decided_by = element_name(deciding)
    decision.estimates = _estimates(deciding)
    if deciding.event == FAULT:
        decision.zone = deciding.trip or deciding.zone or None
        decision.fault_type = fault_type_name(located, rotation_acb)
        decision.direction = direction_name(located)
        if located.direction == FORWARD and math.isfinite(located.distance_pu):
            decision.distance_pu = round(located.distance_pu, 4)
            decision.distance_km = round(located.distance_pu * relay.line.length_km, 2)
            decision.fault_resistance_ohm = _rounded(located.resistance_ohm, 2)
            if math.isfinite(located.high_pu - located.low_pu):
                decision.distance_interval_pu = (round(located.low_pu, 4), round(located.high_pu, 4))
    sentence, wordings = _sentence(deciding.element)
    decision.reason = sentence % tuple([word(decision, relay, deciding) for word in wordings])


def own_reason(decision: Decision, scheme: str) -> None:
    """The reason of a user's scheme that names no element."""
    if isinstance(scheme, OwnScheme) and decision.decided_by is None:
        seen = (
            "saw nothing" if decision.event == "none" else f"saw a {decision.event.replace('_', ' ')}, and did not trip"
        )
        decision.reason = f"{scheme} {f'tripped zone {decision.zone}' if decision.trip else seen}. It gives no reason."
        decision.decided_by = None if decision.event == "none" else "own_scheme"


def warnings_for(notes: int, rotation_acb: bool) -> list[str]:
    raised = [sentence for note, sentence in WARNINGS.items() if notes & note] if notes else []
    return [ACB_WARNING, *raised] if rotation_acb else raised
