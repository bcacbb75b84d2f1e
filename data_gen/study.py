"""The study file: which cases to make, how many, and what to ask of the model trained on them."""

import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, Strict, model_validator

from data_gen.digests import cases_digest
from relaying.errors import InputError
from relaying.network import Network, load_network
from relaying.relay import Relay, load_relay
from relaying.tables import Table, read_toml, validate

STUDIES = Path(__file__).with_name("studies")
MOST_LINES = 500

Count = Annotated[int, Strict(), Field(ge=0, le=100_000_000)]
Share = Annotated[float, Field(ge=0, le=1)]
System = Literal["wscc9", "new_england39"]


def _listed(value: object) -> object:
    return [value] if isinstance(value, int | float | str) else value


def _pair(value: object) -> object:
    if isinstance(value, int | float):
        return value, value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("should be [lowest, highest], or one number")
    return value


def _plain_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)
    if not re.fullmatch(r"\w[\w .-]{0,79}", name):
        raise ValueError("may hold up to 80 letters, digits, spaces and . _ - since it names folders")
    return name


def _within(lowest: float, highest: float) -> AfterValidator:
    def check(span: tuple[float, float]) -> tuple[float, float]:
        if not lowest <= span[0] <= span[1] <= highest:
            raise ValueError(f"should be [lowest, highest], in that order and within {lowest:g} to {highest:g}")
        return span

    return AfterValidator(check)


Span = Annotated[tuple[float, float], BeforeValidator(_pair)]
Kilovolts = Annotated[tuple[Annotated[float, Field(ge=10, le=1200)], ...], BeforeValidator(_listed)]
Hertz = Annotated[tuple[Annotated[float, Field(ge=45, le=65)], ...], BeforeValidator(_listed)]


class Counts(Table):
    """Analytical cases, and waveform cases of each family. What is left out is not made."""

    analytical: Count = 0
    line: Count = 0
    end_zone: Count = 0
    external: Count = 0
    reverse: Count = 0
    backup: Count = 0
    cleared: Count = 0
    evolving: Count = 0
    reclosing: Count = 0
    changed_grid: Count = 0
    swing: Count = 0
    load: Count = 0
    fault_in_swing: Count = 0
    fault_in_load: Count = 0
    switching: Count = 0
    fuse_loss: Count = 0

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.analytical and not self.waveforms:
            raise ValueError("asks for no cases; give a count, such as line = 1000")
        return self

    @property
    def waveforms(self) -> int:
        return sum(getattr(self, family) for family in FAMILIES)


FAMILIES = tuple(name for name in Counts.model_fields if name != "analytical")


class Ranges(Table):
    kv: Kilovolts = Field(default=(66, 110, 132, 161, 220, 230, 275, 345, 400, 500, 765), min_length=1)
    frequency_hz: Hertz = Field(default=(50, 60), min_length=1)
    length_km: Annotated[Span, _within(1, 600)] = (5, 400)
    source_ratio: Annotated[Span, _within(0.01, 100)] = (0.05, 30)
    load_pu: Annotated[Span, _within(-3, 3)] = (-1.6, 1.6)
    ground_resistance_ohm: Annotated[Span, _within(0, 1000)] = (0, 130)
    phase_resistance_ohm: Annotated[Span, _within(0, 200)] = (0, 25)
    slip_hz: Annotated[Span, _within(0.1, 10)] = (0.2, 7)
    samples_per_cycle: Annotated[Span, _within(8, 256)] = (8, 128)
    noise_pu: Annotated[Span, _within(0, 0.05)] = (0, 0.005)
    frequency_error_hz: float = Field(default=1.2, ge=0, le=3)
    z1_error_pu: float = Field(default=0.012, ge=0, le=0.1)
    z0_error_pu: float = Field(default=0.045, ge=0, le=0.2)
    remote_source_error_pu: float = Field(default=0.45, ge=0, le=0.9)
    # Standard deviations in the cases of `shares.large_errors`.
    large_z0_error_pu: float = Field(default=0.12, ge=0, le=0.25)
    large_instrument_error_pu: float = Field(default=0.015, ge=0, le=0.05)
    compensation_pu: Annotated[Span, _within(0.05, 0.8)] = (0.2, 0.7)
    varistor_pu: Annotated[Span, _within(2, 20)] = (3, 5.5)


