"""What `zonewise reproduce` shows: a paper's figure beside ours, and the drawings that go with them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

Value = str | bool | float | complex


@dataclass(frozen=True)
class Outcome:
    """One quantity of one case. Give its unit in `quantity`."""

    paper: str
    case: str
    quantity: str
    published: Value | None  # None: the paper gives no figure
    ours: Value
    agrees: bool | None  # None: there is nothing to compare
    remark: str = ""  # why they differ, or what had to be assumed


@dataclass(frozen=True)
class Curve:
    name: str
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["line", "dashed", "points"] = "line"

    @classmethod
    def of_impedances(
        cls, name: str, z_ohm: Iterable[complex], style: Literal["line", "dashed", "points"] = "line"
    ) -> "Curve":
        points = [complex(z) for z in z_ohm]
        return cls(name, [z.real for z in points], [z.imag for z in points], style)


@dataclass(frozen=True)
class Figure:
    """An R-X diagram, unless the axes are named otherwise."""

    title: str
    curves: Sequence[Curve]
    x_label: str = "R (ohm)"
    y_label: str = "X (ohm)"
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Reproduction:
    """All cases of one paper."""

    paper: str
    outcomes: list[Outcome]
    figures: list[Figure] = field(default_factory=list)
    assumptions: str = ""  # what the paper does not give, and what was used instead


def yes_or_no(paper: str, case: str, quantity: str, published: bool | None, ours: bool, if_not: str = "") -> Outcome:
    """`if_not` is the remark where the two differ."""
    agrees = None if published is None else published == bool(ours)
    return Outcome(paper, case, quantity, published, bool(ours), agrees, if_not if agrees is False else "")
