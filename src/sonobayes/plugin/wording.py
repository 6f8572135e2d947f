"""The library's sentences, as the viewer says them."""

import re

from sonobayes.io.choice import GIVE_GEOMETRY

# Messages name an argument and then its flag: "set assume_rf (--assume-rf)".
FLAGS = re.compile(r"\(--[a-z][^)]*\)")
BARE_FLAG = re.compile(r"(?<= )--([a-z][a-z-]+)")
BEAMFORM_HINT = "Give their geometry in SonoBayes > Beamform channel data."


def without_flags(text: str) -> str:
    """The viewer has no command line, but it has a console."""
    text = text.replace(GIVE_GEOMETRY, BEAMFORM_HINT)
    return BARE_FLAG.sub(lambda flag: flag[1].replace("-", " "), FLAGS.sub("(in Python)", text))
