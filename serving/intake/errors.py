"""How the service says no."""

from dataclasses import dataclass

from pydantic_core import to_json
from starlette.responses import Response

from models.engine.own_code import SchemeError
from relaying.errors import InputError, ZonewiseError

# In a request's scope: the status with which its connection answered in the application's place.
CUT_SHORT_WITH = "zonewise.cut_short_with"


class Refused(ZonewiseError):
    """A request that is turned away with `status`. Input that cannot be used is an `InputError`, and gets 422."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers


def busy(message: str) -> Refused:
    return Refused(429, f"{message}. Try again shortly.", {"Retry-After": "1"})


def within(path: str, error: InputError) -> InputError:
    """The same error, with its field named from one level further out."""
    return InputError("", f"{path}.{error.field}" if error.field else path, error.problem, error.mend)


@dataclass
class Problem:
    """Every refusal. `field` is the path of the value at fault; places in a list count from 1."""

    error: str
    field: str | None = None


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def problem_of(error: Exception) -> Problem:
    field = error.field if isinstance(error, InputError) else ""
    return Problem(_encodable(str(error)), _encodable(field) or None)


def json_bytes(content: object) -> bytes:
    return to_json(content, inf_nan_mode="null")


def json_response(content: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(json_bytes(content), status, headers, "application/json")


def refusal_response(error: ZonewiseError) -> Response:
    if isinstance(error, Refused):
        return json_response(problem_of(error), error.status, error.headers)
    return json_response(problem_of(error), 500 if isinstance(error, SchemeError) else 422)
