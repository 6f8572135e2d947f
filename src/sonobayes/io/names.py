"""What the name of a variable says about it."""

import re
from itertools import takewhile


def name_words(name: str) -> set[str]:
    """The words in the last part of a name, in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.split(".")[-1])}


def plain_name(name: str) -> str:
    """In lower case, without separators."""
    return re.sub(r"[_\s-]", "", re.sub("[µμ]", "u", name).lower())


def kinship(one: str, other: str) -> int:
    """How many enclosing structs or groups two variables share."""
    pairs = zip(one.split("."), other.split("."), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
