"""`zonewise replay`: decide on recorder files."""

import gc
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from relaying.processes import core_count, use_one_blas_thread
from zonewise.console import complain, print_json, progress

if TYPE_CHECKING:
    from models.account.events import Outcome
    from relaying.formats.sources import RecordFiles
    from zonewise.replaying import Replay, Replayed

_SCHEMES = (
    "hybrid, mho, quadrilateral, adaptive, arx, boosted, neural; as_set for the relay file's zones alone; "
    "or your own, as FILE.py:CLASS."
)
_MANY = 20  # records, from which progress is shown


def _decide_all(
    how: "Replay", records: "list[RecordFiles]", json: bool, workers: int
) -> "tuple[list[Outcome], Replayed | None]":
    """Every outcome, and the working if there is only one. JSON lines are printed as they come."""
    from models.account.events import Refusal
    from relaying.errors import InputError
    from relaying.progress import silent
    from zonewise.replaying import outcomes_of

    outcomes: list[Outcome] = []
    coming, only = outcomes_of(how, records, workers), None
    if len(records) == 1:
        try:
            only = how.decide(records[0])
            coming = iter([only.decision])
        except InputError as error:
            coming = iter([Refusal(records[0].name, str(error))])
    with progress() if len(records) >= _MANY and not json else nullcontext(silent) as report:
        for outcome in coming:
            outcomes.append(outcome)
            if isinstance(outcome, Refusal):
                complain(outcome.error)
            if json:
                print_json(outcome.to_dict())
            report("Replaying", len(outcomes), len(records))
    return outcomes, only


def _records_at(paths: list[Path]) -> "list[RecordFiles]":
    from models.account.events import is_summary
    from relaying.formats.sources import find_records

    found = find_records(paths)
    return [files for files in found if not is_summary(files)] or found


def _refuse_to_overwrite(records: "list[RecordFiles]", *outputs: Path | None) -> None:
    from relaying.errors import InputError

    for output in filter(None, outputs):
        if output.is_file() and any(Path(files.main.name).resolve() == output.resolve() for files in records):
            raise InputError(output, "", "is one of the records to replay", "Name another file to write to.")


def _show(outcomes: "list[Outcome]", only: "Replayed | None") -> None:
    from zonewise.record_text import show_decision, show_summary

    if only:
        show_decision(only.decision)
    else:
        show_summary(outcomes)


def _page(how: "Replay", outcomes: "list[Outcome]", only: "Replayed | None") -> str:
    from evaluation.reports.event import event_report, summary_report

    if only:
        return event_report(only.record, only.relay, how.scheme, how.bundle, only.decision, both_ends=only.both_ends)
    return summary_report(outcomes, how.scheme)


def _save(path: Path, content: str) -> None:
    from relaying.files import write_file
    from relaying.text import printable

    # A file's name may hold bytes that are no text.
    write_file(path, content.encode(errors="backslashreplace"))
    print(f"Wrote {printable(path)}", file=sys.stderr)


def replay(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Records, or folders of them.")],
    relay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The relay file. Default: NAME.toml beside each record.")
    ] = None,
    scheme: Annotated[str, typer.Option(metavar="NAME", help=_SCHEMES)] = "hybrid",
    model: Annotated[
        str | None, typer.Option(metavar="REF", help="A bundle's path or a registry URI. Default: the shipped one.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="One JSON object per record.")] = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the event report; for many records, their summary.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row per record.")] = None,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use the setting group that backs up this line or transformer.")
    ] = None,
    in_service: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=SHARE],...", help="Use the backup reaches for these sources in service, or none."),
    ] = None,
    remote: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="The other end's record, or a folder of them: pilot scheme and two-ended location."
        ),
    ] = None,
    remote_relay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="That end's relay file. Default: NAME.toml beside each record.")
    ] = None,
    channel_delay_ms: Annotated[
        float, typer.Option(metavar="N", min=0, max=1000, help="How long the other end's signal takes to arrive.")
    ] = 10,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Processes for many records. Default: one a core.")
    ] = None,
) -> None:
    """Decide on recorder files: COMTRADE, SEL .cev, CSV, or zip archives of these."""
    gc.set_threshold(50_000)  # importing numba makes a great many objects and no garbage
    use_one_blas_thread()
    from models.account.events import Refusal, summary_csv
    from models.bundles.registry import resolve_bundle
    from models.engine.own_schemes import as_scheme
    from relaying.relay import load_relay
    from zonewise.first_use import first_use
    from zonewise.pairing import RemoteRecords
    from zonewise.replaying import Replay, parse_in_service

    scheme = as_scheme(scheme)  # an unknown name is refused once, not once for each record
    records, remote_records = _records_at(paths), _records_at([remote] if remote else [])
    if remote_relay and not remote:
        raise typer.BadParameter("it goes with --remote", param_hint="--remote-relay")
    _refuse_to_overwrite(records + remote_records, html, csv)
    far = None
    if remote:
        if len(remote_records) == 1 and not remote_records[0].main.size:
            remote_records[0].main.read()  # a wrong path or an empty folder is refused once
        one_to_one = len(records) == len(remote_records) == 1 and not remote.is_dir()
        far = RemoteRecords(remote_records, load_relay(remote_relay) if remote_relay else None, one_to_one)
    given = load_relay(relay) if relay else None
    how = Replay(scheme, resolve_bundle(model), given, group, parse_in_service(in_service), far, channel_delay_ms / 1e3)
    with first_use(scheme):
        outcomes, only = _decide_all(how, records, json, workers or core_count())
        refused = sum(isinstance(outcome, Refusal) for outcome in outcomes)
        if refused < len(outcomes) and not json:
            _show(outcomes, only)
        if csv:
            _save(csv, summary_csv(outcomes))
        if html and refused < len(outcomes):
            _save(html, _page(how, outcomes, only))
    raise typer.Exit(int(refused > 0))


def register(app: typer.Typer) -> None:
    app.command()(replay)
