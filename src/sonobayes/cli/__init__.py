"""The command line: it parses, calls and prints. Nothing heavy is imported until a command runs."""

import sys
from collections.abc import Sequence

from sonobayes.cli.commands import app
from sonobayes.cli.terminal import INTERRUPTED, UNUSABLE, tell
from sonobayes.core.errors import InputError

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # A legacy code page must not fail on a × or an accent.
    try:
        app(arguments, prog_name="sonobayes")
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(UNUSABLE)
    except MemoryError:
        tell("Error: Memory ran out. Crop the scan, use fewer chains, or give the command more memory.")
        sys.exit(UNUSABLE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
