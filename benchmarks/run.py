"""Remake the manual's tables.

A page marks a table with `<!--table:NAME-->` and `<!--end-->`. NAME is a function in this folder, such as
`phantoms.scenes`, that takes a `common.Bench` and returns Markdown. Give the names or the modules that you want; the
default is all. A table that lacks its outside data is left as it is.
"""

import argparse
import multiprocessing
import os
import pkgutil
import re
import sys
import tempfile
import traceback
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

from common import REPORTING_SEED, Bench, hardware, table
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits
from tools.data import ROOT, MissingError

MARKED = re.compile(r"<!--table:([\w.]+)-->\n.*?<!--end-->", re.DOTALL)
HARDWARE = re.compile("<!--hardware-->.*?<!--end-->")


@dataclass(frozen=True)
class Outcome:
    """A table's Markdown, or else why there is none."""

    name: str
    cpu_seconds: float
    text: str = ""
    missing: str = ""
    error: str = ""


def pages_of_tables(root: Path) -> dict[str, Path]:
    pages = [*sorted(root.glob("docs/*.md")), root / "README.md"]
    return {name: page for page in pages for name in MARKED.findall(page.read_text(encoding="utf-8"))}


def is_within(name: str, wanted: str) -> bool:
    return f"{name}.".startswith(f"{wanted}.")


def write(page: Path, name: str, text: str) -> None:
    """Put a table between its marks, and this machine between the page's marks for hardware."""
    marked = f"<!--table:{name}-->\n\n{text}\n\n<!--end-->"
    content = MARKED.sub(lambda old: marked if old[1] == name else old[0], page.read_text(encoding="utf-8"))
    page.write_text(
        HARDWARE.sub(lambda _: f"<!--hardware-->{hardware()}<!--end-->", content),
        encoding="utf-8",
        newline="\n",
    )


def made(name: str, bench: Bench) -> Outcome:
    """One table that fails does not cost the others."""
    start = sum(os.times()[:4])  # Its child processes count too.
    try:
        found = {"text": pkgutil.resolve_name(name)(bench)}
    except MissingError as error:
        found = {"missing": str(error)}
    except Exception:
        found = {"error": traceback.format_exc()}
    return Outcome(name, sum(os.times()[:4]) - start, **found)


def made_on_one_core(name: str, bench: Bench) -> Outcome:
    with threadpool_limits(1):
        return made(name, bench)


def outcomes(names: Iterable[str], bench: Bench, jobs: int) -> Iterator[Outcome]:
    """A table to each core, and then, one by one, those that read the wall clock."""
    timed = [name for name in names if hasattr(pkgutil.resolve_name(name), "runs_alone")]
    others = [name for name in names if name not in timed]
    if min(jobs, len(others)) > 1:
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
        try:
            tasks = [pool.submit(made_on_one_core, name, bench) for name in others]
            yield from (task.result() for task in as_completed(tasks))
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield from (made_on_one_core(name, bench) for name in others)
    yield from (made(name, bench) for name in timed)


def command_line() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME")
    add("--list", action="store_true", help="name the tables and their pages")
    add("--jobs", type=int, default=CPU_COUNT, help="how many tables are made at once")
    add("--figures", type=Path, metavar="FOLDER", help="also draw the paper's figures and the real scans")
    add = parser.add_argument_group("With any of these, the tables are only printed").add_argument
    add("--print", action="store_true", help="leave the manual as it is")
    add("--quick", action="store_true", help="one case of each table, to see that all runs")
    add("--seed", type=int, default=REPORTING_SEED, help="the first seed; tune on others than the default")
    add("--paper-recipe", action="store_true", help="the paper's 6,000 sweeps of HMC, which take hours")
    add(
        "--cache", type=Path, metavar="FOLDER", help="keep restorations between runs; empty it after a change"
    )
    return parser


def main(arguments: list[str] | None = None, root: Path = ROOT) -> int:
    parser, pages = command_line(), pages_of_tables(root)
    options = parser.parse_args(arguments)
    for wanted in options.names:
        if not any(is_within(name, wanted) for name in pages):
            parser.error(f"There is no table {wanted}. Choose among {', '.join(pages)}.")
    names = [name for name in pages if not options.names or any(is_within(name, x) for x in options.names)]
    if options.list:
        print(table(["Table", "Page"], [(name, pages[name].relative_to(root)) for name in names]))
        return 0
    is_trial = options.print or options.quick or options.paper_recipe or options.cache
    writes, done = not is_trial and options.seed == REPORTING_SEED, []
    with tempfile.TemporaryDirectory(prefix="sonobayes-benchmarks-") as scratch:
        (cache := options.cache or Path(scratch)).mkdir(parents=True, exist_ok=True)
        bench = Bench(cache, options.quick, options.seed, options.figures, options.paper_recipe)
        for outcome in outcomes(names, bench, options.jobs):
            print(f"## {outcome.name}\n\n{outcome.text or outcome.missing or outcome.error}\n", flush=True)
            if outcome.text and writes:
                write(pages[outcome.name], outcome.name, outcome.text)
            done.append(outcome)
    success = "written" if writes else "printed"
    rows = [
        (
            each.name,
            round(each.cpu_seconds),
            "FAILED" if each.error else "skipped" if each.missing else success,
        )
        for each in done
    ]
    print(hardware(), table(["Table", "CPU seconds", "Outcome"], rows), sep="\n\n")
    return int(any(each.error for each in done))


if __name__ == "__main__":
    sys.exit(main())
