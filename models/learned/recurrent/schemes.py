"""`boosted`, `neural` and `hybrid` as this family runs them. This module is its `Family`."""

from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from models.bundles.bundle import Bundle
from models.conventional.schemes import Conventional
from models.conventional.settings import settings_of, tuned_in
from models.engine.verdicts import VERDICT, Compiled
from models.learned.forest import Forest
from models.learned.network import Network
from models.learned.per_evaluation.feature_set import matrix
from models.learned.per_evaluation.trend import TrendWatcher
from models.learned.recurrent.beliefs import BELIEF, read_forest
from models.learned.recurrent.evaluations import Observer
from models.learned.recurrent.feature_set import FEATURE_SET_VERSION
from models.learned.recurrent.judging import ACTING, STATE, act, judge_frames, judge_with_odds
from models.learned.recurrent.line import lines_of
from models.learned.recurrent.model import Model, model_of
from models.learned.recurrent.network import Recurrent
from models.learned.recurrent.policy import ODDS
from models.learned.recurrent.ranges import quantity_warning, setting_warning
from relaying.relay import Relay
from relaying.structs import blank, copied, offset_of

# The revision of the conventional scheme that this family's bundles are calibrated with.
_FALLBACK_REVISION = 2
_NO_VERDICTS, _NO_ODDS = blank(0, VERDICT), blank(0, ODDS)
_WARNED_AT = offset_of(STATE, "acting", "supervision", "warned")
_SENTENCES = {
    "unreferenced": (
        "The fault seen{when} had no healthy state before it for the model to compare with, so the quadrilateral "
        "scheme decided on it."
    ),
    "missed": (
        "The quadrilateral scheme saw a fault{when} that the model did not see at that time. It is reported, but it "
        "cannot trip without the model."
    ),
}


class Learned:
    """A model and the policy."""

    def fill(self, frames: NDArray[np.void], verdicts: NDArray[np.void], odds: NDArray[np.void]) -> None:
        """Give each frame its `VERDICT`, and its `ODDS` unless that array is empty."""
        raise NotImplementedError

    def judge(self, frames: NDArray[np.void]) -> NDArray[np.void]:
        self.fill(frames, verdicts := blank(len(frames), VERDICT), _NO_ODDS)
        return verdicts


class _Boosted(Learned):
    def __init__(self, relay: Relay, model: Model) -> None:
        self._model, (self._lines, real_lines) = model, lines_of(relay)
        self._observer, self._watcher = Observer(self._lines, real_lines), TrendWatcher(self._lines)
        self._state = blank(1, ACTING)

    def fill(self, frames: NDArray[np.void], verdicts: NDArray[np.void], odds: NDArray[np.void]) -> None:
        model, (evaluations, rows, _) = self._model, self._observer.observe(frames)
        assert isinstance(model.faults, Forest)
        features, beliefs, slack_pu = matrix(rows), blank(len(rows), BELIEF), float(model.policy["reach_slack_pu"][0])
        read_forest(model.faults(features), evaluations, self._lines, slack_pu, beliefs)
        trend_rows, trends = self._watcher.watch(frames)
        sight = self._observer.quiet, evaluations, features, beliefs, trend_rows, model.stress(matrix(trends))
        act(self._state, self._lines, model.policy, model.limits, frames, *sight, _NO_VERDICTS, verdicts, odds)


class _Network(Learned):
    """`neural`; or `hybrid`, which keeps it inside its training range and has the conventional scheme beside it."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled

    def twin(self) -> Self:
        kernel, states, constants = self.compiled
        return type(self)(Compiled(kernel, copied(states), constants))

    def fill(self, frames: NDArray[np.void], verdicts: NDArray[np.void], odds: NDArray[np.void]) -> None:
        judge_with_odds(self.compiled.states, self.compiled.constants, frames, verdicts, odds)

    @property
    def warnings(self) -> list[str]:
        if not self.compiled.states.view(np.uint8)[_WARNED_AT]:
            return []
        state, found = self.compiled.states["acting"]["supervision"][0, 0], []
        if state["lost"]:
            time_s = None if state["steady"] else float(state["lost_s"])
            found.append(quantity_warning(state["lost_quantity"], state["lost_high"], time_s))
        for name, sentence in _SENTENCES.items():
            if state[name]:
                found.append(sentence.format(when="" if state["steady"] else f" at {state[f'{name}_s']:.4f} s"))
        return found


def _fallback_settings(relay: Relay, bundle: Bundle) -> NDArray[np.void]:
    return settings_of(relay, tuned_in(bundle), "quadrilateral", _FALLBACK_REVISION)


class _Fallback(Conventional):
    def __init__(self, relay: Relay, bundle: Bundle, warning: str) -> None:
        super().__init__(_fallback_settings(relay, bundle))
        self.warnings = [warning]


@lru_cache(maxsize=256)
def _unused(scheme: str, relay: Relay, bundle: Bundle) -> _Network | str:
    """A judge to be copied, or why `hybrid` leaves this relay to its fallback."""
    model, states = model_of(bundle, scheme), blank(1, STATE)
    assert isinstance(model.faults, Recurrent) and isinstance(model.stress, Network)
    parts = dict(zip(("line", "real_line"), lines_of(relay), strict=True), policy=model.policy, limits=model.limits)
    if scheme == "hybrid":
        with bundle.checked(FEATURE_SET_VERSION):
            if warning := setting_warning(model.setting_ranges, relay):
                return warning
        parts |= {"supervised": np.array(True), "settings": _fallback_settings(relay, bundle)}
    raw = states.view(np.uint8)
    for name, part in parts.items():  # as bytes: numpy would copy field by field
        raw[offset_of(STATE, name) :][: part.nbytes] = np.frombuffer(part.tobytes(), np.uint8)
    return _Network(Compiled(judge_frames, states, (*model.faults.packed, model.stress.packed)))


def judge(scheme: str, relay: Relay, bundle: Bundle) -> Learned | Conventional:
    if scheme == "boosted":
        return _Boosted(relay, model_of(bundle, scheme))
    unused = _unused(scheme, relay, bundle)
    return _Fallback(relay, bundle, unused) if isinstance(unused, str) else unused.twin()


def with_zone1_shift(bundle: Bundle, decades: float) -> Bundle:
    return bundle.with_thresholds_raised(zone1_odds=decades, swing_odds=decades, steady_zone1_odds=decades)
