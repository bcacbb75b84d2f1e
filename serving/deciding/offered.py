"""The schemes that this process offers. Only the command line adds to them; a request can only choose among them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainSerializer, WrapValidator

from models.engine.schemes import distinct_schemes
from relaying.decision import ALL_SCHEMES, DEFAULT_SCHEME, Scheme

_given: list[str] = []
_offered: dict[str, str] = {}


def offer(given: Sequence[str]) -> None:
    """Load what `--scheme` names. The first is then the default."""
    schemes = distinct_schemes(given)
    _given[:] = given
    _offered.clear()
    _offered.update({str(scheme): scheme for scheme in schemes})


def as_given() -> list[str]:
    """For `offer` in another process."""
    return list(_given)


def default_scheme() -> str:
    return next(iter(_offered.values()), DEFAULT_SCHEME)


def names() -> list[str]:
    return list(dict.fromkeys([*ALL_SCHEMES, *_offered]))


def named(name: str) -> str:
    """Any other text stays text, which the engine refuses."""
    return _offered.get(name, name)


def chosen(name: str | None) -> str | None:
    """The scheme that a request names, or the default if it names none. None if there is no such scheme."""
    return default_scheme() if name is None else _offered.get(name, name if name in ALL_SCHEMES else None)


def _or_offered(value: object, validate: Any) -> object:
    return _offered[value] if isinstance(value, str) and value in _offered else validate(value)


if TYPE_CHECKING:
    Offered = str
else:
    Offered = Annotated[Scheme, WrapValidator(_or_offered), PlainSerializer(str)]
