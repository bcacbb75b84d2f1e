"""The schemes by name. Each is imported on first use, so a run loads only the compiled code that it needs."""

import hashlib
import importlib
from collections.abc import Callable, Iterable
from functools import cache, partial

from models.bundles.bundle import Bundle
from models.engine.own_schemes import OwnScheme, SchemeLike, as_scheme, own_judge
from models.engine.verdicts import Judge
from models.engine.zone_views import honouring
from models.learned.families import LEARNED_SCHEMES, learned_judge
from relaying.decision import ALL_SCHEMES
from relaying.errors import InputError
from relaying.relay import Relay

_JUDGES = {
    "mho": ("models.conventional.schemes", "Mho"),
    "quadrilateral": ("models.conventional.schemes", "Quadrilateral"),
    "adaptive": ("models.published.adaptive", "Adaptive"),
    "arx": ("models.published.arx", "Arx"),
    "as_set": ("models.as_set.scheme", "AsSet"),
}

DESCRIPTIONS = {
    "mho": "Conventional: memory-polarised mho zones with the usual supervision",
    "quadrilateral": "Conventional: negative-sequence-polarised quadrilateral zones with the usual supervision",
    "adaptive": "Published: an instant 67% zone, and a zone-1 boundary traced from the ΔZ model after two cycles",
    "arx": "Published: zone 3 released by the error of a k-step impedance predictor",
    "boosted": "Learned: gradient-boosted trees on physics features",
    "neural": "Learned: a small neural network on physics features",
    "hybrid": "The neural network behind analytical guards, with the quadrilateral scheme to fall back on",
    "as_set": "The relay file's zones and nothing more, to set beside what the real relay did",
}

MakeJudge = Callable[[Relay, Bundle], Judge]


def _on_any_relay(make: MakeJudge, relay: Relay, bundle: Bundle) -> Judge:
    return honouring(lambda view: make(view, bundle), relay)


def description(scheme: str) -> str:
    return DESCRIPTIONS.get(scheme, "Your own scheme")


def identity_of(scheme: str) -> str:
    """Its name; for a user's file or model, with a digest that changes when that does."""
    if not isinstance(scheme, OwnScheme):
        return scheme
    if scheme.source is not None:
        return f"{scheme}-{hashlib.sha256(scheme.source).hexdigest()[:12]}"
    return str(getattr(scheme.make, "identity", scheme))


def model_identity(scheme: str, bundle: Bundle) -> str:
    """The bundle's; but a user's trained model has one of its own."""
    return str(getattr(getattr(scheme, "make", None), "identity", bundle.identity))


def distinct_schemes(given: Iterable[SchemeLike]) -> list[str]:
    """`as_scheme` for each, once. A name must tell them apart, in a table or a request."""
    found: dict[str, str] = {}
    for scheme in map(as_scheme, given):
        first = found.setdefault(scheme, scheme)
        if getattr(first, "make", None) is not getattr(scheme, "make", None):
            raise InputError("", "scheme", f"two are called {scheme}", "Give one of them another name.")
    return list(found.values())


def judge_of(scheme: str) -> MakeJudge:
    """What makes a judge for one of our names, or for what `as_scheme` gave. It never loads a file."""
    return partial(own_judge, scheme) if isinstance(scheme, OwnScheme) else _our_judge(scheme)


@cache
def _our_judge(scheme: str) -> MakeJudge:
    """For a learned scheme, the bundle's family decides which."""
    if scheme in LEARNED_SCHEMES:
        return partial(_on_any_relay, partial(learned_judge, scheme))
    if scheme not in _JUDGES:
        raise InputError("", "scheme", f"{scheme[:40]!r} is not known", f"Choose one of {', '.join(ALL_SCHEMES)}.")
    module, name = _JUDGES[scheme]
    judge: MakeJudge = getattr(importlib.import_module(module), name)
    return judge if scheme == "as_set" else partial(_on_any_relay, judge)
