"""The tables of a network file. Ohms are primary, at the voltage of the element's own bus."""

import re
import unicodedata
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator

from relaying.tables import Table
from relaying.values import Complex

_VECTOR_GROUP = re.compile(r"(YN|Y|D)(yn|y|d)(1[01]|\d)?")


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int and abs(value) < 10**18 else value


def _tidy_name(name: str) -> str:
    """Names that look the same must be the same bus. Persian and Indic words hold zero-width joiners."""
    name = unicodedata.normalize("NFC", name).replace("\xa0", " ")
    if not re.sub("[\u200c\u200d]", "", name).isprintable():
        raise ValueError("holds a control character; remove it")
    return name


def _vector_group(text: str) -> str:
    parts = _VECTOR_GROUP.fullmatch(text)
    if not parts:
        raise ValueError('is no vector group; write it as "YNyn0", "YNd1", "Dyn11" or the like')
    if parts[3] and int(parts[3]) % 2 != ((parts[1] == "D") != (parts[2] == "d")):
        raise ValueError("has a clock number that these windings cannot give: odd for star-delta, otherwise even")
    return text


Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=100),
    BeforeValidator(_number_as_text),
    AfterValidator(_tidy_name),
]
Kilovolts = Annotated[float, Field(ge=0.1, le=1500)]
Megavoltamperes = Annotated[float, Field(ge=1e-3, le=1e6)]


class Element(Table):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    name: Name

    def _check_size(self, key: str, smallest: float, largest: float) -> None:
        value = getattr(self, key)
        if value == 0:
            raise ValueError(f'"{self.name}" has a zero impedance in {key}; give its value')
        if value is not None and not smallest <= abs(value) <= largest:
            raise ValueError(f'{key} of "{self.name}" must lie between {smallest:g} and {largest:g}')


class Branch(Element):
    """Whatever joins two buses."""

    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")

    @model_validator(mode="after")
    def _joins_two_buses(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError(f'"{self.name}" starts and ends at bus "{self.to_bus}"; mend from or to')
        return self

    @property
    def buses(self) -> tuple[str, str]:
        return self.from_bus, self.to_bus

    def far_bus(self, bus: str) -> str:
        return self.to_bus if bus == self.from_bus else self.from_bus


class Line(Branch):
    """A line or cable with a distance relay at each end."""

    length_km: float = Field(gt=0, le=5000)
    z1_ohm: Complex
    z0_ohm: Complex
    rating_a: float | None = Field(default=None, ge=1e-3, le=1e6, description="Absent: load is not checked")

    @model_validator(mode="after")
    def _inductive(self) -> Self:
        for key in ("z1_ohm", "z0_ohm"):
            self._check_size(key, 1e-3, 1e5)
            if getattr(self, key).real < 0 or getattr(self, key).imag < 1e-3:
                raise ValueError(
                    f'{key} of "{self.name}" needs a resistance of 0 or more and a reactance of 0.001 ohm or more, '
                    'as in "2.3+13j" or "13.2@80"'
                )
        return self


class Transformer(Branch):
    """Two windings at their nominal ratio. With equal voltages it also stands for a series reactor or capacitor."""

    from_kv: Kilovolts
    to_kv: Kilovolts
    rating_mva: Megavoltamperes
    z1_pu: Complex = Field(description="On rating_mva")
    z0_pu: Complex | None = Field(default=None, description="Absent: z1_pu")
    vector_group: Annotated[str, AfterValidator(_vector_group)] = Field(
        default="YNyn0", description="The winding at `from` comes first"
    )

    @model_validator(mode="after")
    def _has_impedance(self) -> Self:
        for key in ("z1_pu", "z0_pu"):
            self._check_size(key, 1e-7, 1e6)
        if self.z1_pu.imag == 0:
            raise ValueError(f'z1_pu of "{self.name}" has no reactance; write 12% as "0.12j"')
        return self

    @property
    def windings(self) -> tuple[str, str, int]:
        """`YN`, `Y` or `D` at each side, and the hours of the clock by which `to` lags `from`."""
        first, second, clock = _VECTOR_GROUP.findall(self.vector_group)[0]
        return first, second.upper(), int(clock or (first == "D") != (second == "d"))


class Generator(Element):
    """Whatever feeds a fault."""

    bus: Name
    switchable: bool = False


class Source(Generator):
    """A grid equivalent: nominal voltage behind an impedance."""

    z1_ohm: Complex
    z0_ohm: Complex | None = Field(default=None, description="Absent: not earthed")

    @model_validator(mode="after")
    def _has_impedance(self) -> Self:
        for key in ("z1_ohm", "z0_ohm"):
            self._check_size(key, 1e-6, 1e9)
        return self


class Machine(Generator):
    """A synchronous machine behind its subtransient impedance."""

    rating_mva: Megavoltamperes
    z1_pu: Complex = Field(description="Subtransient, on rating_mva")
    z0_pu: Complex | None = Field(default=None, description="Absent: not earthed")

    @model_validator(mode="after")
    def _has_impedance(self) -> Self:
        for key in ("z1_pu", "z0_pu"):
            self._check_size(key, 1e-4, 1e4)
        if self.z1_pu.imag <= 0:
            raise ValueError(f'z1_pu of "{self.name}" needs a positive reactance; write 20% as "0.2j"')
        return self


class Inverter(Generator):
    """Reactive current in proportion to the voltage dip, reaching its limit for a bolted fault at its bus."""

    rating_mva: Megavoltamperes
    current_limit_pu: float = Field(default=1.2, ge=0.01, le=10)
    negative_sequence: bool = Field(default=False, description="Whether it also answers a negative-sequence voltage")


class Load(Element):
    """A constant impedance that is not earthed."""

    bus: Name
    mw: float = Field(ge=0, le=1e6)
    mvar: float = Field(default=0, ge=-1e6, le=1e6)


class Timing(Table):
    """The times of every relay and breaker of the network."""

    zone1_delay_s: float = Field(default=0, ge=0, le=60, description="Counts only in a simulated fault")
    zone2_delay_s: float = Field(default=0.3, ge=0, le=60)
    zone3_delay_s: float = Field(default=1.0, ge=0, le=60)
    breaker_s: float = Field(default=0.04, ge=0, le=10)
    signalling_s: float = Field(default=0.05, ge=0, le=10, description="From detection to the change of group")
    signalling_timeout_s: float = Field(default=0.15, ge=0, le=60, description="A later message is ignored")

    @model_validator(mode="after")
    def _graded(self) -> Self:
        if not self.zone1_delay_s <= self.zone2_delay_s <= self.zone3_delay_s:
            raise ValueError("the delays must not fall from zone 1 to zone 3")
        return self