class Shares(Table):
    """The share of waveform cases that have each feature."""

    cvt: Share = 0.5
    saturable_ct: Share = 0.3
    second_circuit: Share = 0.18
    series_capacitor: Share = 0.06
    inverter: Share = 0.08
    multi_machine: Share = 0.2
    # The rest came after the first release. At 0 each draws nothing, so that an older study keeps its cases.
    tower: Share = 0.0
    cable: Share = 0.0
    tapped: Share = 0.0
    inverter_plant: Share = 0.0
    neighbour_capacitor: Share = 0.0
    unearthed: Share = 0.0
    idle_second_circuit: Share = 0.0
    compensated_double: Share = 0.0
    capacitor_behind_vt: Share = 0.0
    bare_capacitor: Share = 0.0
    capacitor_switched: Share = 0.0
    inter_circuit: Share = 0.0
    current_reversal: Share = 0.0
    cross_country: Share = 0.0
    long_arc: Share = 0.0
    close_in: Share = 0.0
    early_transient: Share = 0.0
    late_start: Share = 0.0
    transformer_feeder: Share = 0.0
    distorted: Share = 0.0
    clipped: Share = 0.0
    described: Share = 0.0
    misstated: Share = 0.0
    large_errors: Share = 0.0
    both_ends: Share = 0.0


class Splits(Table):
    """The rest is for training."""

    calibration: Share = 0.2
    test: Share = 0.2

    @model_validator(mode="after")
    def _at_most_all(self) -> Self:
        if self.calibration + self.test > 1:
            raise ValueError("calibration and test add up to more than 1; the rest is for training")
        return self


class HeldOut(Table):
    """Cases that go to the test split whatever the shares say."""

    networks: Annotated[tuple[System, ...], BeforeValidator(_listed)] = ()
    kv: Kilovolts = ()
    length_km: Annotated[Span, _within(0, 5000)] | None = None


class Training(Table):
    false_trip_rate: float = Field(default=0.001, gt=0, lt=1)
    # For cases with no fault; by default `false_trip_rate`.
    no_fault_trip_rate: float | None = Field(default=None, gt=0, lt=1)
    confidence: float = Field(default=0.95, ge=0.5, lt=1)
    epochs: Annotated[int, Strict()] = Field(default=12, ge=1, le=10_000)
    # Short faults near the end of zone 1, simulated for training alone and kept only while it runs.
    boundary_cases: Annotated[int, Strict()] = Field(default=0, ge=0, le=10_000_000)


class Study(Table):
    """`relay` and `network` hold the content of the user's files, so a stored study stands on its own."""

    format_version: Literal[1] = 1
    name: Annotated[str, AfterValidator(_plain_name)] = "study"
    seed: Annotated[int, Strict()] = Field(default=1, ge=0, lt=2**63)
    relay: Relay | None = None
    network: Network | None = None
    counts: Counts
    ranges: Ranges = Ranges()
    shares: Shares = Shares()
    splits: Splits = Splits()
    held_out: HeldOut = HeldOut()
    training: Training = Training()

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if self.relay and self.network:
            raise ValueError("names both a relay and a network; keep one")
        if (own := self.relay or self.network) and not 45 <= own.frequency_hz <= 65:
            raise ValueError(f"cases are made for 45 to 65 Hz, not for {own.frequency_hz:g} Hz")
        if self.network and len(self.network.line) > MOST_LINES:
            raise ValueError(f"the network has more than {MOST_LINES} lines; cut it down to the part to be studied")
        return self

    @property
    def cases_digest(self) -> str:
        """The same for two studies that make the same cases."""
        return cases_digest(self)


def load_study(path: str | Path) -> Study:
    """Read a study file. A relay or network file that it names is looked for beside it."""
    path = Path(path)
    data: dict[str, Any] = read_toml(path)
    for key, load in (("relay", load_relay), ("network", load_network)):
        if isinstance(name := data.get(key), str):
            if "\0" in name or len(name) > 250 or not (path.parent / name).is_file():
                raise InputError(
                    path, key, f"there is no file {name[:250]!r}", "Give its path from the study's folder."
                )
            data[key] = load(path.parent / name)
    return validate(Study, data, path)
