"""The `zonewise` command."""

import importlib
import pkgutil
import sys

import typer

from relaying.errors import ZonewiseError
from zonewise import commands
from zonewise.console import complain

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def _root() -> None:
    """Zone decisions for distance relays: generate cases, train, compare, replay records and serve."""


for _module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"zonewise.commands.{_module.name}").register(app)


def main() -> None:
    try:
        app()
    except ZonewiseError as error:
        complain(error)
        sys.exit(1)
