"""TOML files of settings: read into pydantic tables, with errors that name the file, the field and the mend."""

import difflib
import json
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from relaying.errors import InputError


class Table(BaseModel):
    """A table of a settings file: frozen, finite, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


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


def input_error(table: type[BaseModel], error: ValidationError, source: object) -> InputError:
    """The most telling of pydantic's complaints. A misspelt key comes first, as it also causes a missing one."""
    problems = error.errors(include_url=False, include_input=False)
    first = next((problem for problem in problems if problem["type"] == "extra_forbidden"), problems[0])
    path = first["loc"]
    field = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in path).lstrip(".")
    if first["type"] == "extra_forbidden":
        keys = _keys_at(table, path[:-1])
        near = difflib.get_close_matches(str(path[-1])[:60].lower(), keys, n=1, cutoff=0.5)
        mend = f"Did you mean {near[0]}?" if near else f"The keys here are {', '.join(keys)}."
        return InputError(source, field, "unknown key", mend)
    if first["type"] == "missing":
        return InputError(source, field, "is missing", "Add it; `zonewise init` writes examples.")
    return InputError(source, field, first["msg"].removeprefix("Value error, ").removeprefix("Input "))


def validate(table: type[TableT], data: object, source: object) -> TableT:
    """Check `data` against `table`, or raise `InputError`."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        raise input_error(table, error, source) from None


def parse_toml(content: bytes, source: object) -> dict[str, Any]:
    """The keys of a TOML file's bytes."""
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(source, "", f"is not TOML: {error}") from None


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a TOML file."""
    try:
        return parse_toml(path.read_bytes(), path)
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
