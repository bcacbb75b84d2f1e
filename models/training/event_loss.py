"""The loss. A relay acts on the first crossing of a threshold, so each score is trained on its greatest value so far.

Where a score must stay low, an event pays for the one evaluation at which it is highest. Where it must rise, each
evaluation pays only until the event's highest so far is high enough, so an early and sure answer costs least.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from models.engine.verdicts import NO_TYPE
from models.learned.per_evaluation.beliefs import BEYOND_KNOTS_PU, FIRST_KNOT, ON_LINE_KNOTS_PU
from models.learned.recurrent.beliefs import BACKUP_WEIGHT, RESISTANCE_AT, TYPES_AT, ZONE1_AT, ZONE1_WEIGHT
from models.training.targets import BEHIND, BEYOND, NO_FAULT, ON_LINE, ZONE1_CYCLES, owed_weights
from relaying.compiled import entry_point

# An event has 20 evaluations in its first six cycles, which together count as one. Later ones count for less.
_EARLY, _LATE = 1 / 20, 1 / 60
_NAMING_WEIGHT = 15.0
# The share of each score's loss that judges every evaluation alone. It steadies training.
_ALONE = 0.15


@entry_point
def _best_so_far(scores: Any, fresh: Any, chosen: Any, best: Any, last: Any) -> None:
    """Among an event's `chosen` rows: the row of the highest score up to each, and which row is the last."""
    leader = previous = -1
    for row in range(len(scores)):
        if fresh[row]:
            leader = previous = -1
        if chosen[row]:
            leader = row if leader < 0 or scores[row] > scores[leader] else leader
            if previous >= 0:
                last[previous] = False
            best[row], last[row], previous = leader, True, row


def _leaders(scores: Tensor, fresh: NDArray[np.bool_], chosen: NDArray[np.bool_]) -> tuple[Tensor, NDArray[np.bool_]]:
    best, last = np.arange(len(fresh)), np.zeros(len(fresh), bool)
    _best_so_far(scores.detach().contiguous().numpy(), fresh, np.ascontiguousarray(chosen), best, last)
    return scores[torch.from_numpy(best)], last


def _total(losses: Tensor, weights: NDArray[Any]) -> Tensor:
    return losses @ torch.from_numpy(weights.astype(np.float32))


def _edges(knots: NDArray[np.float64], end_pu: float) -> NDArray[np.float64]:
    return np.concatenate([knots[:1], (knots[1:] + knots[:-1]) / 2, [end_pu]])


def crowding(*sources: NDArray[np.void]) -> Tensor:
    """The log of how much more often each distance was drawn than its share, where each source of targets counts alike.

    Cases crowd round the end of zone 1 and at the remote bus, and real faults do not. Added to the logits in training
    alone, this leaves a network whose prior is even along the line, and no denser beyond it.
    """
    densities = []
    for place, edges in ((ON_LINE, _edges(ON_LINE_KNOTS_PU, 1)), (BEYOND, _edges(BEYOND_KNOTS_PU, 1e3))):
        shares = np.zeros(len(edges) - 1)
        for targets in sources:
            early = targets[["place", "seen_pu", "weight"]][targets["fault_cycles"] <= ZONE1_CYCLES]
            there = early[early["place"] == place]
            counts = np.histogram(there["seen_pu"], edges, weights=there["weight"].astype(np.float64))[0]
            shares += (counts + 20) / (early["weight"].sum(dtype=np.float64) + 1)
        densities.append((shares / np.diff(edges), shares.sum()))
    (on_line, even), (beyond, _) = densities
    offsets = np.concatenate([np.zeros(FIRST_KNOT), np.log(on_line / even), np.log(np.maximum(beyond / even, 1))])
    return torch.from_numpy(offsets.astype(np.float32))


