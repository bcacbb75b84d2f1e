"""pandapower networks. A saved one is read as plain tables: its own loader builds any object that a file names."""

import cmath
import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from relaying.errors import InputError
from relaying.network.cases.draft import SOURCE_ANGLE_DEG, BranchNames, Bus, Case, Draft
from relaying.network.file import MOST_SWITCHABLE

DEFAULT_FAULT_KA = 20
DEFAULT_INVERTER_LIMIT_PU = 1.2
MOST_CIRCUITS = 20
_LEFT_OUT = ("ward", "xward", "motor", "storage", "dcline", "tcsc", "vsc", "asymmetric_load", "asymmetric_sgen")
_USED = ("bus", "switch", "line", "trafo", "trafo3w", "impedance", "ext_grid", "gen", "sgen", "load")


class _Row:
    """One element. A cell that is empty or NaN is missing."""

    def __init__(self, source: object, table: str, index: int, cells: Mapping[str, Any]) -> None:
        self.source, self.index, self.cells, self.label = source, index, cells, f"{table} {index}"
        given = "" if cells.get("name") is None else " ".join(str(cells["name"]).split())
        self.name: str | None = given[:90] if given.isprintable() and given else None

    def optional(self, key: str) -> float | None:
        value = self.cells.get(key)
        if value is not None and not isinstance(value, int | float):
            raise InputError(self.source, f"{self.label}: {key}", "is not a number")
        return float(value) if value is not None and abs(value) < 1e15 else None

    def number(self, key: str) -> float:
        if (value := self.optional(key)) is None:
            raise InputError(self.source, f"{self.label}: {key}", "is missing", "Give it a value in pandapower.")
        return value

    def positive(self, key: str) -> float:
        if not (value := self.number(key)) >= 1e-9:
            raise InputError(self.source, f"{self.label}: {key}", f"is {value:g}", "Give it a value above 0.")
        return value

    def short_circuit_pu(self, total_key: str, resistive_key: str) -> complex:
        total, resistive = self.number(total_key) / 100, (self.optional(resistive_key) or 0) / 100
        return complex(resistive, math.copysign(math.sqrt(max(total**2 - resistive**2, 0)), total))


def _rows(saved: Any, table: str, source: object) -> list[_Row]:
    try:
        frame = json.loads(saved[table]["_object"]) if table in saved else {"index": [], "data": []}
        cells = (dict(zip(frame["columns"], values, strict=True)) for values in frame["data"])
        return [_Row(source, table, int(index), row) for index, row in zip(frame["index"], cells, strict=True)]
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(source, table, "is no pandapower table", "Save it again with pandapower.to_json.") from None


def _keep_unique_names(rows: list[_Row]) -> None:
    counts = Counter(row.name for row in rows)
    for row in rows:
        if row.name and counts[row.name] > 1:
            row.name = f"{row.name[:70]} ({row.label})"


