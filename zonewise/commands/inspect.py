"""`zonewise inspect`: what is in a recorder's file."""

from pathlib import Path
from typing import Annotated

import typer

from zonewise.console import complain, print_json


def inspect(
    paths: Annotated[list[Path], typer.Argument(metavar="RECORD...", help="Records, or folders of them.")],
    draft: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the drafted relay file here. Nothing is overwritten.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="One JSON object per record.")] = False,
) -> None:
    """Show a record's channels and sampling, and draft its relay file."""
    from relaying.errors import InputError
    from relaying.files import write_file
    from relaying.formats.inspection import Inspection
    from relaying.formats.reading import only_record, read_recording
    from relaying.formats.sources import find_records

    records, failed = find_records(paths), False
    if draft:
        only_record(records, "--draft")
        if draft.exists():
            raise InputError(draft, "--draft", "exists already", "Name a new file, or delete this one.")
    for files in records:
        try:
            found = Inspection(read_recording(files), files.name).to_dict()
        except InputError as error:
            failed = True
            complain(error)
            if json:
                print_json({"record": files.name, "error": str(error)})
            continue
        if draft:
            write_file(draft, found["relay_draft"])
        if json:
            print_json(found)
        else:
            from zonewise.record_text import show_inspection

            show_inspection(found, draft)
    raise typer.Exit(int(failed))


def register(app: typer.Typer) -> None:
    app.command()(inspect)
