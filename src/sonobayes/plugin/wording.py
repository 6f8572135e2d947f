"""The library's sentences, as the viewer says them."""

import re

# Messages name an argument and then its flag: "set assume_rf (--assume-rf)".
FLAGS = re.compile(r"\(--[a-z][^)]*\)")
BARE_FLAG = re.compile(r"(?<= )--([a-z][a-z-]+)")


def without_flags(text: str) -> str:
    """The viewer has no command line, but it has a console."""
    return BARE_FLAG.sub(lambda flag: flag[1].replace("-", " "), FLAGS.sub("(in Python)", text))