class _Converter:
    def __init__(self, saved: Mapping[str, Any], source: object) -> None:
        self.draft, self.names = Draft(source), BranchNames()
        every = {table: _rows(saved, table, source) for table in (*_USED, *_LEFT_OUT)}
        self.tables = {table: [row for row in every[table] if row.optional("in_service") != 0] for table in every}
        _keep_unique_names(self.tables["bus"])
        _keep_unique_names([row for table in ("ext_grid", "gen", "sgen") for row in self.tables[table]])
        _keep_unique_names(self.tables["load"])
        self.buses: dict[float, Bus | None] = dict.fromkeys(row.index for row in every["bus"])
        # A bare number could be another bus's name.
        prefix = "bus " if any(row.name for row in self.tables["bus"]) else ""
        for row in self.tables["bus"]:
            self.buses[row.index] = Bus(row.name or f"{prefix}{row.index}", row.positive("vn_kv"))
        # (kind, element, bus) of each open switch.
        self.open = {
            (str(row.cells.get("et")), row.number("element"), row.number("bus"))
            for row in self.tables["switch"]
            if not row.optional("closed")
        }
        self._join_buses()

    def _bus(self, row: _Row, key: str) -> Bus | None:
        if row.number(key) not in self.buses:
            raise InputError(row.source, f"{row.label}: {key}", f"there is no bus {row.number(key):g}")
        return self.buses[row.number(key)]

    def _join_buses(self) -> None:
        joined_to: dict[Bus, Bus] = {}

        def root(bus: Bus) -> Bus:
            while bus in joined_to:
                bus = joined_to[bus]
            return bus

        for row in self.tables["switch"]:
            if row.cells.get("et") == "b" and row.optional("closed"):
                first, second = self._bus(row, "bus"), self._bus(row, "element")
                if first and second and root(first) != root(second):
                    self.draft.assume("bus joined to another by a closed switch", root(second).name)
                    joined_to[root(second)] = root(first)
        self.buses = {index: root(bus) if bus else None for index, bus in self.buses.items()}

    def _is_open(self, row: _Row, switch_kind: str, key: str) -> bool:
        return (switch_kind, row.index, row.number(key)) in self.open

    def _branches(self, table: str, switch_kind: str, *keys: str) -> Iterator[tuple[_Row, str, tuple[Bus, Bus]]]:
        """Each circuit that joins two buses, with its name."""
        for row in self.tables[table]:
            start, end = (self._bus(row, key) for key in keys)
            if not (start and end) or start == end or any(self._is_open(row, switch_kind, key) for key in keys):
                self.draft.assume("left out, as it is open at one end or bypassed", row.name or row.label)
                continue
            if (circuits := row.optional("parallel") or 1) > MOST_CIRCUITS:
                raise InputError(row.source, f"{row.label}: parallel", f"is above the limit of {MOST_CIRCUITS}")
            for _ in range(int(circuits)):
                yield row, self.names.take((start, end), row.name), (start, end)

    def _shunts(self, table: str) -> Iterator[tuple[_Row, str, Bus]]:
        return ((row, row.name or row.label, bus) for row in self.tables[table] if (bus := self._bus(row, "bus")))

    def lines(self) -> None:
        # A case that was converted from per-unit data gives every line a length of 1 km.
        has_lengths = any(row.number("length_km") != 1 for row in self.tables["line"])
        for row, name, ends in self._branches("line", "l", "from_bus", "to_bus"):
            length_km = row.number("length_km")
            z1_ohm = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * length_km
            x0 = row.optional("x0_ohm_per_km")
            z0_ohm = complex(row.number("r0_ohm_per_km"), x0) * length_km if x0 else None
            rating_mva = math.sqrt(3) * ends[0].kv * (row.optional("max_i_ka") or 0) * (row.optional("df") or 1)
            self.draft.line(name, ends, z1_ohm, z0_ohm, length_km if has_lengths else None, rating_mva)

    def _vector_group(self, name: str, given: object, shift_deg: float | None, shifting: str) -> str:
        """The windings that were given if they can make the shift, else `shifting` or YNyn as the shift demands."""
        hours = (shift_deg or 0) / 30
        clock = int(hours) % 12 if hours.is_integer() else 0
        windings = re.fullmatch(r"(YN|Y|D)(yn|y|d)\d*", str(given))
        if windings and (star_delta := (windings[1] == "D") != (windings[2] == "d")) == clock % 2:
            return f"{windings[1]}{windings[2]}{clock}"
        group = windings[1] + windings[2] if windings and star_delta else shifting if clock % 2 else "YNyn"
        clock += group != "YNyn" and not clock % 2
        self.draft.assume(f"transformer taken as {group}{clock}", name)
        return f"{group}{clock}"

    def transformers(self) -> None:
        for row, name, ends in self._branches("trafo", "t", "hv_bus", "lv_bus"):
            to_bus_base = (row.positive("vn_lv_kv") / ends[1].kv) ** 2
            z1_pu = row.short_circuit_pu("vk_percent", "vkr_percent") * to_bus_base
            has_z0 = row.optional("vk0_percent")
            z0_pu = row.short_circuit_pu("vk0_percent", "vkr0_percent") * to_bus_base if has_z0 else None
            group = self._vector_group(name, row.cells.get("vector_group"), row.optional("shift_degree"), "Dyn")
            self.draft.transformer(name, ends, row.positive("sn_mva"), z1_pu, z0_pu, group)
        for row, name, ends in self._branches("impedance", "i", "from_bus", "to_bus"):
            self.draft.assume("taken as a series impedance without relays, the same both ways", name)
            z1_pu = complex(row.number("rft_pu"), row.number("xft_pu"))
            self.draft.transformer(name, ends, row.positive("sn_mva"), z1_pu, None, "YNyn0")

    def three_winding_transformers(self) -> None:
        """Each becomes a star of three two-winding ones."""
        sides = ("hv", "mv", "lv")
        for row in self.tables["trafo3w"]:
            ratings_mva = [row.positive(f"sn_{side}_mva") for side in sides]
            # vk_hv lies between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv, on the lesser rating.
            pairs_pu = [
                row.short_circuit_pu(f"vk_{side}_percent", f"vkr_{side}_percent")
                * (ratings_mva[0] / min(ratings_mva[k], ratings_mva[(k + 1) % 3]))
                for k, side in enumerate(sides)
            ]
            star = Bus(f"{row.label} star", row.positive("vn_hv_kv"))
            for k, side in enumerate(sides):
                if (bus := self._bus(row, f"{side}_bus")) and not self._is_open(row, "t3", f"{side}_bus"):
                    name = self.names.take((star, bus), f"{row.name or row.label} {side}")
                    leg_pu = (sum(pairs_pu) / 2 - pairs_pu[(k + 1) % 3]) * (row.positive(f"vn_{side}_kv") / bus.kv) ** 2
                    group = self._vector_group(name, None, row.optional(f"shift_{side}_degree"), "YNd")
                    leg_pu = leg_pu if abs(leg_pu) > 1e-5 else 1e-5j
                    self.draft.transformer(name, (star, bus), ratings_mva[0], leg_pu, None, group)

    def grids(self) -> None:
        for row, name, bus in self._shunts("ext_grid"):
            fault_mva, r_over_x = row.optional("s_sc_max_mva"), row.optional("rx_max")
            if not fault_mva:
                self.draft.assume(f"external grid taken as {DEFAULT_FAULT_KA} kA", name)
                fault_mva = math.sqrt(3) * bus.kv * DEFAULT_FAULT_KA
            if r_over_x is None:
                self.draft.assume(f"external grid's angle taken as {SOURCE_ANGLE_DEG}°", name)
            angle = math.radians(SOURCE_ANGLE_DEG) if r_over_x is None else math.atan2(1, r_over_x)
            z0_ohm = z1_ohm = cmath.rect(bus.kv**2 / fault_mva, angle)
            if x0_over_x := row.optional("x0x_max"):
                z0_ohm = x0_over_x * z1_ohm.imag * complex(row.optional("r0x0_max") or 0, 1)
            else:
                self.draft.assume("external grid's Z0 taken as Z1", name)
            self.draft.add("source", name=name, bus=bus.name, z1_ohm=z1_ohm, z0_ohm=z0_ohm)

    def machines(self) -> None:
        for row, name, bus in self._shunts("gen"):
            rating_mva, x_pu, z1_pu = row.optional("sn_mva"), row.optional("xdss_pu"), None
            if x_pu:
                r_pu = (row.optional("rdss_ohm") or 0) * (rating_mva or 0) / bus.kv**2
                z1_pu = complex(r_pu, x_pu * ((row.optional("vn_kv") or bus.kv) / bus.kv) ** 2)
            powers = (row.optional(key) or 0 for key in ("p_mw", "max_p_mw", "max_q_mvar"))
            self.draft.machine(name, bus, rating_mva, z1_pu, *powers)

    def inverters(self) -> None:
        switchable = len(self.tables["sgen"]) <= MOST_SWITCHABLE
        for row, name, bus in self._shunts("sgen"):
            rating_mva = row.optional("sn_mva") or row.optional("p_mw") or 0
            if rating_mva < 1e-3:
                self.draft.assume("static generator without a rating or an output left out", name)
                continue
            self.draft.assume(f"static generator taken as a {'switchable' if switchable else 'fixed'} inverter", name)
            if not row.optional("sn_mva"):
                self.draft.assume("inverter rating taken as its output", name)
            if not row.optional("k"):
                self.draft.assume(f"inverter current limit taken as {DEFAULT_INVERTER_LIMIT_PU} pu", name)
            sizes = {"rating_mva": rating_mva, "current_limit_pu": row.optional("k") or DEFAULT_INVERTER_LIMIT_PU}
            self.draft.add("inverter", name=name, bus=bus.name, switchable=switchable, **sizes)

    def loads(self) -> None:
        for row, name, bus in self._shunts("load"):
            scaling = 1 if row.optional("scaling") is None else row.number("scaling")
            self.draft.load(name, bus, scaling * row.number("p_mw"), scaling * (row.optional("q_mvar") or 0))
        for table in _LEFT_OUT:
            for row in self.tables[table]:
                self.draft.assume(f"{table} left out", row.name or row.label)


