"""Numbers as engineers type them."""

import cmath
import math
import re
import unicodedata
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_POLAR = re.compile(rf"({_NUMBER})[@∠<]([+-]?{_NUMBER})(?:°|deg(?:rees)?)?")
_RECTANGULAR = re.compile(rf"-?{_NUMBER}[+-]{_NUMBER}j")
_LEADING_J = re.compile(rf"j[*·]?({_NUMBER})")
_FORMS = 'write it as "4.2+50.8j", "51@85.3" (degrees) or [4.2, 50.8]'
LARGEST = 1e12


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _tidied(text: str) -> str:
    if re.search(r"[\d.]\s+[\d.]|_|^\D*$", text):
        raise ValueError
    text = re.sub(r"\s|ohms?|ω", "", unicodedata.normalize("NFKC", text.replace("º", "°")).lower())
    return text.replace("−", "-").replace("–", "-").replace("i", "j")


def _from_text(text: str) -> complex:
    # The two plain forms come first: programs send a dozen of them with each request.
    if _RECTANGULAR.fullmatch(text):
        return complex(text)
    if polar := _POLAR.fullmatch(text) or _POLAR.fullmatch(text := _tidied(text)):
        return cmath.rect(float(polar[1]), math.radians(float(polar[2])))
    return complex(_LEADING_J.sub(r"\1j", text).replace("*j", "j"))


def parse_complex(value: object) -> complex:
    """Read `"4.2+50.8j"`, `"4.2+j50.8"`, `"51@85.3"`, `"51∠85.3°"`, `[4.2, 50.8]` or a real number."""
    given: Any = value
    try:
        if isinstance(value, str) and len(value) <= 100:
            number = _from_text(value)
        elif isinstance(value, list | tuple) and len(value) == 2 and _is_number(value[0]) and _is_number(value[1]):
            number = complex(value[0], value[1])
        elif isinstance(value, complex) or _is_number(value):
            number = complex(given)
        else:
            raise ValueError
    except (ValueError, OverflowError):
        raise ValueError(f"{repr(value)[:60]} is no complex value; {_FORMS}, with a decimal point") from None
    if not (abs(number.real) <= LARGEST and abs(number.imag) <= LARGEST):
        raise ValueError(f"must be finite and below {LARGEST:g}")
    return number


def parse_ratio(value: object) -> object:
    """Turn `"1200/5"` or `"1200:5"` into a number, and leave anything else to be checked as one."""
    if isinstance(value, str) and (found := re.fullmatch(rf" *({_NUMBER}) *[/:] *({_NUMBER}) *", value[:100])):
        if float(found[2]) == 0:
            raise ValueError('cannot have a secondary rating of 0; write it as in "1200/5"')
        return float(found[1]) / float(found[2])
    return value


def format_complex(value: complex) -> str:
    """The text that `parse_complex` reads back to the same value."""
    return f"{value.real!r}{'-' if value.imag < 0 else '+'}{abs(value.imag)!r}j"


Complex = Annotated[
    complex,
    PlainValidator(parse_complex),
    PlainSerializer(format_complex, return_type=str, when_used="json"),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "string"},
                {"type": "number"},
                {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2},
            ],
            "examples": ["4.2+50.8j", "51@85.3"],
        }
    ),
]
