"""Runs every paper's cases, and shows them as JSON rows, a terminal table or an offline page."""

import cmath
import importlib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from evaluation.papers.outcome import Figure, Outcome, Reproduction, Value
from relaying.progress import Progress, silent

_MODULES = ("adaptive_zone1", "lecture", "impedance_prediction", "setting_groups", "infeed")
_AGREEMENT = {True: "yes", False: "NO", None: ""}


def reproduce_all(progress: Progress = silent) -> list[Reproduction]:
    papers = []
    for done, name in enumerate(_MODULES):
        progress("Running the papers' cases", done, len(_MODULES))
        papers.append(importlib.import_module(f"evaluation.papers.{name}").reproduce())
    progress("Running the papers' cases", len(_MODULES), len(_MODULES))
    return papers


def _plain(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float | complex) and not cmath.isfinite(value):
        return None
    if isinstance(value, complex):
        return [round(value.real, 4), round(value.imag, 4)]
    return round(value, 4) if isinstance(value, float) else value


def as_row(outcome: Outcome) -> dict[str, Any]:
    """For JSON: an impedance is [R, X]."""
    return {key: _plain(value) for key, value in asdict(outcome).items()}


def as_text(value: Value | None) -> str:
    plain = _plain(value)
    if isinstance(plain, list):
        return f"{plain[0]:.1f}{plain[1]:+.1f}j"
    if isinstance(plain, bool):
        return "yes" if plain else "no"
    if plain is None:
        return "" if value is None else "never"
    return plain if isinstance(plain, str) else f"{round(plain, 3):.4g}"


def tally(papers: Sequence[Reproduction]) -> str:
    verdicts = [outcome.agrees for paper in papers for outcome in paper.outcomes if outcome.agrees is not None]
    return f"{sum(verdicts)} of {len(verdicts)} comparisons agree with the papers."


def _cells(paper: Reproduction) -> list[tuple[str, ...]]:
    """Case, quantity, the paper's, ours, agreement and remark. A case is named on its first row only."""
    rows: list[tuple[str, ...]] = []
    case = None
    for outcome in paper.outcomes:
        values = as_text(outcome.published), as_text(outcome.ours), _AGREEMENT[_plain(outcome.agrees)]
        rows.append(("" if outcome.case == case else outcome.case, outcome.quantity, *values, outcome.remark))
        case = outcome.case
    return rows


def print_tables(papers: Sequence[Reproduction]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False)
    for paper in papers:
        table, notes = Table("Case", "Quantity", "Paper", "Ours", "Agrees", box=box.SIMPLE_HEAD, pad_edge=False), []
        for *cells, agreement, remark in _cells(paper):
            if remark and remark not in notes:
                notes.append(remark)
            mark = f" [{notes.index(remark) + 1}]" if remark else ""
            table.add_row(*cells, (agreement + mark).strip(), style="bold red" if agreement == "NO" else None)
        console.print(paper.paper, style="bold")
        console.print(
            paper.assumptions, table, *(f"[{number}] {note}" for number, note in enumerate(notes, 1)), "", sep="\n"
        )
    console.print(tally(papers))


def _plotly(figure: Figure) -> dict[str, Any]:
    traces = [
        {
            "name": curve.name,
            "x": [round(x, 4) for x in curve.x],
            "y": [round(y, 4) for y in curve.y],
            "mode": "markers" if curve.style == "points" else "lines",
            "line": {"dash": "dash" if curve.style == "dashed" else "solid"},
            "marker": {"size": 9, "symbol": "x"},
        }
        for curve in figure.curves
    ]
    x_axis: dict[str, Any] = {"title": {"text": figure.x_label}, "range": figure.x_range}
    y_axis: dict[str, Any] = {"title": {"text": figure.y_label}, "range": figure.y_range}
    if figure.x_label.startswith("R ") and figure.y_label.startswith("X "):
        y_axis["scaleanchor"] = "x"
    legend = {"orientation": "h", "y": -0.2, "yanchor": "top"}
    return {"data": traces, "layout": {"xaxis": x_axis, "yaxis": y_axis, "legend": legend, "margin": {"t": 8}}}


def write_report(papers: Sequence[Reproduction], path: Path) -> None:
    from evaluation.reports.page import write_page

    sections = [
        (paper, _cells(paper), [(figure.title, _plotly(figure)) for figure in paper.figures]) for paper in papers
    ]
    write_page(path, "papers.html", title="The papers' cases", sections=sections, tally=tally(papers))