def _description_loss(outputs: Tensor, targets: NDArray[np.void], each: NDArray[Any], offsets: Tensor) -> Tensor:
    """Of the place, the type and the resistance. A distance is shared between its two nearest knots, to be unbiased."""
    place, seen_pu = targets["place"], np.nan_to_num(targets["seen_pu"], nan=BEYOND_KNOTS_PU[-1])
    position, first = (place == BEHIND).astype(np.float64), FIRST_KNOT
    for where, knots in ((ON_LINE, ON_LINE_KNOTS_PU), (BEYOND, BEYOND_KNOTS_PU)):
        position[place == where] = first + np.interp(seen_pu[place == where], knots, np.arange(len(knots)))
        first += len(knots)
    lower, upper_share = position.astype(np.int64), position % 1
    places, types, resistances = outputs.tensor_split([TYPES_AT, RESISTANCE_AT], dim=1)
    knots = torch.from_numpy(np.column_stack([lower, np.minimum(lower + 1, TYPES_AT - 1)]))
    below, above = (places + offsets).log_softmax(1).gather(1, knots).unbind(1)
    fault_types = torch.from_numpy(targets["fault_type"].astype(np.int64))
    type_loss = functional.cross_entropy(types, fault_types, reduction="none", ignore_index=NO_TYPE)
    centre, spread = resistances[:, 0], resistances[:, 1].clamp(min=-3.0)
    resistance = torch.from_numpy(np.log1p(np.nan_to_num(targets["resistance_ohm"])))
    # Far beyond the line the resistance is neither knowable nor needed.
    near = (place >= ON_LINE) & (seen_pu < 1.5)
    return (
        _total(-below, each * (1 - upper_share))
        + _total(-above, each * upper_share)
        + _total(type_loss, each * (place != NO_FAULT))
        + _total((centre - resistance).abs() * (-spread).exp() + spread, 0.15 * each * near)  # Laplace
    )


def event_loss(outputs: Tensor, targets: NDArray[np.void], offsets: Tensor) -> Tensor:
    """The mean over the events of a batch. `offsets` is from `crowding`."""
    fresh, steady, weight, place = (
        np.ascontiguousarray(targets["fresh"]),
        targets["steady"],
        targets["weight"],
        targets["place"],
    )
    early = (targets["fault_cycles"] <= ZONE1_CYCLES) & (place != NO_FAULT)
    each = weight * np.where(steady, 1.0, np.where(early | (targets["event_cycles"] <= ZONE1_CYCLES), _EARLY, _LATE))
    known = each * targets["known"]
    descriptions, scores = outputs.tensor_split([ZONE1_AT], dim=1)
    zone1, backup, named = scores.unbind(1)

    def must_hold(score: Tensor, hold: NDArray[np.bool_], decisive: NDArray[np.bool_]) -> Tensor:
        highest, last = _leaders(score, fresh, hold & decisive)
        alone = _total(functional.softplus(score), _ALONE * each * hold)
        return _total(functional.softplus(highest), weight * last) + alone

    def must_rise(score: Tensor, owed: NDArray[Any], first_crossing: bool) -> Tensor:
        alone = _total(functional.softplus(-score), owed)
        if not first_crossing:
            return alone
        return _total(functional.softplus(-_leaders(score, fresh, owed > 0)[0]), owed * early) + _ALONE * alone

    always, timed = np.ones(len(targets), bool), steady | (targets["event_cycles"] > ZONE1_CYCLES)
    zone1_loss = ZONE1_WEIGHT * must_hold(zone1, targets["hold_zone1"], always)
    zone1_loss += must_rise(zone1, known * (place == ON_LINE) * owed_weights(targets["seen_pu"]), True)
    # A backup zone needs its score at the moment that its timer ends, whenever that is.
    backup_loss = BACKUP_WEIGHT * must_hold(backup, targets["hold_backup"], timed)
    backup_loss += must_rise(backup, known * (place >= ON_LINE) * np.where(timed & ~steady, 3.0, 0.5), False)
    naming_loss = _NAMING_WEIGHT * must_hold(named, targets["hold_fault"], always)
    naming_loss += must_rise(named, known * (place != NO_FAULT), True)
    total = _description_loss(descriptions, targets, known, offsets) + zone1_loss + 0.4 * (backup_loss + naming_loss)
    return total / float(weight[fresh].sum())
