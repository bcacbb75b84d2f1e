"""The network file, and the checks that concern the network as a whole."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from relaying.errors import InputError
from relaying.files import write_file
from relaying.network.elements import (
    Element,
    Inverter,
    Kilovolts,
    Line,
    Load,
    Machine,
    Source,
    Timing,
    Transformer,
)
from relaying.network.topology import Topology
from relaying.tables import Table, read_toml, to_toml, validate

MOST_ELEMENTS = 20_000
MOST_SWITCHABLE = 2_000


def _check_unique(kind: str, elements: Iterable[Element]) -> None:
    for name, count in Counter(element.name for element in elements).items():
        if count > 1:
            raise ValueError(f'duplicate name: {count} {kind} are called "{name}"; give each a name of its own')


class Network(Table):
    """One connected grid. Buses exist by being named."""

    format_version: Literal[1] = 1
    kv: Kilovolts = Field(description="Line to line, wherever no transformer says otherwise")
    frequency_hz: float = Field(ge=15, le=70)
    timing: Timing = Timing()
    line: tuple[Line, ...] = Field(max_length=MOST_ELEMENTS, fail_fast=True)
    transformer: tuple[Transformer, ...] = Field(default=(), max_length=MOST_ELEMENTS, fail_fast=True)
    source: tuple[Source, ...] = Field(default=(), max_length=MOST_ELEMENTS, fail_fast=True)
    machine: tuple[Machine, ...] = Field(default=(), max_length=MOST_ELEMENTS, fail_fast=True)
    inverter: tuple[Inverter, ...] = Field(default=(), max_length=MOST_ELEMENTS, fail_fast=True)
    load: tuple[Load, ...] = Field(default=(), max_length=MOST_ELEMENTS, fail_fast=True)

    @model_validator(mode="after")
    def _is_one_grid(self) -> Self:
        if not self.line:
            raise ValueError("the network has no line; add a [[line]] table")
        _check_unique("lines or transformers", self.branches)
        _check_unique("sources, machines or inverters", self.generators)
        _check_unique("loads", self.load)
        if not self.generators:
            raise ValueError("the network has no source; add a [[source]], [[machine]] or [[inverter]] table")
        if len(self.switchable) > MOST_SWITCHABLE:
            raise ValueError(f"{len(self.switchable)} sources are switchable; the limit is {MOST_SWITCHABLE}")
        self.topology()
        return self

    @property
    def branches(self) -> tuple[Line | Transformer, ...]:
        return (*self.line, *self.transformer)

    @property
    def generators(self) -> tuple[Source | Machine | Inverter, ...]:
        return (*self.source, *self.machine, *self.inverter)

    @property
    def switchable(self) -> list[Source | Machine | Inverter]:
        return [generator for generator in self.generators if generator.switchable]

    def topology(self) -> Topology:
        """What meets at each bus, and its voltage. Worked out on every call, so keep the result."""
        return Topology(self.kv, self.branches, (*self.generators, *self.load))


def validate_network(data: Mapping[str, object], source: object) -> Network:
    """Check the keys of a network. An error in one table gives that table's name beside its number."""
    try:
        return validate(Network, data, source)
    except InputError as error:
        place = re.match(r"(\w+)\[(\d+)\]\.", error.field)
        tables = data.get(place[1]) if place else None
        table = tables[int(place[2]) - 1] if place and isinstance(tables, list) else None
        if isinstance(table, dict) and isinstance(name := table.get("name"), str):
            raise InputError(source, f'{error.field} of "{name[:100]}"', error.problem, error.mend) from None
        raise


def load_network(path: str | Path) -> Network:
    """Read a network file."""
    return validate_network(read_toml(Path(path)), path)


def save_network(network: Network, path: Path) -> None:
    """Write a network file that holds its format version and every value that was set."""
    data = {"format_version": network.format_version} | network.model_dump(mode="json", exclude_unset=True)
    write_file(path, to_toml({key: value for key, value in data.items() if value != []}))
