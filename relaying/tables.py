"""TOML files of settings: read into pydantic tables, with errors that name the file, the field and the mend."""

import difflib
import json
import re
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from relaying.errors import InputError
from relaying.typed_toml import MAX_TOML_BYTES, parse_toml

__all__ = ["MAX_TOML_BYTES", "Table", "input_error", "parse_toml", "read_toml", "to_toml", "validate"]


def _allows(annotation: Any, wanted: tuple[object, ...]) -> bool:
    return annotation in wanted or any(_allows(inner, wanted) for inner in typing.get_args(annotation))


def _about_key(key: str, problem: str) -> PydanticCustomError:
    return PydanticCustomError("about_key", problem, {"key": key})


class Table(BaseModel):
    """A table of a settings file: frozen, finite, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_as_typed(cls, data: Any) -> Any:
        """Refuse a newer format before its new keys are called unknown, and true or false where a number belongs."""
        if type(data) is not dict:
            return data
        if type(version := data.get("format_version")) is int and (field := cls.model_fields.get("format_version")):
            newest = field.default if isinstance(field.default, int) else version
            if version > newest:
                raise _about_key(
                    "format_version", f"is newer than {newest}, which this release reads. Upgrade zonewise"
                )
        for key, value in data.items():
            if type(value) is bool or (type(value) is list and bool in map(type, value)):
                field = cls.model_fields.get(key)
                numeric = field and (_allows(field.annotation, (int, float)) or key == "format_version")
                if field and numeric and not _allows(field.annotation, (bool,)):
                    raise _about_key(key, "must be a number, not true or false")
        return data


TableT = TypeVar("TableT", bound=BaseModel)


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in typing.get_args(annotation) for table in _tables_in(argument)]


def _keys_at(table: type[BaseModel], path: Sequence[int | str]) -> list[str]:
    for part in path:
        for name, info in table.model_fields.items():
            if part == (info.alias or name) and (inner := _tables_in(info.annotation)):
                table = inner[0]
                break
    return [info.alias or name for name, info in table.model_fields.items()]


def _number_mend(problem: ErrorDetails) -> str:
    if problem["type"] not in ("float_parsing", "int_parsing"):
        return ""
    if re.fullmatch(r"[-+\d. ]+,[\d, ]+", str(problem["input"])[:60]):
        return "Write it with a decimal point and no commas."
    return "Write the number alone: its unit is in the key's name, and 80% is 0.8."


def input_error(table: type[BaseModel], error: ValidationError, source: object) -> InputError:
    """The most telling of pydantic's complaints. A misspelt key comes first, as it also causes a missing one."""
    problems = error.errors(include_url=False)
    first = next((problem for problem in problems if problem["type"] == "extra_forbidden"), problems[0])
    path = (*first["loc"], first["ctx"]["key"]) if first["type"] == "about_key" else first["loc"]
    field = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in path).lstrip(".")
    if first["type"] == "extra_forbidden":
        keys = _keys_at(table, path[:-1])
        near = difflib.get_close_matches(str(path[-1])[:60].lower(), keys, n=1, cutoff=0.5)
        mend = f"Did you mean {near[0]}?" if near else f"The keys here are {', '.join(keys)}."
        return InputError(source, field, "unknown key", mend)
    if first["type"] == "missing":
        return InputError(source, field, "is missing", "Add it; `zonewise init` writes examples.")
    problem = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return InputError(source, field, problem.removesuffix(", unable to parse string as a number"), _number_mend(first))


def validate(table: type[TableT], data: object, source: object) -> TableT:
    """Check `data` against `table`, or raise `InputError`."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        raise input_error(table, error, source) from None


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a TOML file."""
    try:
        with path.open("rb") as file:
            return parse_toml(file.read(MAX_TOML_BYTES + 1), path)
    except OSError as error:
        raise InputError(path, "", f"cannot be read: {error.strerror}", "Check the path.") from None


def _is_table_list(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, Mapping) for item in value)


def to_toml(data: Mapping[str, Any], prefix: str = "") -> str:
    """TOML for JSON-like data. Keys that hold None, and empty tables, are left out."""
    plain, tables = [], []
    for key, value in data.items():
        if isinstance(value, Mapping):
            if body := to_toml(value, f"{prefix}{key}."):
                tables.append(f"\n[{prefix}{key}]\n{body}")
        elif _is_table_list(value):
            tables += [f"\n[[{prefix}{key}]]\n{to_toml(item, f'{prefix}{key}.')}" for item in value]
        elif value is not None:
            text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
            plain.append(f"{key} = {text}\n")
    return "".join(plain + tables)
