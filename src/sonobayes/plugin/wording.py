"""The library's sentences, as the viewer says them."""

import logging
import re

from napari.utils.notifications import show_info, show_warning

from sonobayes import InputError
from sonobayes.io.read.variables import GIVE_GEOMETRY

# Messages name an argument and then its flag: "set assume_rf (--assume-rf)".
FLAGS = re.compile(r"\(--[a-z][^)]*\)")
BARE_FLAG = re.compile(r"(?<= )--([a-z][a-z-]+)")
BEAMFORM_HINT = "Give their geometry in SonoBayes > Beamform channel data."
WORD_JOINER = "\u2060"  # It has no width. After "<" or "&", Qt sees no markup.


def without_flags(text: str) -> str:
    """The viewer has no command line, but it has a console."""
    text = text.replace(GIVE_GEOMETRY, BEAMFORM_HINT)
    return BARE_FLAG.sub(lambda flag: flag[1].replace("-", " "), FLAGS.sub("(in Python)", text))


def describe(error: Exception) -> str:
    """An error in one line. The traceback of an unforeseen one goes to the log, for a bug report."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    logging.getLogger("sonobayes").info("An action of the plugin failed.", exc_info=error)
    return f"That did not work: {error} ({type(error).__name__})"


def notify(text: str, *, is_warning: bool = True) -> None:
    """Show one of napari's notices, whose label would read a file's name as markup."""
    (show_warning if is_warning else show_info)(re.sub("([<&])", rf"\1{WORD_JOINER}", without_flags(text)))
