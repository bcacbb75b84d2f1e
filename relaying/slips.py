"""Values of a relay file that are legal but almost surely slips. Each warning names the likely cause."""

import cmath
import math
from collections.abc import Iterator
from functools import lru_cache

from relaying.relay import Relay
from relaying.zones import OFF, Zone

NOMINAL_FREQUENCIES_HZ = (16.7, 25.0, 50.0, 60.0)

_REACTANCE_OHM_PER_KM = (0.04, 2.0)  # at 50 Hz: well outside both cables and overhead lines
_CAPACITANCE_UF_PER_KM = (0.002, 2.0)  # overhead lines have about 0.01, and cables 0.1 to 0.6
_VT_SECONDARY_V = (50, 250)  # line to line
_LONGEST_DELAYS_S = (0.5, 3.0, 8.0)  # of zone 1, zone 2 and the rest
_ALWAYS_USUAL_PU = 4
_SHORTEST_GRADING_S = 0.05  # less than any breaker needs


def _line(relay: Relay) -> Iterator[str]:
    line = relay.line
    per_km = line.z1_ohm.imag / line.length_km
    if not _REACTANCE_OHM_PER_KM[0] <= per_km * 50 / relay.frequency_hz <= _REACTANCE_OHM_PER_KM[1]:
        yield (
            f"line.z1_ohm and length_km give {per_km:.2g} ohm/km, where lines have about 0.1 to 0.5."
            " Give the impedance of the whole line, not per km, and in primary ohms."
        )
    ratio = abs(line.z0_ohm) / abs(line.z1_ohm)
    if ratio < 0.5:
        yield "line.z0_ohm is under half of z1_ohm. Check that the two are not exchanged, and that z0_ohm is not k0."
    elif ratio > 15:
        yield f"line.z0_ohm is {ratio:.0f} times z1_ohm, where lines have 2 to 5. Check that both are in the same unit."
    # Only thin conductors, below transmission voltages, have more resistance than reactance; a cable's sheath may too.
    for key, z_ohm in (("z1_ohm", line.z1_ohm), ("z0_ohm", line.z0_ohm))[: 1 + (line.kind == "overhead")]:
        if (degrees := math.degrees(cmath.phase(z_ohm))) < (25 if relay.kv >= 60 and key == "z1_ohm" else 12):
            yield (
                f"line.{key} has an angle of {degrees:.2g}°, where lines have 60 to 88°. Check that R and X are not"
                ' exchanged, and that an angle is in degrees: "4+40j" is "40.2@84.3".'
            )
    both_like_angles = 60 < line.z1_ohm.imag <= 90 and 60 < line.z0_ohm.imag <= 90
    if both_like_angles and line.z0_ohm.real > 2 * line.z1_ohm.real > 0.6 * line.z1_ohm.imag:
        yield 'line.z1_ohm and z0_ohm look like [size, angle], but a pair is [R, X]. Write "40.2@84.3" instead.'
    if line.series_capacitor_ohm > 1.2 * line.z1_ohm.imag:
        yield (
            f"line.series_capacitor_ohm is {line.series_capacitor_ohm / line.z1_ohm.imag:.0%} of the line's reactance."
            " Give it in ohms, not in percent or microfarads, and leave it out of z1_ohm."
        )
    per_km = (line.capacitance_uf or 0) / line.length_km
    if per_km and not _CAPACITANCE_UF_PER_KM[0] <= per_km <= _CAPACITANCE_UF_PER_KM[1]:
        yield (
            f"line.capacitance_uf gives {per_km:.2g} µF/km, where overhead lines have about 0.01 and cables 0.2."
            " Give that of the whole line, in microfarads."
        )
    if line.parallel and abs(line.parallel.z0_mutual_ohm) > abs(line.z0_ohm):
        yield "line.parallel.z0_mutual_ohm is above z0_ohm, which no line allows. Check that they are not exchanged."


def _ratings(relay: Relay) -> Iterator[str]:
    if all(abs(relay.frequency_hz / nominal_hz - 1) > 0.025 for nominal_hz in NOMINAL_FREQUENCIES_HZ):
        yield f"frequency_hz is {relay.frequency_hz:g}, which is no power system's. Give the nominal one: 50 or 60."
    if (source := relay.remote_source) and source.z1_ohm.real < -0.2 * abs(source.z1_ohm):
        yield "remote_source.z1_ohm has a negative resistance. Check its sign and its angle."
    if (ratios := relay.ratios) and (ratios.ct, ratios.vt) != (1, 1):
        volts = relay.kv * 1e3 / ratios.vt
        if ratios.vt != 1 and not _VT_SECONDARY_V[0] <= volts <= _VT_SECONDARY_V[1]:
            exchanged = 90 <= relay.kv * 1e3 / ratios.ct <= 130
            cause = "ct and vt look exchanged." if exchanged else 'Give both ratings in volts, as in "230000/115".'
            yield f"ratios.vt gives a secondary voltage of {volts:.3g} V, where 100 to 120 V is usual. {cause}"
        if ratios.ct < 1:
            yield f'ratios.ct is {ratios.ct:.3g}. Give primary over secondary, both in amperes, as in "1200/5".'


