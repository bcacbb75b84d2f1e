"""`zonewise init`: commented files to start from."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

_STARTERS = {
    "study.toml": ("data_gen", "studies/starter.toml", "which cases to make and train on: zonewise run"),
    "relay.toml": ("relaying", "examples/relay.toml", "one line and its zones: zonewise replay RECORD --relay"),
    "network.toml": ("relaying", "examples/network.toml", "a grid to set relays for: zonewise settings"),
}


def init(folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path()) -> None:
    """Write commented study, relay and network files to start from. Nothing is overwritten."""
    from relaying.files import write_file
    from relaying.text import printable

    for name, (package, resource, purpose) in _STARTERS.items():
        path = folder / name
        if path.is_symlink() or path.exists():
            print(f"Kept {printable(path)}, which was there already")
        else:
            write_file(path, resources.files(package).joinpath(resource).read_bytes())
            print(f"Wrote {printable(path)}, {purpose} {printable(path)}")


def register(app: typer.Typer) -> None:
    app.command()(init)
