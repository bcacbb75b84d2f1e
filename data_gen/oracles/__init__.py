"""The same circuits in independent solvers, for tests, benchmarks and comparisons. They need the `peers` extra."""

import importlib
from types import ModuleType

from relaying.errors import ZonewiseError


def peer(module: str) -> ModuleType:
    """Import a peer solver, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ZonewiseError(
            f"This needs {module}, which could not be imported ({error}). Install it: pip install 'zonewise[peers]'"
        ) from None
