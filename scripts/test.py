"""Set everything up, and run the tests on a virtual display. Arguments are passed on to pytest."""

import os
import sys

import display
import environment

# A file stays with one worker, so that its fixtures are made once.
PARALLEL = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
VARIABLES = {
    # The workers fill the cores, so more threads would only spin against each other.
    "OPENBLAS_NUM_THREADS": "1",
    # glibc keeps the memory of freed arrays for the next ones, so that their pages are not faulted in anew.
    "GLIBC_TUNABLES": f"glibc.malloc.mmap_threshold={2**25}:glibc.malloc.trim_threshold={2**28}",
}


def main():
    if not display.provide_packages(virtual=True):
        return 1
    environment.prepare(gui=True, groups=["dev"])
    os.environ.update(VARIABLES)
    pytest = [environment.program("python"), "-m", "pytest", *PARALLEL, *sys.argv[1:]]
    return display.run_on_virtual_display(*pytest, cwd=environment.ROOT)


if __name__ == "__main__":
    sys.exit(main())
