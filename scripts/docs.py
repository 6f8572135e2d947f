"""Set everything up, and build the manual as a site in site/. A broken link is an error."""

import sys

import environment


def main():
    environment.prepare(gui=False, groups=["docs"])
    options = ["--fail-on-warning", "--fresh-env", "--quiet"]
    status = environment.run(
        environment.program("sphinx-build"), *options, "docs", "site", cwd=environment.ROOT
    )
    if status == 0:
        print(f"The site starts at {environment.ROOT / 'site' / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
