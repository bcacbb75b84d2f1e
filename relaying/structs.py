"""The records that kernels work on: rows of numpy structured arrays, declared as classes.

    class Reading(Struct):
        loop: int
        volts: Phases
        recent_pu: Annotated[Array[float], 8]

    READING = layout(Reading)

numba reads the layout and ignores the annotations; mypy and an editor do the reverse. A `Struct` is never instantiated.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Protocol, TypeVar, get_args, get_origin, overload

import numpy as np
from numpy.typing import NDArray

ItemT = TypeVar("ItemT")


class Struct:
    """Its annotations are its fields, in order."""


class Array(Protocol[ItemT]):
    """An array as a kernel sees it. As a field it needs a length: `Annotated[Array[float], 3]`.

    A field of more dimensions is an `Annotated[NDArray[np.float64], (4, 6)]`.
    """

    @overload
    def __getitem__(self, index: int, /) -> ItemT: ...
    @overload
    def __getitem__(self, index: slice, /) -> Any: ...
    def __setitem__(self, index: int, value: ItemT, /) -> None: ...
    def __len__(self) -> int: ...


Int8 = Annotated[int, "i1"]
Int16 = Annotated[int, "i2"]
Int32 = Annotated[int, "i4"]
Flag = Annotated[int, "u1"]  # a truth value inside an array, where numba takes no bool
Float32 = Annotated[float, "f4"]
Phases = Annotated[Array[complex], 3]
# A row that is handed on as an array, by `[:]`, to an entry point that Python also calls.
One = Annotated[Array[ItemT], 1]

_CODES = {bool: "?", int: "i8", float: "f8", complex: "c16"}


def _field_type(hint: Any) -> np.dtype[Any]:
    if get_origin(hint) is not Annotated:
        return np.dtype(_CODES[hint]) if hint in _CODES else layout(hint)
    base, detail = get_args(hint)
    if isinstance(detail, str):
        return np.dtype(detail)
    item = get_args(base)[-1]
    return np.dtype((_field_type(item) if get_origin(base) is Array else get_args(item)[0], detail))


def layout(struct: type[Struct]) -> np.dtype[np.void]:
    """The numpy type of a row of `struct`."""
    return np.dtype([(name, _field_type(hint)) for name, hint in struct.__annotations__.items()], align=True)


def blank(count: int, layout: np.dtype[np.void]) -> NDArray[np.void]:
    """`np.zeros`, ten times sooner: numpy walks every field of a layout each time it allocates one."""
    return np.frombuffer(bytearray(count * layout.itemsize), layout)


def unfilled(count: int, layout: np.dtype[np.void]) -> NDArray[np.void]:
    """Room for rows that a kernel writes whole. Most are never used, and clearing them would flush the cache."""
    return np.frombuffer(np.empty(count * layout.itemsize, np.uint8), layout)


def copied(rows: NDArray[np.void]) -> NDArray[np.void]:
    """`rows.copy()`, as bytes and not field by field."""
    return np.frombuffer(bytearray(rows.view(np.uint8)), rows.dtype)


def joined(pieces: Sequence[NDArray[np.void]]) -> NDArray[np.void]:
    """`np.concatenate`, likewise."""
    layout = pieces[0].dtype
    return pieces[0] if len(pieces) == 1 else np.concatenate([piece.view(np.uint8) for piece in pieces]).view(layout)


def offset_of(layout: np.dtype[Any], *path: str) -> int:
    """The byte of a row at which a field, or a field of a field, begins."""
    fields: Any = layout.base.fields
    field, offset = fields[path[0]][:2]
    return int(offset) + (offset_of(field, *path[1:]) if path[1:] else 0)
