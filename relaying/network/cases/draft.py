"""A network being put together from a load-flow case, which lacks most of what a fault study needs."""

import cmath
import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from relaying.errors import InputError
from relaying.network.file import Network, validate_network

Z0_OVER_Z1 = 3
REACTANCE_OHM_PER_KM = 0.4
POWER_FACTOR = 0.85
SUBTRANSIENT_PU = 0.2
MACHINE_X0_PU = 0.1
SOURCE_ANGLE_DEG = 85
# Load-flow cases write a huge rating, usually 9900 MVA, for "no limit".
UNLIMITED_MVA = 9000


class Assumption(NamedTuple):
    what: str
    elements: tuple[str, ...]


class Case(NamedTuple):
    network: Network
    assumptions: tuple[Assumption, ...]


class Bus(NamedTuple):
    name: str
    kv: float


class Draft:
    def __init__(self, source: object) -> None:
        self.source = source
        self._tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._assumed: dict[str, list[str]] = defaultdict(list)
        self._line_kv: Counter[float] = Counter()

    def assume(self, what: str, element: str = "") -> None:
        self._assumed[what] += [element] if element else []

    def add(self, table: str, **keys: object) -> None:
        self._tables[table].append({key: value for key, value in keys.items() if value is not None})

    def line(
        self,
        name: str,
        ends: tuple[Bus, Bus],
        z1_ohm: complex,
        z0_ohm: complex | None,
        length_km: float | None,
        rating_mva: float | None,
    ) -> None:
        """A line, or a series element if no distance relay could protect it. Ohms are at the first bus's voltage."""
        kv = ends[0].kv
        if kv != ends[1].kv or min(z1_ohm.imag, (z0_ohm or z1_ohm).imag) < 1e-3 or abs(z1_ohm) > 1e4:
            self.assume("given no relays, as it joins two voltages or its reactance is unlike a line's", name)
            self.transformer(name, ends, 100, z1_ohm * 100 / kv**2, z0_ohm * 100 / kv**2 if z0_ohm else None, "YNyn0")
            return
        if z1_ohm.real < 0:
            self.assume("negative resistance taken as 0", name)
            z1_ohm = 1j * z1_ohm.imag
        if z0_ohm is None:
            self.assume(f"line Z0 taken as {Z0_OVER_Z1} Z1", name)
            z0_ohm = Z0_OVER_Z1 * z1_ohm
        if length_km is None:
            self.assume(f"line length taken from its reactance at {REACTANCE_OHM_PER_KM} ohm/km", name)
            length_km = min(round(z1_ohm.imag / REACTANCE_OHM_PER_KM, 3), 5000)
        rating_a = rating_mva * 1e3 / math.sqrt(3) / kv if rating_mva and 0 < rating_mva < UNLIMITED_MVA else None
        if rating_a is None:
            self.assume("no rating, so zone 3 is not checked against load", name)
        self._line_kv[kv] += 1
        buses = {"from": ends[0].name, "to": ends[1].name}
        self.add("line", name=name, **buses, length_km=length_km, z1_ohm=z1_ohm, z0_ohm=z0_ohm, rating_a=rating_a)

    def transformer(
        self, name: str, ends: tuple[Bus, Bus], rating_mva: float, z1_pu: complex, z0_pu: complex | None, group: str
    ) -> None:
        if z0_pu is None:
            self.assume("transformer Z0 taken as Z1", name)
        if z1_pu and not z1_pu.imag:
            self.assume("a pure resistance given a reactance of 0.1% of it", name)
            z1_pu *= 1 + 1e-3j
        buses = {"from": ends[0].name, "to": ends[1].name, "from_kv": ends[0].kv, "to_kv": ends[1].kv}
        self.add("transformer", name=name, **buses, rating_mva=rating_mva, z1_pu=z1_pu, z0_pu=z0_pu, vector_group=group)

    def machine(self, name: str, bus: Bus, rating_mva: float | None, z1_pu: complex | None, *powers: float) -> None:
        """`powers` are its limits and output, in MW and Mvar, from which a missing rating is guessed."""
        if not rating_mva:
            largest = max((abs(power) for power in powers if abs(power) < UNLIMITED_MVA), default=0)
            rating_mva = largest / POWER_FACTOR or 100
            guess = f"its largest power limit over {POWER_FACTOR}" if largest else "100 MVA"
            self.assume(f"machine rating taken as {guess}", name)
        z0_pu = None
        if z1_pu is None:
            self.assume(f"machine taken as {SUBTRANSIENT_PU} pu subtransient, earthed by {MACHINE_X0_PU} pu", name)
            z1_pu, z0_pu = cmath.rect(SUBTRANSIENT_PU, math.radians(SOURCE_ANGLE_DEG)), 1j * MACHINE_X0_PU
        else:
            self.assume("machine taken as not earthed", name)
        self.add("machine", name=name, bus=bus.name, rating_mva=max(rating_mva, 1e-3), z1_pu=z1_pu, z0_pu=z0_pu)

    def load(self, name: str, bus: Bus, mw: float, mvar: float) -> None:
        if mw < 0:
            self.assume("negative load left out", name)
        elif mw or mvar:
            self.add("load", name=name, bus=bus.name, mw=mw, mvar=mvar)

    def finish(self, frequency_hz: float) -> Case:
        if not self._line_kv:
            raise InputError(self.source, "", "the case has no line in service")
        self.assume("line charging, shunts, tap positions and phase shifters are left out")
        joined = {
            row[key] for table in ("line", "transformer") for row in self._tables[table] for key in ("from", "to")
        }
        for table in ("source", "machine", "inverter", "load"):
            for row in self._tables[table]:
                if row["bus"] not in joined:
                    self.assume("left out, as no branch in service ends at its bus", row["name"])
            self._tables[table] = [row for row in self._tables[table] if row["bus"] in joined]
        data = {"kv": self._line_kv.most_common(1)[0][0], "frequency_hz": frequency_hz, **self._tables}
        assumptions = tuple(Assumption(what, tuple(elements)) for what, elements in self._assumed.items())
        return Case(validate_network(data, self.source), assumptions)


class BranchNames:
    """Names such as `4-5` for branches that have none, and `4-5 (2)` for a second circuit."""

    def __init__(self) -> None:
        self._used: Counter[str] = Counter()

    def take(self, ends: tuple[Bus, Bus], given: str | None = None) -> str:
        name = given or f"{ends[0].name[:45]}-{ends[1].name[:45]}"
        self._used[name] += 1
        return name if self._used[name] == 1 else f"{name[:90]} ({self._used[name]})"
