"""MATPOWER cases of version 2. A `.m` file is read as data and never run."""

import io
import math
import re
from collections.abc import Mapping

import numpy as np

from relaying.errors import InputError
from relaying.network.cases.draft import BranchNames, Bus, Case, Draft
from relaying.text import decode

DEFAULT_KV, DEFAULT_HZ = 138, 60
_ISOLATED = 4
# How many columns of each matrix are used.
_WIDTHS = {"baseMVA": 1, "bus": 10, "gen": 9, "branch": 11}
_SAVE_IT = "Load it in MATPOWER and write it again with savecase."

Matrix = list[list[float]]


def _matrix(text: str, key: str, source: object) -> Matrix:
    rows = []
    for row in re.split(r"[;\n]", text):
        try:
            if values := [float(value) for value in row.replace(",", " ").split()]:
                rows.append(values)
        except ValueError:
            raise InputError(source, f"{key}[{len(rows) + 1}]", "holds more than plain numbers", _SAVE_IT) from None
    return rows


def from_script(content: bytes, source: object) -> Case:
    lines, in_block = [], False
    for line in decode(content).splitlines():
        in_block = line.strip() == "%{" or (in_block and line.strip() != "%}")
        code, continued, _ = ("" if in_block else line.partition("%")[0]).partition("...")
        lines.append(code + (" " if continued else "\n"))
    text, matrices = "".join(lines), {}
    for key in _WIDTHS:
        uses = list(re.finditer(rf"\.{key}[ \t]*(?:=|\([^\n=]{{0,200}}=)", text))
        if len(uses) > 1:
            raise InputError(source, key, "is changed by code, which is not run", _SAVE_IT)
        if uses and (body := re.compile(r"\s*+(?:\[([^\]]*+)\]|([^;\n\[]++))([^;\n]*)").match(text, uses[0].end())):
            if body[3].strip():
                raise InputError(source, key, "is worked out by code, which is not run", _SAVE_IT)
            matrices[key] = _matrix(body[2] or body[1], key, source)
    return _convert(matrices, source)


def from_mat(content: bytes, source: object) -> Case:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
        case = next((value for value in variables.values() if isinstance(value, dict) and "bus" in value), variables)
        matrices = {key: np.atleast_2d(np.asarray(case[key], float)).tolist() for key in _WIDTHS if key in case}
    # scipy raises many kinds of error for a damaged file.
    except Exception as error:
        raise InputError(source, "", f"is no MATPOWER case ({error})", "Save it with savecase, or as -v7.") from None
    return _convert(matrices, source)


def _check(matrices: Mapping[str, Matrix], source: object) -> None:
    for key, width in _WIDTHS.items():
        if not matrices.get(key):
            raise InputError(source, key, "is missing or cut short", "Give a MATPOWER case of version 2.")
        for number, row in enumerate(matrices[key], 1):
            if len(row) != len(matrices[key][0]) or len(row) < width:
                problem = f"has {len(row)} columns; every row needs the same number, and at least {width}"
                raise InputError(source, f"{key}[{number}]", problem)
            if key != "gen" and not all(abs(value) < 1e12 for value in row[: min(width, 5)]):
                raise InputError(source, f"{key}[{number}]", "holds a value that is not finite")
    if not matrices["baseMVA"][0][0] > 0:
        raise InputError(source, "baseMVA", "must be above 0")


def _buses(rows: Matrix, draft: Draft) -> dict[float, Bus | None]:
    buses: dict[float, Bus | None] = {}
    for number, kind, mw, mvar, *_, kv in (row[:10] for row in rows):
        bus = Bus(f"{number:.0f}", kv or DEFAULT_KV)
        if number in buses:
            raise InputError(draft.source, "bus", f"duplicate name: two buses have the number {bus.name}")
        if not 0.1 <= bus.kv <= 1500:
            raise InputError(draft.source, f"bus {bus.name}", f"baseKV is {kv:g}", "Give 0.1 to 1500 kV.")
        if not kv:
            draft.assume(f"bus voltage taken as {DEFAULT_KV} kV, which scales every ohm", bus.name)
        buses[number] = None if kind == _ISOLATED else bus
        draft.load(f"load {bus.name}", bus, mw, mvar)
    return buses


def _convert(matrices: Mapping[str, Matrix], source: object) -> Case:
    _check(matrices, source)
    draft, names, base_mva = Draft(source), BranchNames(), matrices["baseMVA"][0][0]
    buses = _buses(matrices["bus"], draft)

    def bus_at(number: float, field: str) -> Bus | None:
        if number not in buses:
            raise InputError(source, field, f"names bus {number:g}, which is not in the bus matrix")
        return buses[number]

    for number, row in enumerate(matrices["branch"], 1):
        first, second, r_pu, x_pu, _, rating_mva, _, _, ratio, _, status = row[:11]
        start, end = bus_at(first, f"branch[{number}]"), bus_at(second, f"branch[{number}]")
        if not (start and end and status > 0):
            continue
        name, z_pu = names.take((start, end)), complex(r_pu, x_pu)
        if ratio or not math.isclose(start.kv, end.kv):
            draft.assume("transformer taken as YNyn0", name)
            draft.transformer(name, (start, end), base_mva, z_pu, None, "YNyn0")
        else:
            draft.line(name, (start, end), z_pu * start.kv**2 / base_mva, None, None, rating_mva)
    for number, row in enumerate(matrices["gen"], 1):
        at, mw, _, most_mvar, _, _, _, status, most_mw = row[:9]
        if (bus := bus_at(at, f"gen[{number}]")) and status > 0:
            draft.machine(f"gen {number}", bus, None, None, mw, most_mw, most_mvar)
    draft.assume(f"frequency taken as {DEFAULT_HZ} Hz")
    return draft.finish(DEFAULT_HZ)
