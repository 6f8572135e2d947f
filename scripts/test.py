"""Set everything up, and run the tests on a virtual display. Arguments are passed on to pytest."""

import sys

import display
import environment

# A file stays with one worker, so that its fixtures are made once.
PARALLEL = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]


def main():
    if not display.provide_packages(virtual=True):
        return 1
    environment.prepare(gui=True, groups=["dev"])
    pytest = [environment.program("python"), "-m", "pytest", *PARALLEL, *sys.argv[1:]]
    return display.run_on_virtual_display(*pytest, cwd=environment.ROOT)


if __name__ == "__main__":
    sys.exit(main())
