"""The command line: it parses, calls and prints. Nothing heavy is imported until a command runs."""

import sys
from collections.abc import Sequence
from typing import Annotated

from typer import Exit, Option

from sonobayes import __version__
from sonobayes.cli import commands, result_commands  # noqa: F401 (importing adds them)
from sonobayes.cli.declaring import app
from sonobayes.cli.terminal import INTERRUPTED, UNUSABLE, show, tell
from sonobayes.core.errors import InputError
from sonobayes.core.running.free_memory import MEBIBYTE, process_limits

__all__ = ["app", "main"]

# The memory that loading the libraries takes, beyond `process_limits`' own reserve.
LIBRARIES_BYTES = 500 * MEBIBYTE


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


@app.callback(invoke_without_command=True)
def _before_any(version: Annotated[bool, Option("--version", help="Print the version.")] = False) -> None:
    if version:
        show(f"sonobayes {__version__}")
        raise Exit
    # With too little address space, the libraries abort or hang silently as they load.
    for left, bound in process_limits():
        if left < LIBRARIES_BYTES:
            lacking = (LIBRARIES_BYTES - left) // MEBIBYTE + 1
            raise InputError(
                f"There is too little memory to start{bound}. Raise that by at least {lacking} MiB."
            )
