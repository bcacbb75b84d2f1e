"""A network's settings and a clearing sequence, for the terminal."""

from rich import box
from rich.console import Console
from rich.table import Column, Table

from models.settings.clearing import Clearing
from models.settings.plan import Plan
from relaying.network.topology import some_names

MOST_RELAYS_SHOWN = 40


def _console() -> Console:
    # Names come from the user's file, and must not be read as markup.
    return Console(markup=False, emoji=False, highlight=False)


def show_plan(plan: Plan) -> None:
    console, shown = _console(), plan.relays[:MOST_RELAYS_SHOWN]
    reaches = (Column(f"Zone {zone}", justify="right") for zone in (1, 2, 3))
    title = f"Reaches in primary ohms, by rule {plan.rule}"
    columns = (Column("Relay", overflow="fold"), *reaches, Column("Backs up", overflow="fold"))
    table = Table(*columns, box=box.SIMPLE_HEAD, title=title, title_justify="left")
    for zones in (relay.zones for relay in shown):
        ohms = (f"{ohm:.2f}" for ohm in (zones.zone1_ohm, zones.zone2.ohm, zones.zone3.ohm))
        table.add_row(str(zones.end), *ohms, ", ".join(group.main.end.branch for group in zones.groups))
    console.print(table)
    for relay in shown:
        for warning in relay.warnings:
            console.print(f"{relay.zones.end}: {warning}", soft_wrap=True)
    count = sum(len(relay.warnings) for relay in plan.relays)
    rest = f"; the first {len(shown)} relays are shown, and the report has all" if shown != plan.relays else ""
    console.print(f"\n{len(plan.relays)} relays, {count} warnings{rest}.", soft_wrap=True)


def show_clearing(title: str, clearing: Clearing) -> None:
    columns = (Column("ms", justify="right"), Column("Relay", overflow="fold"), Column("Event", overflow="fold"))
    table = Table(*columns, box=box.SIMPLE_HEAD)
    for time_s, relay, action, detail in clearing.steps:
        table.add_row(f"{time_s * 1e3:g}", str(relay), action.replace("_", " ") + (f": {detail}" if detail else ""))
    if clearing.cleared_s is None:
        outcome = f"not cleared by the distance relays, and still fed by {some_names(clearing.fed_by)}"
    else:
        outcome = f"cleared in {clearing.cleared_s * 1e3:g} ms" if clearing.steps else "no source feeds the fault"
    console = _console()
    console.print(f"{title}: {outcome}", style="bold", soft_wrap=True)
    console.print(table)
