"""The bodies of requests, and reading them from JSON."""

from contextlib import suppress
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SkipValidation, ValidationError, WrapValidator
from pydantic_core import from_json

from relaying.decision import DEFAULT_SCHEME
from relaying.errors import InputError
from relaying.measuring.front_end import LARGEST_VALUE, is_measurable
from relaying.record import CHANNELS
from relaying.relay import Relay
from relaying.tables import input_error
from relaying.text import as_single_bytes
from relaying.values import Complex
from serving.deciding.offered import Offered, default_scheme
from serving.intake import limits

_BOTH_ENDS = (*CHANNELS, *(f"remote.{name}" for name in CHANNELS))
_JSON_IN_TEXT = ("sample_rate_hz", "channel_delay_ms", "rule", "in_service")
_FINITE = f"must be a finite number below {LARGEST_VALUE:g}"


def _measurable(phasor: complex) -> complex:
    if abs(phasor) > LARGEST_VALUE:
        raise ValueError(_FINITE)
    return phasor


def _names_or_outputs(value: object, validate: Any) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError('must be a list of names, as in ["wind"], or outputs, as in {"wind": 0.4}') from None


# Strict, or pydantic would read true as 1.
Number = Annotated[float, Field(strict=True)]
Samples = Annotated[list[Number], Field(min_length=1, max_length=limits.WAVEFORM_SAMPLES, fail_fast=True)]
Phases = Annotated[
    list[Annotated[Complex, AfterValidator(_measurable)]],
    Field(min_length=3, max_length=3, fail_fast=True, description="A, B and C"),
]
InService = Annotated[
    Annotated[list[str], Field(fail_fast=True)] | dict[str, Number] | None, WrapValidator(_names_or_outputs)
]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @classmethod
    def from_json(cls, content: bytes) -> Self:
        # The quick way copies a body several times over, above all into its errors.
        if len(content) <= limits.INLINE_BYTES:
            with suppress(ValidationError):
                return cls.model_validate_json(content)
        return validated(cls, parse_json(content))


BodyT = TypeVar("BodyT", bound=BaseModel)


def validated(body: type[BodyT], data: object) -> BodyT:
    try:
        return body.model_validate(data)
    except ValidationError as error:
        found = input_error(body, error, "")
    mend = "/docs has an example." if found.problem == "is missing" else found.mend
    problem = "should be an object" if "valid dictionary" in found.problem else found.problem
    raise InputError("", found.field or "body", problem, mend)


def _check_counts(content: bytes) -> None:
    """Parsed, a value takes many times the room that it takes as text, so they are counted first."""
    if len(content) <= limits.INLINE_BYTES:
        return
    strings_and_lists = content.count(b'"') // 2 + content.count(b"[") + content.count(b"{")
    for count, most, what in (
        (strings_and_lists, limits.JSON_STRINGS_AND_LISTS, "keys, strings, lists and objects"),
        (content.count(b","), limits.JSON_VALUES, "values"),
    ):
        if count > most:
            mend = f"Send less at a time: a waveform may hold {limits.WAVEFORM_SAMPLES:,} samples a channel."
            raise InputError("", "body", f"holds more than {most:,} {what}", mend)


def parse_json(content: bytes, field: str = "body") -> Any:
    """JSON, also as Windows saves it. NaN and infinities pass, so that validation can say where they are."""
    _check_counts(content)
    try:
        return from_json(as_single_bytes(content))
    except ValueError as error:
        if "recursion limit" in str(error):
            raise InputError("", field, f"is nested more than {limits.NESTING_LEVELS} levels deep") from None
        raise InputError("", field, f"is not JSON: {error}") from None


class Setting(Body):
    """A relay, and which of its settings are in force."""

    # `Relays` validates each relay once, and keeps it.
    relay: Annotated[Relay | str, SkipValidation] = Field(
        description="The keys of a relay file, or the name of one that the service was started with"
    )
    group: str | None = Field(default=None, description="The setting group in force: the line that is backed up")
    in_service: InService = Field(default=None, description="The switchable sources that are in, or their outputs")


