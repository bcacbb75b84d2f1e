"""How long work tells its caller how far it is."""

from collections.abc import Callable

# Called with the step's name, how much of it is done, and its total.
Progress = Callable[[str, int, int], None]


def silent(step: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
