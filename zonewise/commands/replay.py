"""`zonewise replay`: decide on recorder files."""

from pathlib import Path
from typing import Annotated

import typer

from zonewise.console import complain, print_json


def replay(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Records, or folders of them.")],
    relay: Annotated[Path | None, typer.Option(help="Relay file. Default: NAME.toml beside each record.")] = None,
    scheme: Annotated[str, typer.Option(help="The scheme that decides.")] = "hybrid",
    json: Annotated[bool, typer.Option("--json", help="One JSON object per record.")] = False,
) -> None:
    """Decide on recorder files."""
    from models.engine import decide_record
    from relaying.errors import InputError
    from relaying.formats.reading import read_with_relay
    from relaying.formats.sources import find_records
    from relaying.relay import load_relay

    given, failed = load_relay(relay) if relay else None, False
    for files in find_records(paths):
        try:
            print_json(decide_record(*read_with_relay(files, given), scheme).to_dict())
        except InputError as error:
            failed = True
            complain(error)
            print_json({"record": files.name, "error": str(error)})
    raise typer.Exit(int(failed))


def register(app: typer.Typer) -> None:
    app.command()(replay)
