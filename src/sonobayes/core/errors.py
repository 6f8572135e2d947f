"""The one error that bad input raises, and the note for input that is only doubtful."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


class Doubt(str):
    """One of a scan's notes that the user should check, and that is therefore also shown as a warning."""

    __slots__ = ()
