"""Results go to standard output; remarks and errors to standard error."""

import sys
from collections.abc import Mapping

from sonobayes.workflows.options import flag_of, worded

DONE, UNUSABLE, INTERRUPTED = 0, 2, 130  # Exit statuses: success, bad input, and Ctrl-C.


def tell(message: str) -> None:
    """Print a remark or an error, with backquoted option names turned into flags."""
    print(worded(message, flag_of), file=sys.stderr, flush=True)


def show(message: str) -> None:
    """Print a result."""
    print(message, flush=True)


def show_facts(facts: Mapping[str, object]) -> None:
    """Print names and values in two columns."""
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        show(f"  {name:<{width}}  {f'{value:.4g}' if isinstance(value, float) else value}")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