def from_saved(data: Mapping[str, Any], source: object) -> Case:
    """The network in the JSON object that `pandapower.to_json` writes."""
    saved = data["_object"]
    if not isinstance(saved, dict) or "bus" not in saved:
        raise InputError(source, "", "holds no pandapower network", "Save it again with pandapower.to_json.")
    converter = _Converter(saved, source)
    converter.lines()
    converter.transformers()
    converter.three_winding_transformers()
    converter.grids()
    converter.machines()
    converter.inverters()
    converter.loads()
    frequency_hz = saved.get("f_hz")
    # A numpy number is saved as an object.
    frequency_hz = frequency_hz.get("_object") if isinstance(frequency_hz, dict) else frequency_hz
    return converter.draft.finish(_Row(source, "net", 0, {"f_hz": frequency_hz}).number("f_hz"))


def built_in(name: str) -> Case:
    """One of the test cases that come with pandapower, such as `case118`."""
    source = f"pandapower:{name}"
    try:
        import pandapower
        from pandapower.networks import power_system_test_cases
    except ImportError:
        raise InputError(source, "", "needs pandapower", 'Install it with pip install "zonewise[networks]".') from None
    cases = [case for case in dir(power_system_test_cases) if re.match(r"case|GB|iceland", case)]
    if name not in cases:
        raise InputError(source, "", "is no such case", f"There are {', '.join(cases)}.")
    return from_saved(json.loads(pandapower.to_json(getattr(power_system_test_cases, name)())), source)
