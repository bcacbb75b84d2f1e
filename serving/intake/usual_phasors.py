"""The usual phasor request, read with as little Python as can be.

It gives up on any other, and on whatever is wrong. `Phasors` then reads the request, and words the error.
"""

from typing import Annotated, Any, NamedTuple, NotRequired

from pydantic import ConfigDict, Field, StrictStr, TypeAdapter, with_config
from typing_extensions import TypedDict

from relaying.measuring.front_end import LARGEST_VALUE
from relaying.values import parse_complex
from serving.deciding import offered
from serving.intake import limits

_Part = Annotated[float, Field(strict=True, ge=-LARGEST_VALUE / 2, le=LARGEST_VALUE / 2)]
_Value = Annotated[tuple[_Part, _Part] | StrictStr, Field(union_mode="left_to_right")]
_EXACT = ConfigDict(extra="forbid", allow_inf_nan=False)


@with_config(_EXACT)
class _State(TypedDict):
    v: tuple[_Value, _Value, _Value]
    i: tuple[_Value, _Value, _Value]


@with_config(_EXACT)
class _Request(TypedDict):
    relay: Any
    scheme: NotRequired[StrictStr]
    prefault: _State
    fault: _State


_VALIDATOR = TypeAdapter(_Request).validator


class Usual(NamedTuple):
    relay: object
    scheme: str
    phasors: list[list[complex]]  # prefault V and I, then fault V and I


def _from_text(text: str) -> complex:
    if abs(phasor := parse_complex(text)) > LARGEST_VALUE:
        raise ValueError
    return phasor


def usual_phasors(given: object) -> Usual | None:
    """From a body, or from a request of a batch."""
    try:
        if not isinstance(given, bytes):
            keys = _VALIDATOR.validate_python(given)
        elif len(given) <= limits.INLINE_BYTES:
            keys = _VALIDATOR.validate_json(given)
        else:
            return None
        before, after = keys["prefault"], keys["fault"]
        phasors = [
            [_from_text(value) if type(value) is str else complex(*value) for value in phases]
            for phases in (before["v"], before["i"], after["v"], after["i"])
        ]
    except ValueError:
        return None
    scheme = offered.chosen(keys.get("scheme"))
    return None if scheme is None else Usual(keys["relay"], scheme, phasors)
