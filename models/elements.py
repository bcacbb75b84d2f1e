"""The elements that can decide, and the notes that they can raise, each with its sentence for an engineer.

A sentence may use {fault} ("a forward AG fault"), {zone}, {reach_pu}, {delay_s}, {distance_pu}, {low_pu}, {high_pu},
{resistance_ohm}, {loop_ohm}, {source_ratio}, {residual_pu}, {margin} and {confidence}.
"""

from enum import IntEnum


class Element(IntEnum):
    """`decided_by` is the name in lower case. The numbers are never stored."""

    NONE = 0
    LEARNED_ZONE1 = 1
    LEARNED_BACKUP = 2
    LEARNED_TIMING = 3
    LEARNED_OUT_OF_REACH = 4
    LEARNED_REVERSE = 5
    LEARNED_SWING = 6
    LEARNED_LOAD = 7
    DIRECTION_GUARD = 8


class Note(IntEnum):
    """Bit flags."""

    OUT_OF_RANGE = 1
    NO_REFERENCE = 2


REASONS = {
    Element.NONE: "No fault, swing or encroaching load was seen.",
    Element.LEARNED_ZONE1: (
        "Zone 1 tripped for {fault} at {distance_pu} of the line ({low_pu} to {high_pu}) through about "
        "{resistance_ohm} ohm, seen at {loop_ohm} ohm: the odds that it is on the line were {margin} decades above "
        "the calibrated threshold."
    ),
    Element.LEARNED_BACKUP: (
        "Zone {zone} tripped for {fault} that stayed within its reach of {reach_pu} for {delay_s} s: it appears at "
        "{distance_pu} line lengths ({low_pu} to {high_pu}), seen at {loop_ohm} ohm."
    ),
    Element.LEARNED_TIMING: (
        "No trip: {fault} at {distance_pu} line lengths ({low_pu} to {high_pu}) fell {margin} decades short of the "
        "odds that zone 1 needs, and did not outlast the {delay_s} s timer of zone {zone}."
    ),
    Element.LEARNED_OUT_OF_REACH: (
        "No trip: {fault} appears at {distance_pu} line lengths ({low_pu} to {high_pu}), in no zone with certainty."
    ),
    Element.LEARNED_REVERSE: "No trip: {fault} lies behind the relay.",
    Element.LEARNED_SWING: "No trip: the impedance moved smoothly to {loop_ohm} ohm, as in a power swing.",
    Element.LEARNED_LOAD: "No trip: balanced load brought the impedance to {loop_ohm} ohm with no sign of a fault.",
    Element.DIRECTION_GUARD: "No trip: the superimposed quantities do not place {fault} in front of the relay.",
}

WARNINGS = {
    Note.OUT_OF_RANGE: "The measurements are outside the model's training range, so the quadrilateral scheme decided.",
    Note.NO_REFERENCE: (
        "There was no healthy prefault state for the model to compare with, so the quadrilateral scheme decided."
    ),
}
