"""Set everything up, and build the manual as a site in site/. A broken link is an error."""

import argparse
import sys

import environment


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--serve", action="store_true", help="show it in a browser, and rebuild on each change"
    )
    job = ["serve", "--open"] if parser.parse_args().serve else ["build", "--strict"]
    environment.prepare(gui=False, groups=["docs"])
    return environment.run(environment.program("mkdocs"), *job, cwd=environment.ROOT)


if __name__ == "__main__":
    sys.exit(main())