def _reach(key: str, reach_pu: float, number: int, relay: Relay) -> Iterator[str]:
    """A short line before long ones needs a reach of many times its own length, so distance counts too."""
    most_pu, most_km = (_ALWAYS_USUAL_PU, 400) if number <= 2 else (8, 800)
    if reach_pu >= 80 or (reach_pu > most_pu and reach_pu * relay.line.length_km > most_km):
        percent = f"If it is in percent, write {reach_pu / 100:.3g}; if" if reach_pu >= 20 else "If it is"
        yield (
            f"{key} is {reach_pu:.4g} times the line, or {reach_pu * relay.line.length_km:,.0f} km."
            f" {percent} in ohms, use reach_ohm, and say in [ratios] whether they are secondary."
        )


def _delay(key: str, delay_s: float, relay: Relay) -> Iterator[str]:
    if delay_s != OFF:
        yield (
            f"{key} is {delay_s:g} seconds. If it is in cycles, write {delay_s / relay.frequency_hz:.3g};"
            f" if in milliseconds, {delay_s / 1e3:.3g}."
        )


def _backs_up(zone: Zone) -> bool:
    return zone.direction == "forward" and zone.loops != "none" and zone.delay_s != OFF


def _zones(relay: Relay) -> Iterator[str]:
    for number, zone in relay.zones.items():
        twins = ("", zone.reach_pu, zone.delay_s), ("ground_", zone.ground_reach_pu, zone.ground_delay_s)
        for loops, reach_pu, delay_s in twins if zone.loops != "none" else ():
            if reach_pu and reach_pu > _ALWAYS_USUAL_PU:
                yield from _reach(f"zone{number}.{loops}reach_pu", reach_pu, number, relay)
            if delay_s and delay_s > _LONGEST_DELAYS_S[min(number, 3) - 1]:
                yield from _delay(f"zone{number}.{loops}delay_s", delay_s, relay)
    listed = {"group": [row.zone2_reach_pu for row in relay.group], "infeed": [r.zone2_reach_pu for r in relay.infeed]}
    for table, reaches_pu in listed.items():
        for place, reach_pu in enumerate(reaches_pu, 1):
            if reach_pu > 20 * relay.zone2.reach_pu:
                yield from _reach(f"{table}[{place}].zone2_reach_pu", reach_pu, 2, relay)
    first, second, third = relay.zone1, relay.zone2, relay.zone3
    if first.loops != "none" and first.reach_pu < 0.05:
        yield f"zone1.reach_pu is {first.reach_pu:.2g} of the line. 80% is 0.8; if it is in ohms, check [ratios]."
    if _backs_up(second) and second.reach_pu < 1 - relay.line.series_capacitor_ohm / abs(relay.line.z1_ohm):
        yield (
            f"zone2.reach_pu is {second.reach_pu:.3g}, so zone 2 does not reach the line's end."
            " It counts from the relay, and is usually 1.2 or more."
        )
    if _backs_up(second) and second.reach_pu > 1 and second.delay_s < _SHORTEST_GRADING_S:
        yield (
            f"zone2.delay_s is {second.delay_s:g}, so zone 2 trips for faults on the next line before that line's"
            " breaker can open. It is in seconds, and usually 0.3."
        )
    if _backs_up(second) and _backs_up(third):
        if third.reach_pu < second.reach_pu < 80:
            default = " by default" if third.reach_pu == type(third)().reach_pu else ""
            yield (
                f"zone3.reach_pu is {third.reach_pu:.3g}{default}, shorter than zone 2's {second.reach_pu:.3g}."
                ' Check that they are not exchanged; if zone 3 looks backwards, add direction = "reverse".'
            )
        elif third.delay_s < second.delay_s <= 3:
            yield (
                f"zone3.delay_s is {third.delay_s:g}, shorter than zone 2's {second.delay_s:g}."
                " Check that they are not exchanged: each counts from the fault's start."
            )


@lru_cache(maxsize=256)
def _slips(relay: Relay) -> tuple[str, ...]:
    return *_line(relay), *_ratings(relay), *_zones(relay)


def check_relay(relay: Relay) -> list[str]:
    """Line data, ratios and zones that are valid, but unlike any real relay's."""
    return list(_slips(relay))
