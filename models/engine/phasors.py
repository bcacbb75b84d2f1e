"""Decisions from a prefault and a fault state. What depends only on the relay and the model is done once."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from models.account.explain import describe, own_reason, warnings_for
from models.account.history import named_verdict
from models.bundles.bundle import Bundle, load_bundle
from models.engine.own_schemes import OwnScheme
from models.engine.schemes import judge_of, model_identity
from models.engine.verdicts import VERDICT, Compiled, Judge, Verdict, own_warnings
from relaying.compiled import entry_point, for_arguments_like
from relaying.decision import DEFAULT_SCHEME, Decision
from relaying.measuring.frames import FRAME, Frame
from relaying.measuring.front_end import fill_steady, least_amperes, not_measurable, phasor_rows, steady_frames
from relaying.plausibility import check_relay
from relaying.relay import Relay
from relaying.structs import Array, blank, joined, offset_of

_ROTATION_AT = offset_of(FRAME, "rotation_acb")
_bound: dict[Callable[..., None], Callable[..., bool]] = {}


def _steady_kernel(judge: Callable[..., None]) -> Callable[..., bool]:
    @entry_point
    def decide_steady(
        states: Any,
        constants: Any,
        phasors: NDArray[np.complex128],
        frequency_hz: Array[float],
        least: Array[float],
        frames: Array[Frame],
        verdicts: Array[Verdict],
    ) -> bool:
        sound = fill_steady(frames, phasors, frequency_hz, least)
        if sound:
            judge(states, constants, frames, verdicts)
        return sound

    return decide_steady


def _in_one_call(compiled: Compiled, phasors: ArrayLike, *relays: NDArray[np.float64]) -> tuple[bytes, list[Any]]:
    """For each row of the states, whether its phases turn in ACB order, and its verdict."""
    count = len(values := phasor_rows(phasors))
    frames, verdicts = blank(count, FRAME), blank(count, VERDICT)
    arguments = compiled.states, compiled.constants, values, *relays, frames, verdicts
    if (decide := _bound.get(compiled.kernel)) is None:
        decide = _bound[compiled.kernel] = for_arguments_like(_steady_kernel(compiled.kernel), *arguments)
    if not decide(*arguments):
        raise not_measurable("phasors")
    return frames.tobytes()[_ROTATION_AT :: FRAME.itemsize], verdicts.tolist()


class PhasorRelay:
    """One relay, scheme and model. `phasors` are prefault V and I, then fault V and I, each by phase."""

    def __init__(self, relay: Relay, scheme: str, bundle: Bundle) -> None:
        self.relay, self.scheme, self.bundle = relay, scheme, bundle
        self._identity, self._slips = model_identity(scheme, bundle), check_relay(relay)
        self._measuring = np.array([relay.frequency_hz], np.float64), np.array([least_amperes(relay)])
        unused: Any = None if isinstance(scheme, OwnScheme) else self._new_judge()
        self._twin: Any = unused.twin if hasattr(unused, "compiled") else None

    @property
    def is_compiled(self) -> bool:
        return self._twin is not None

    def _new_judge(self) -> Judge:
        return judge_of(self.scheme)(self.relay, self.bundle)

    def _decision(self, judge: Judge, values: Any, rotation_acb: bool) -> Decision:
        verdict = named_verdict(values)
        warnings = [*self._slips, *own_warnings(judge), *warnings_for(verdict.notes, rotation_acb)]
        decision = Decision(None, str(self.scheme), self._identity, warnings=warnings)
        describe(decision, self.relay, verdict, verdict, rotation_acb)
        own_reason(decision, self.scheme)
        return decision

    def decide(self, phasors: Sequence[Sequence[complex]]) -> Decision:
        if self._twin is None:
            judge, frames = self._new_judge(), steady_frames([phasors], *self._measuring)
            return self._decision(judge, judge.judge(frames).item(), bool(frames["rotation_acb"][0]))
        twin = self._twin()
        rotations, verdicts = _in_one_call(twin.compiled, [phasors], *self._measuring)
        return self._decision(twin, verdicts[0], bool(rotations[0]))

    @staticmethod
    def decide_together(cases: "Sequence[tuple[PhasorRelay, Sequence[Sequence[complex]]]]") -> list[Decision]:
        """As each would decide alone, but in one call for each scheme. Every relay must be `is_compiled`."""
        decisions: dict[int, Decision] = {}
        groups: dict[tuple[str, Bundle], list[tuple[int, Any]]] = {}
        for place, (relay, _) in enumerate(cases):
            groups.setdefault((relay.scheme, relay.bundle), []).append((place, relay._twin()))
        for group in groups.values():
            relays, phasors_of = zip(*(cases[place] for place, _ in group), strict=True)
            compiled = group[0][1].compiled._replace(states=joined([twin.compiled.states for _, twin in group]))
            measuring = map(np.concatenate, zip(*(relay._measuring for relay in relays), strict=True))
            found = zip(group, relays, *_in_one_call(compiled, phasors_of, *measuring), strict=True)
            for row, ((place, twin), relay, rotation_acb, values) in enumerate(found):
                twin.compiled = compiled._replace(states=compiled.states[row : row + 1])
                decisions[place] = relay._decision(twin, values, bool(rotation_acb))
        return [decisions[place] for place in range(len(cases))]


_kept = lru_cache(maxsize=256)(PhasorRelay)


def phasor_relay(relay: Relay, scheme: str, bundle: Bundle) -> PhasorRelay:
    """Two schemes of a user's may have one name, so those are not kept."""
    return (PhasorRelay if isinstance(scheme, OwnScheme) else _kept)(relay, scheme, bundle)


def decide_phasors(
    relay: Relay,
    prefault_v: Sequence[complex],
    prefault_i: Sequence[complex],
    fault_v: Sequence[complex],
    fault_i: Sequence[complex],
    scheme: str = DEFAULT_SCHEME,
    bundle: Bundle | None = None,
) -> Decision:
    """What `scheme` would decide if the state lasted. Phasors are RMS, phase to ground; the times are None."""
    return phasor_relay(relay, scheme, bundle or load_bundle()).decide([prefault_v, prefault_i, fault_v, fault_i])
