"""`zonewise bench`: speed beside peers."""

import importlib
from enum import StrEnum
from typing import Annotated, Any

import typer

from zonewise.console import complain, print_json, progress


class Benchmark(StrEnum):
    generation = "generation"
    decisions = "decisions"
    records = "records"
    service = "service"


def _figure(value: object) -> str:
    return (
        f"{value:,.0f}"
        if isinstance(value, float) and abs(value) >= 1000
        else f"{value:.4g}"
        if isinstance(value, float)
        else str(value)
    )


def _show(benchmark: str, rows: list[dict[str, Any]]) -> None:
    print(benchmark)
    for row in rows:
        print(f"  {row['name']}: {_figure(row['speedup'])} times the speed of {row['peer']}")
        figures = [f"{key} {_figure(value)}" for key, value in row.items() if key not in ("name", "peer", "speedup")]
        if figures:
            print(f"    {', '.join(figures)}")


def bench(
    benchmark: Annotated[Benchmark | None, typer.Argument(help="Default: all four.")] = None,
    json: Annotated[bool, typer.Option("--json", help="One JSON object per measurement.")] = False,
) -> None:
    """Measure speed beside peers, in the same run, and log it to MLflow."""
    from relaying.errors import ZonewiseError

    measured, wanted = {}, [benchmark] if benchmark else list(Benchmark)
    for name in wanted:
        try:
            with progress() as report:
                rows = importlib.import_module(f"evaluation.benchmarks.{name}").run(report)
        except ZonewiseError as error:
            complain(f"{name}: {error}")
            continue
        measured[name.value] = rows
        if json:
            for row in rows:
                print_json(row)
        else:
            _show(name, rows)

    if measured:
        # Only now, so that importing MLflow disturbs no measurement.
        from evaluation.tracking.runs import log_benchmarks

        try:
            log_benchmarks(measured)
        except ZonewiseError as error:
            complain(f"the figures were not logged: {error}")
    raise typer.Exit(int(len(measured) < len(wanted)))


def register(app: typer.Typer) -> None:
    app.command()(bench)
