"""The scans in a folder, and names for their results."""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from pathlib import Path

from sonobayes.core.errors import InputError
from sonobayes.io.read.formats import RAW_SUFFIXES, SCAN_SUFFIXES, clarius
from sonobayes.io.read.formats.text import has_table
from sonobayes.io.store.result_folder import files_in

OWN_COLUMNS, HEADING_BYTES = re.compile(rb"\b(area_mm2|volume_mm3)\b"), 4096


def scans_in(
    folder: Path, *, is_raw: bool = False, others: Container[Path] = (), tell: Callable[[str], object] = str
) -> list[Path]:
    """The scans directly inside a folder, in order, without the resolved paths among ``others``."""
    suffixes, scans = RAW_SUFFIXES if is_raw else SCAN_SUFFIXES, []
    for file in files_in(folder):
        if file.resolve() in others or not (file.suffix.lower() in suffixes or clarius.is_clarius_scan(file)):
            continue
        if file.suffix.lower() == ".txt" and not has_table(file):
            tell(f"{file} holds no table of numbers, and is passed over.")
        elif _is_own_table(file):
            tell(f"{file} is a table of measurements, and is passed over.")
        else:
            scans.append(file)
    if not scans:
        raise InputError(f"{folder} holds no file ending in {', '.join(suffixes)}. Name the files.")
    return scans


def distinct_names(files: list[Path], taken: Iterable[str] = ()) -> dict[Path, str]:
    """Each file's stem or, where stems clash, a longer name. Some file systems ignore case."""
    taken = [name.lower() for name in taken]

    def spellings(number: int, file: Path) -> tuple[str, ...]:
        with_format = f"{file.stem}_{file.suffix[1:]}"
        return file.stem, with_format, f"{file.absolute().parent.name}_{file.stem}", f"{with_format}_{number}"

    choices = {file: spellings(number, file) for number, file in enumerate(files, len(taken) + 1)}
    counts = Counter([*taken, *(name.lower() for names in choices.values() for name in names)])
    return {
        file: next((n for n in names if counts[n.lower()] == 1), names[-1]) for file, names in choices.items()
    }


def _is_own_table(file: Path) -> bool:
    """Whether its heading shows a table of our measurements, which users save among their scans."""
    with suppress(OSError):  # Whoever reads it will report why that fails.
        if file.suffix.lower() in (".csv", ".tsv"):
            with file.open("rb") as stream:
                return bool(OWN_COLUMNS.search(stream.readline(HEADING_BYTES)))
    return False
