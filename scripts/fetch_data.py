"""Fetch the public scans and patients that the benchmarks and the training use, and prepare them.

Run it in an environment that has SonoBayes, and then set SONOBAYES_DATA to the folder. A file that is there is kept,
so it can be run again after a failure. What a server refuses can be put into FOLDER/downloads by hand, under the name
that the error gives. Each set has its own licence: see docs/benchmarks.md.
"""

import argparse
import hashlib
import json
import shutil
import sys
import urllib.request
from functools import partial
from pathlib import Path

import numpy as np
from public_data import Prepared, Recipe, patients, scans

from sonobayes.io.writing import writing

RECIPES = scans.RECIPES | patients.RECIPES
# Of the files behind the manual's tables: each one's `digest`, and the shape of its samples.
KNOWN = json.loads((Path(__file__).parent / "public_data" / "known.json").read_text())
TIMEOUT_SECONDS = 60


def download(address: str, folder: Path, mirror: str) -> Path:
    """``address`` is a host and a path. It is fetched once, and only a whole file gets its name."""
    if not (file := folder / address).exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        url = f"{mirror.rstrip('/')}/{address}" if mirror else f"https://{address}"
        request = urllib.request.Request(url, headers={"User-Agent": "sonobayes"})
        print(f"  {url}", file=sys.stderr)
        try:
            with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as reply, writing(file) as scratch:
                with scratch.open("wb") as stream:
                    shutil.copyfileobj(reply, stream)
                if reply.length:  # What was promised, and has not come.
                    raise ConnectionError("it was cut short")
        except Exception as error:
            raise OSError(f"{url} could not be fetched ({error}). It belongs in {file}.") from error
    return file


def samples(prepared: dict) -> np.ndarray:
    return prepared["rf" if "rf" in prepared else "grey"]


def digest(prepared: Prepared) -> str:
    """Of a file's bytes, or of the values of its samples."""
    content = (
        prepared.read_bytes() if isinstance(prepared, Path) else samples(prepared).astype("<f4").tobytes()
    )
    return hashlib.sha256(content).hexdigest()


def chosen(name: str, recipe: Recipe, get: partial) -> tuple[Prepared, bool]:
    """The recipe's result that is the known one, or else its first scan of that shape; and which it is."""
    known, alike = KNOWN[name], None
    for prepared in recipe(get):
        if digest(prepared) == known["sha256"]:
            return prepared, True
        if alike is None and isinstance(prepared, dict):
            alike = prepared if known.get("shape") in (None, list(samples(prepared).shape)) else None
    if alike is None:
        raise ValueError("What was fetched is not the expected data. Delete it from downloads to try again.")
    return alike, False


def fetch(name: str, folder: Path, mirror: str) -> str:
    if (file := folder / name).exists():
        return "is there already"
    prepared, is_known = chosen(
        name, RECIPES[name], partial(download, folder=folder / "downloads", mirror=mirror)
    )
    file.parent.mkdir(parents=True, exist_ok=True)
    with writing(file) as scratch:
        if isinstance(prepared, Path):
            shutil.copyfile(prepared, scratch)
        else:
            np.savez_compressed(scratch, **prepared)
    return (
        "equals the manual's"
        if is_known
        else "was prepared anew, so its figures will differ from the manual's"
    )


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="how the files' names start, such as scans/neck"
    )
    parser.add_argument(
        "--mirror", default="", metavar="URL", help="fetch URL/HOST/PATH for https://HOST/PATH"
    )
    options = parser.parse_args(arguments)
    for start in options.names:
        if not any(name.startswith(start) for name in RECIPES):
            parser.error(f"No file's name starts with {start}. There are {', '.join(RECIPES)}.")
    failures = 0
    for name in (name for name in RECIPES if name.startswith(tuple(options.names) or "")):
        try:
            print(name, fetch(name, options.folder, options.mirror), flush=True)
        except Exception as error:  # One source that has moved or changed must not cost the others.
            print(f"{name} FAILED: {type(error).__name__}: {error}", flush=True)
            failures += 1
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
