"""The library's sentences, as the viewer says them."""

import logging
import re

from napari.utils.notifications import show_info, show_warning

from sonobayes import InputError
from sonobayes.workflows.options import CHANNELS, GEOMETRY, SETTINGS, TIMING, worded

# The panel in which the user can give each option.
PANELS = {
    **dict.fromkeys([*GEOMETRY, "demodulation_frequency"], "Scan geometry"),
    **dict.fromkeys(CHANNELS, "Beamform channel data"),
    **dict.fromkeys(TIMING.keys() - {"frame_times"}, "Measure"),
}
WORD_JOINER = "\u2060"  # It has no width. After "<" or "&", Qt sees no markup.


def for_viewer(message: str) -> str:
    """The message with its backquoted options named as the viewer shows them, and the panel that has them."""
    panels = set()

    def name_of(option: str) -> str:
        if option in PANELS:
            panels.add(f" See SonoBayes > {PANELS[option]}.")
            return option.replace("_", " ")
        label = SETTINGS[option].label if option in SETTINGS else ""
        return f"“{label}”" if label else f"{option} (in Python)"

    return worded(message, name_of) + "".join(sorted(panels))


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
    (show_warning if is_warning else show_info)(re.sub("([<&])", rf"\1{WORD_JOINER}", for_viewer(text)))