class Choice(Setting):
    """Which relay decides, and how."""

    scheme: Offered = Field(default_factory=default_scheme, json_schema_extra={"default": DEFAULT_SCHEME})


class Link(Body):
    """The channel between the line's two ends."""

    channel_delay_ms: Number | None = Field(
        default=None, ge=0, le=1000, description="Of the channel from the remote end. Absent: 10"
    )


class State(Body):
    """RMS and primary; voltage to ground, current into the line."""

    v: Phases
    i: Phases


class Phasors(Choice):
    prefault: State
    fault: State


class Channels(Body):
    """Instantaneous primary volts and amperes, evenly sampled."""

    va: Samples
    vb: Samples
    vc: Samples
    ia: Samples
    ib: Samples
    ic: Samples

    def rows(self) -> NDArray[np.float64]:
        columns = [getattr(self, name) for name in CHANNELS]
        lengths = [len(column) for column in columns]
        usual = max(lengths, key=lengths.count)
        rows = np.empty((usual, len(CHANNELS)))
        for index, (name, column) in enumerate(zip(CHANNELS, columns, strict=True)):
            if len(column) != usual:
                problem = f"has {len(column)} samples, and {CHANNELS[lengths.index(usual)]} has {usual}"
                raise InputError("", name, problem, "Give all six channels the same length.")
            rows[:, index] = np.fromiter(column, np.float64, usual)
        return _checked(rows)


class Sampled(Choice):
    sample_rate_hz: Number = Field(gt=0)


class RemoteWaveforms(Channels, Setting):
    """The same event at the line's other end, with current into the line. The two ends need no common clock."""

    sample_rate_hz: Number | None = Field(default=None, gt=0, description="Absent: that of the local end")


class Waveforms(Link, Channels, Sampled):
    remote: RemoteWaveforms | None = None


class Float32Query(Link, Sampled):
    remote_relay: Annotated[Relay | str | None, SkipValidation] = None


class Batch(Body):
    # Each is validated as the kind that it is, so that an error names a plain field.
    requests: list[Annotated[Phasors | Waveforms, SkipValidation]] = Field(max_length=limits.BATCH_REQUESTS)


def _checked(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    if not is_measurable(rows):
        row, column = np.argwhere(~(np.abs(rows) <= LARGEST_VALUE))[0]
        raise InputError("", f"{_BOTH_ENDS[column]}[{row + 1}]", _FINITE)
    return rows


def float32_rows(content: bytes, both_ends: bool = False) -> NDArray[np.float64]:
    """Rows of va, vb, vc, ia, ib and ic, little-endian. With both ends, the remote six follow in each row."""
    names = _BOTH_ENDS if both_ends else CHANNELS
    count, spare = divmod(len(content), 4 * len(names))
    if spare or not count:
        mend = f"Send whole rows of {', '.join(names)} as little-endian float32: {4 * len(names)} bytes each."
        raise InputError("", "body", f"holds {len(content)} bytes of samples", mend)
    if count > limits.WAVEFORM_SAMPLES:
        raise InputError("", "body", f"holds {count:,} samples, and the limit is {limits.WAVEFORM_SAMPLES:,}")
    with np.errstate(invalid="ignore"):
        return _checked(np.frombuffer(content, "<f4").astype(np.float64).reshape(count, len(names)))


def from_text_fields(fields: list[tuple[str, str]]) -> dict[str, Any]:
    """The keys of a query or a form, where what is no plain word is written as JSON."""
    data: dict[str, Any] = {}
    for key, text in fields:
        if key in data:
            raise InputError("", key[:60], "is given twice", "Give it once.")
        is_json = key in _JSON_IN_TEXT or (key in ("relay", "remote_relay") and text.lstrip()[:1] == "{")
        if text:
            data[key] = parse_json(text.encode(errors="replace"), key) if is_json else text
    return data
