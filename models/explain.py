"""Puts verdicts into a `Decision`, with the sentence that says why."""

import cmath
import math
from typing import Any

from models.elements import REASONS, WARNINGS, Element
from models.history import direction_name, element_name, fault_type_name
from models.verdicts import FAULT, FORWARD
from relaying.decision import EVENTS, Decision
from relaying.relay import Relay

ACB_WARNING = "The voltages turn in ACB order; phases are named as the record labels them."


def _rounded(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


class _Words(dict[str, str]):
    """The figures that a sentence asks for, formatted only when it does."""

    def __init__(self, decision: Decision, relay: Relay, verdict: Any) -> None:
        self.decision, self.relay, self.verdict = decision, relay, verdict

    def __missing__(self, key: str) -> str:
        decision, verdict = self.decision, self.verdict
        if key == "fault":
            words = [decision.direction, decision.fault_type, "fault"]
            return ("a " if decision.direction or not decision.fault_type else "the ") + " ".join(filter(None, words))
        if key == "zone":
            return str(decision.zone)
        if key in ("reach_pu", "delay_s"):
            zone = (self.relay.zone1, self.relay.zone2, self.relay.zone3)[(decision.zone or 1) - 1]
            return f"{getattr(zone, key, 0):g}"
        value = getattr(verdict, key)
        if not cmath.isfinite(value):
            return "unknown"
        if key == "loop_ohm":
            return f"{value.real:.1f}{value.imag:+.1f}j"
        return f"{abs(value) if key == 'margin' else value:.{1 if key == 'resistance_ohm' else 2}f}"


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
    decision.reason = REASONS[Element(deciding.element)].format_map(_Words(decision, relay, deciding))


def warnings_for(notes: int, rotation_acb: bool) -> list[str]:
    raised = [sentence for note, sentence in WARNINGS.items() if notes & note] if notes else []
    return [ACB_WARNING, *raised] if rotation_acb else raised
