"""A bundle as an MLflow model. Stored models name this module as their loader, so it cannot move."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from zonewise.packages import put_packages_first

put_packages_first()

from models.bundles.bundle import Bundle, load_bundle  # noqa: E402
from models.engine.phasors import decide_phasors  # noqa: E402
from models.settings.active import apply_settings  # noqa: E402
from relaying.relay import Relay  # noqa: E402
from relaying.tables import validate  # noqa: E402
from serving.intake.bodies import Phasors, parse_json, validated  # noqa: E402


def _plain(value: Any) -> Any:
    """MLflow's server turns parts of a request into numpy arrays."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _requests(given: Any) -> list[Any]:
    if hasattr(given, "to_dict"):  # a data frame, in which a key that a request left out is NaN
        rows = given.to_dict("records")
        given = [{key: value for key, value in row.items() if not isinstance(value, float)} for row in rows]
    given = _plain(given)
    if isinstance(given, dict) and isinstance(given.get("fault"), list):  # a list of requests, turned into columns
        given = [dict(zip(given, row, strict=False)) for row in zip(*given.values(), strict=True)]
    rows = given if isinstance(given, list) else [given]
    return [parse_json(row.encode()) if isinstance(row, str) else row for row in rows]


class PhasorModel:
    """Takes one body of `POST /v1/decisions/phasors`, or a list or data frame of them, and gives a decision each."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle

    def _decide(self, request: object) -> dict[str, Any]:
        body = validated(Phasors, request)
        relay, warnings = apply_settings(validate(Relay, body.relay, "relay"), body.group, body.in_service)
        states = body.prefault.v, body.prefault.i, body.fault.v, body.fault.i
        decision = decide_phasors(relay, *states, body.scheme, self.bundle)
        decision.warnings += warnings
        return decision.to_dict()

    def predict(self, model_input: Any, params: object = None) -> list[dict[str, Any]]:
        return [self._decide(request) for request in _requests(model_input)]


def _load_pyfunc(path: str) -> PhasorModel:
    return PhasorModel(load_bundle(path))
