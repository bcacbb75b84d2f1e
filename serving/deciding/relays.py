"""The relays that requests name or spell out. A name is only ever a key here, never a path."""

import difflib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path

from pydantic_core import from_json, to_json

from models.settings.active import apply_settings
from relaying.errors import InputError
from relaying.relay import Relay, load_relay
from relaying.tables import validate
from serving.intake import limits
from serving.intake.bodies import Setting
from serving.intake.errors import within

_KEPT_RELAYS = 256
_KEPT_BYTES = 8192


def load_relays(paths: Iterable[Path]) -> dict[str, Relay]:
    """Relay files by their stems. A folder means every .toml file in it."""
    relays: dict[str, Relay] = {}
    for path in paths:
        files = sorted(path.glob("[!.]*.[tT][oO][mM][lL]")) if path.is_dir() else [path]
        if not files:
            raise InputError(path, "", "holds no relay file", "Give a .toml file, or a folder of them.")
        for file in files:
            if file.stem in relays:
                raise InputError(file, "", f'is the second relay called "{file.stem}"', "Rename one of the files.")
            relays[file.stem] = load_relay(file)
    return relays


def _validated(keys: object) -> Relay:
    try:
        return validate(Relay, keys, "")
    except InputError as error:
        raise within("relay", error) from None


@lru_cache(maxsize=_KEPT_RELAYS)
def _the_one(relay: Relay) -> Relay:
    """One object for equal relays. The engine's caches would compare two of them key by key, at every request."""
    return relay


@lru_cache(maxsize=_KEPT_RELAYS)
def _kept(text: bytes) -> Relay:
    return _the_one(_validated(from_json(text)))


def _named(name: str, named: Mapping[str, Relay]) -> Relay:
    if name in named:
        return named[name]
    near = difflib.get_close_matches(name[:200], named, n=1)
    mend = f'Did you mean "{near[0]}"?' if near else "Give its keys as an object, or a name from /v1/relays."
    raise InputError("", "relay", "names no relay that the service was started with", mend)


def find_relay(given: object, named: Mapping[str, Relay]) -> Relay:
    """The relay of that name, or with those keys."""
    if isinstance(given, Relay):
        return given
    if isinstance(given, str):
        return _named(given, named)
    if not isinstance(given, dict):
        raise InputError("", "relay", "must be an object with the keys of a relay file, or a name")
    text = to_json(given)
    if len(text) > limits.SMALL_BODY_BYTES:
        raise InputError("", "relay", f"is over {limits.SMALL_BODY_BYTES // limits.KB} KB")
    return _kept(text) if len(text) <= _KEPT_BYTES else _validated(given)


def find_remote_relay(given: object, named: Mapping[str, Relay]) -> Relay:
    """The same for the key `remote_relay` of a query or a form."""
    try:
        return find_relay(given, named)
    except InputError as error:
        raise InputError("", f"remote_{error.field}", error.problem, error.mend) from None


def relay_in_force(choice: Setting, named: Mapping[str, Relay]) -> tuple[Relay, list[str]]:
    """The relay with its group or infeed row applied, and the warnings that this raises."""
    return apply_settings(find_relay(choice.relay, named), choice.group, choice.in_service)
