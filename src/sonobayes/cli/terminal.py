"""Results go to standard output; remarks and errors to standard error."""

import sys
from collections.abc import Mapping

from sonobayes.workflows.options import flag_of, worded

DONE, UNUSABLE, INTERRUPTED = 0, 2, 130


def tell(message: str) -> None:
    """A remark or an error."""
    print(worded(message, flag_of), file=sys.stderr, flush=True)


def show(message: str) -> None:
    """A result."""
    print(message, flush=True)


def show_facts(facts: Mapping[str, object]) -> None:
    """Names and values in two columns."""
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        show(f"  {name:<{width}}  {f'{value:.4g}' if isinstance(value, float) else value}")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
