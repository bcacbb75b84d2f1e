"""Putting a setting group, or the reaches for the sources in service, into force in a relay."""

import difflib
from collections.abc import Collection, Mapping, Sequence

from models.settings import fuzzy
from relaying.errors import InputError
from relaying.relay import Relay


def _not_in_relay(field: str, kind: str, name: str, known: Collection[str]) -> InputError:
    if not known:
        mend = "`zonewise settings` writes relay files that hold groups and an infeed table."
    elif near := difflib.get_close_matches(name[:200], known, n=1):
        mend = f'Did you mean "{near[0]}"?'
    else:
        mend = f"It has {', '.join(sorted(known)[:20])}."
    return InputError("", field, f'the relay has no {kind} "{name[:200]}"', mend)


def _group_reaches_pu(relay: Relay, name: str) -> tuple[float, float]:
    for group in relay.group:
        if group.backs_up == name:
            return group.zone2_reach_pu, group.zone3_reach_pu
    raise _not_in_relay("group", "group that backs up", name, [group.backs_up for group in relay.group])


def _outputs_pu(relay: Relay, in_service: Mapping[str, float] | Sequence[str]) -> dict[str, float]:
    names = [in_service] if isinstance(in_service, str) else in_service
    outputs_pu = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, 1.0)
    known = {name for row in relay.infeed for name in row.in_service}
    for name, output_pu in outputs_pu.items():
        if name not in known:
            raise _not_in_relay("in_service", "infeed row for the source", name, known)
        if not 0 <= output_pu <= 1:
            mend = "Give 0 for an open breaker, 1 for full output, or the share in between."
            raise InputError("", "in_service", f'the output of "{name}" is {output_pu}', mend)
    return outputs_pu


def _infeed_reaches_pu(relay: Relay, outputs_pu: Mapping[str, float]) -> tuple[tuple[float, float], list[str]]:
    zone2 = {frozenset[str](): relay.zone2.reach_pu}
    zone3 = {frozenset[str](): relay.zone3.reach_pu}
    for row in relay.infeed:
        zone2[frozenset(row.in_service)], zone3[frozenset(row.in_service)] = row.zone2_reach_pu, row.zone3_reach_pu
    warnings = []
    if any(sources not in zone2 for sources in fuzzy.firing_strengths(outputs_pu)):
        warnings.append("the infeed table has no row for these sources, so the reaches are estimated from its others")
    return (fuzzy.select(zone2, outputs_pu), fuzzy.select(zone3, outputs_pu)), warnings


def apply_settings(
    relay: Relay, group: str | None = None, in_service: Mapping[str, float] | Sequence[str] | None = None
) -> tuple[Relay, list[str]]:
    """The relay with the zone-2 and zone-3 reaches now in force, and warnings. Zone 1 never changes.

    `group` names the line or transformer being backed up. `in_service` names the switchable sources that are in, or
    maps each to its output from 0 to 1; any that it leaves out is off. None leaves the plain reaches in force.
    """
    outputs_pu = None if in_service is None else _outputs_pu(relay, in_service)
    if group is not None:
        reaches_pu = _group_reaches_pu(relay, group)
        warnings = [f'group "{group}" leaves infeed out, so the sources in service were not used'] if outputs_pu else []
    elif outputs_pu is not None:
        reaches_pu, warnings = _infeed_reaches_pu(relay, outputs_pu)
    else:
        return relay, []
    if reaches_pu[0] < relay.zone1.reach_pu:
        warnings.append(f"the selected zone 2 ({reaches_pu[0]:.3g} pu) is shorter than zone 1 and was raised to it")
    zones = {
        "zone2": relay.zone2.model_copy(update={"reach_pu": max(reaches_pu[0], relay.zone1.reach_pu)}),
        "zone3": relay.zone3.model_copy(update={"reach_pu": reaches_pu[1]}),
    }
    return relay.model_copy(update=zones), warnings
