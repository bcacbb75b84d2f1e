"""The errors that zonewise raises on purpose. Anything else that escapes is a bug."""


class ZonewiseError(Exception):
    """Root of every error whose message is meant for the user."""


class InputError(ZonewiseError):
    """Input that cannot be used: names where it came from, the field, what is wrong and how to mend it."""

    def __init__(self, source: object, field: str, problem: str, mend: str = "") -> None:
        super().__init__(str(source), field, problem, mend)
        self.source, self.field, self.problem, self.mend = str(source), field, problem, mend

    def __str__(self) -> str:
        place = ": ".join(part for part in (self.source, self.field) if part)
        sentence = f"{place}: {self.problem}" if place else self.problem
        return f"{sentence.rstrip('.')}. {self.mend}" if self.mend else sentence


class StorageError(ZonewiseError):
    """A file could not be written. Whatever was there before is untouched."""
