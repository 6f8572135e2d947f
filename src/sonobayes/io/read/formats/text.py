"""Tables of numbers as people and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.limits import MAX_FRAME_PIXELS, check_frames, check_loaded_bytes
from sonobayes.io.read.stored import Contents, in_memory

# A spreadsheet's error, such as #N/A or #DIV/0!, starts a row of the table and not a comment.
COMMENT = re.compile(r"\s*(%|//|#(?!N/[AV]|NV\b|[A-Z/0]+[!?]|#+[,;\t]))")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., ']\d{3})+([.,]\d+)?")
SAMPLED_LINES = 50  # Lines on which the separator is chosen.
# Typographic minus signs, the end-of-file mark of DOS, and the zeros in UTF-16 that lacks its byte order mark.
PLAIN_CHARACTERS = str.maketrans({"−": "-", "–": "-", "\ufeff": "", "\x1a": "", "\0": ""})
TABLE_PROBE_BYTES = 2**16
FEWEST_NUMBERS = 64  # The samples of the smallest image worth restoring.
MEMORY_PER_BYTE = 8  # Parsing holds the text and its cells at once.
# UTF-16 and UTF-32 need their byte order mark. Latin-1 takes any bytes, and spells numbers as all code pages do.
ENCODINGS = ["utf_32", "utf_16", "utf_8", "cp1252", "latin_1"]


@dataclass(frozen=True)
class Dialect:
    separator: str | None  # None stands for runs of white space.
    has_decimal_comma: bool

    def cells(self, line: str) -> list[str]:
        if self.separator is None:
            return line.replace('"', "").split()
        parts = line.split(self.separator)
        if '"' in line:
            parts = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        cells = [cell.strip() for cell in parts]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> complex | None:
        cell = cell.replace(",", ".") if self.has_decimal_comma else cell
        if "_" in cell:  # Python would read 1_2 as 12.
            return None
        try:
            return float(cell)
        except ValueError:
            is_complex = re.search(r"\d[ij]\)?$", cell)
        try:
            return complex(cell.replace("+-", "-").replace("i", "j").replace(" ", "")) if is_complex else None
        except ValueError:
            return None

    def __str__(self) -> str:
        names = {None: "spaces", "\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars"}
        return names[self.separator] + (", with decimal commas" if self.has_decimal_comma else "")


# In order of preference: "1,5;2,5" and "1,5 2,5" are two numbers each, but "1, 5" is two as well.
DIALECTS = [Dialect(mark, has_comma) for mark in (",", ";", "\t", "|", None) for has_comma in (False, True)]


def decode(content: bytes) -> str:
    """The text, without a byte order mark."""
    # A table has no language to judge by. So the detector samples one byte, and takes the first encoding that fits.
    return str(from_bytes(content, 1, 1, math.inf, cp_isolation=ENCODINGS, preemptive_behaviour=False).best())


def looks_like_text(head: bytes) -> bool:
    """Whether the start of a file is printable and has digits."""
    text = decode(head[: len(head) // 4 * 4])
    return bool(re.search("[0-9]", text)) and not re.search(r"[\x00-\x08\x0e-\x19\x7f]", text)


def has_table(path: Path) -> bool:
    """False for prose, such as the notes that lie in a folder of scans."""
    try:
        with path.open("rb") as file:
            text = decode(file.read(TABLE_PROBE_BYTES)).translate(PLAIN_CHARACTERS)
    except OSError:
        return True  # Whoever reads it will report why that fails.
    return len(re.findall(r"\d+", text)) > max(FEWEST_NUMBERS, len(re.findall(r"[^\W\d]{2,}", text)))


def read_text(path: Path) -> Contents:
    lines = without_comments(text_lines(path))
    dialect = find_dialect(list(lines.values()))
    table, notes = parse_table(lines, dialect)
    if table.shape[1] > 1 and _is_axis(table[:, 0]) and not _is_axis(table[:, 1]):
        table = table[:, 1:]
        notes.append("The first column rises evenly, so it is an index or an axis and is skipped.")
    return Contents("text", {"data": in_memory(table, notes=[f"Values are separated by {dialect}.", *notes])})


def text_lines(path: Path) -> dict[int, str]:
    """The lines that hold anything, by their number."""
    check_loaded_bytes(path.stat().st_size * MEMORY_PER_BYTE)
    text = unicodedata.normalize("NFKC", decode(path.read_bytes())).translate(PLAIN_CHARACTERS)
    return {n: line for n, line in enumerate(re.split(r"\r*\n|\r", text), 1) if line.strip(' \t,;"')}


def without_comments(lines: dict[int, str]) -> dict[int, str]:
    return {number: line for number, line in lines.items() if not COMMENT.match(line)}


def find_dialect(lines: list[str]) -> Dialect:
    """The dialect in which the lines come nearest to being all numbers."""
    sample = lines[:: max(1, len(lines) // SAMPLED_LINES)]

    def fit(dialect: Dialect) -> float:
        rows = ([cell for cell in dialect.cells(line) if cell] for line in sample)
        return sum(np.mean([dialect.number(it) is not None for it in cells]) ** 4 for cells in rows if cells)

    return max(DIALECTS, key=fit)


def parse_table(lines: dict[int, str], dialect: Dialect, *, is_image: bool = True) -> tuple[Array, list[str]]:
    """The block of numbers, without the text above it and any empty or named columns beside it.

    Above an image, a row that rises evenly only numbers the columns.
    """
    rows = {number: dialect.cells(line) for number, line in lines.items()}
    check_frames(1, (min(sum(map(len, rows.values())), MAX_FRAME_PIXELS + 1),))
    values = {number: [dialect.number(cell) for cell in cells] for number, cells in rows.items()}
    filled = {number: np.flatnonzero([it is not None for it in row]) for number, row in values.items()}
    numeric = [number for number in rows if 2 * len(filled[number]) > len(rows[number])]
    if not is_image:  # A curve may have as many columns of remarks as of numbers.
        numeric = numeric or [number for number in rows if len(filled[number])]
    if not numeric:
        raise InputError("It holds no table of numbers. Save a row on each line, as numbers without units.")
    width = Counter(len(rows[number]) for number in numeric).most_common(1)[0][0]
    start, end = min(filled[n][0] for n in numeric), max(filled[n][-1] for n in numeric) + 1
    # A line of one or two numbers above a wide table is a title, such as a date or the table's size.
    first = next(n for n in numeric if len(rows[n]) > 2 or len(rows[n]) == width)
    body = [number for number in rows if number >= first]
    # The numbers or positions of the columns may follow a blank or named corner.
    may_head = is_image and (values[first][0] is None or len(rows[first]) in (width - 1, width))
    if may_head and numeric[1:] and _is_axis(np.array(values[first], "c16")[filled[first]]):
        del body[0]
    while len(rows[body[-1]]) < width and not len(filled[body[-1]]):
        body.pop()  # A closing remark.
    for number in body:
        if len(rows[number]) != width:
            raise InputError(
                f"The table is ragged: line {number} has {len(rows[number])} values, but most lines have "
                f"{width}. Mend that line, or export the file again if it is truncated."
            )
        if None in values[number][start:end]:
            cell = rows[number][column := values[number].index(None, start)]
            cure = (
                "Save the table without thousands separators"
                if GROUPED.fullmatch(cell)
                else "Mend or remove it"
            )
            what = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
            raise InputError(f"In line {number}, column {column + 1} {what}. {cure}.")
    _refuse_thousands({number: rows[number][start:end] for number in body})
    notes = []
    if len(body) < len(rows):
        notes.append(f"The table is lines {body[0]} to {body[-1]}; the text around it is skipped.")
    if start or end < width:
        notes.append(f"The table is columns {start + 1} to {end}; the others hold no numbers.")
    return np.array([values[number][start:end] for number in body]), notes


def _refuse_thousands(rows: dict[int, list[str]]) -> None:
    """Refuse a cell such as 1.961 among whole numbers under 1000, where it more likely means 1961."""
    grouped, has_whole_numbers = None, False
    for number, cells in rows.items():
        for cell in cells:
            if re.fullmatch(r"[+-]?\d{1,3}", cell):
                has_whole_numbers = True
            elif re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
                grouped = grouped or f"In line {number}, {cell}"
            else:
                return
    if grouped and has_whole_numbers:
        raise InputError(
            f"{grouped} may have a thousands separator or a decimal mark. Save the table without thousands "
            "separators, or with the same number of decimals everywhere."
        )


def _is_axis(values: Array) -> bool:
    """Whether values rise in even steps, as indices and positions do and echoes never do."""
    with np.errstate(all="ignore"):
        steps = np.diff(values.real)
        return len(steps) >= 3 and bool(steps.min() > 0 and np.ptp(steps) <= 0.2 * steps.mean())
