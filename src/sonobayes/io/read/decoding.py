"""Turns a file's bytes into text."""

import math

from charset_normalizer import from_bytes

# In order of preference: the library's own goes by language, which a table of numbers lacks. UTF-16 and UTF-32 need
# their byte order mark. Latin-1 takes any bytes, and numbers are spelled alike in every legacy code page.
ENCODINGS = ["utf_32", "utf_16", "utf_8", "cp1252", "latin_1"]


def decode(content: bytes) -> str:
    """The text, without a byte order mark."""
    readings = from_bytes(content, cp_isolation=ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    return next(str(text) for name in ENCODINGS for text in readings if name in text.could_be_from_charset)
