"""The one error that bad input raises, and the notes on how input was taken."""

from typing import Self


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure.

    ``option`` is the argument that would cure it, such as ``"variable"``, if there is one.
    """

    def __init__(self, message: str = "", option: str | None = None) -> None:
        super().__init__(message)
        self.option = option


class Note(str):
    """One of a scan's notes, with a ``kind`` by which a program can know it, such as ``"beamformed"``."""

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


class Doubt(Note):
    """A note that asks the user to do something, and that is therefore also shown as a warning."""


def kind_of(note: str) -> str:
    """The ``kind`` of a `Note`, or empty text for a plain string."""
    return note.kind if isinstance(note, Note) else ""
