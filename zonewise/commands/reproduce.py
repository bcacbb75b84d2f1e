"""`zonewise reproduce`: the papers' cases, the printed figure beside ours."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from zonewise.console import print_json, progress


def reproduce(
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to draw the figures. Default: papers.html in the output folder."),
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="One JSON object per figure; no page unless --html is given.")
    ] = False,
) -> None:
    """Run the papers' cases through the real schemes, and compare the outcomes."""
    from evaluation.papers import showing
    from relaying.files import home

    with progress() as report:
        papers = showing.reproduce_all(report)
    if json:
        for outcome in (outcome for paper in papers for outcome in paper.outcomes):
            print_json(showing.as_row(outcome))
    else:
        showing.print_tables(papers)
    if html or not json:
        page = html or home() / "papers.html"
        showing.write_report(papers, page)
        print(f"Figures: {page}", file=sys.stderr if json else sys.stdout)


def register(app: typer.Typer) -> None:
    app.command()(reproduce)
