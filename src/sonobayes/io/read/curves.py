"""Gain curves and frame times: a column of numbers, with or without depths or frame numbers beside it."""

import re
from pathlib import Path

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.formats.numpy import read_npy
from sonobayes.io.read.formats.text import Dialect, find_dialect, parse_table, text_lines, without_comments
from sonobayes.io.read.vocabulary import MILLIMETRES, SECONDS

# A line that starts with a number, and is no sentence such as "5 MHz probe".
DATA_LINE = re.compile(r"""[\s,;"|]*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?([\s,;"|]|$)(?![^\W\d]+ \w)""")
MISSING = re.compile(r"\W*(n/?a|nan|#[a-z/0]+[!?])\W*", re.IGNORECASE)
WITH_UNIT = re.compile(r"[+-]?[\d.,]+ ?[^\W\d]{1,4}")
ONE_COMMA = re.compile(r"\s*([+-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?\s*")
# A word that follows no number: "depth (cm)" has a unit, and "probe of 4 cm" has none.
FREE_WORD = re.compile(r"(?<![\d\w])(?<!\d )[^\W\d]+")
GAIN_WORDS = frozenset({"gain", "tgc", "db"})
TIME_WORDS = frozenset({"time", "times", "t", *SECONDS})
INDEX_WORDS = frozenset({"index", "row", "sample", "no", "nr"})


def read_gain(path: FilePath) -> tuple[Array | None, Array]:
    """The depths in mm, if the file has them, and the gains in dB."""
    with reading(path) as file:
        places, gains, heading = _read_curve(file, GAIN_WORDS)
        unit, words = _unit(heading, MILLIMETRES), _words(heading)
        if places is None and "depth" in words and not words & GAIN_WORDS:
            raise InputError("It has depths, but no gains beside them.")
        if places is None:
            return None, gains
        if unit or "depth" in words or not (words & INDEX_WORDS or _is_index(places)):
            return places * (unit or 1), gains
        if _is_index(places) and (words & INDEX_WORDS or heading.startswith((",", ";", "\t"))):
            return None, gains
        raise InputError('Its first column must number every row, or be depths. Head it "row" or "depth_mm".')


def read_times(path: FilePath) -> Array:
    """The frames' times in seconds. A column of frame numbers may stand before them."""
    with reading(path) as file:
        frames, times, heading = _read_curve(file, TIME_WORDS)
        if frames is not None and not _is_index(frames):
            raise InputError("Its first column does not number the frames. Keep just the times.")
        words = _words(heading)
        if frames is None and words & {"frame", *INDEX_WORDS} and not words & TIME_WORDS and _is_index(times):
            raise InputError("It numbers the frames, but has no times beside them.")
        return times * (_unit(heading, SECONDS) or 1)


def _read_curve(file: Path, value_words: frozenset[str]) -> tuple[Array | None, Array, str]:
    """The depths or indices, the values, and the heading. The values are last, unless the heading says otherwise."""
    names: list[str] = []
    if file.suffix.lower() == ".npy":
        table, heading = np.atleast_2d(next(iter(read_npy(file).arrays.values())).read()), ""
    else:
        table, names, heading = _read_table(file)
    if table.ndim == 2 and (len(table) == 1 or len(table) == 2 < table.shape[1]):
        table = table.T
    if table.ndim == 2 and table.shape[1] == 3 and _is_index(table[:, 0]):
        table = table[:, 1:]
    if table.ndim != 2 or table.shape[1] > 2 or np.iscomplexobj(table):
        raise InputError(f"It holds {describe_shape(table.shape)} values. Give one or two real columns.")
    if not np.isfinite(table).all():
        raise InputError("It holds NaN or infinity. Give a number for each entry.")
    columns = table.T.astype(float)
    if [bool(_words(name) & value_words) for name in names[-2:]] == [True, False]:
        columns = columns[::-1]
    return columns[0] if len(columns) == 2 else None, columns[-1], heading


def _read_table(file: Path) -> tuple[Array, list[str], str]:
    """The numbers, the names above their columns, and all that heads them."""
    lines = text_lines(file)
    data = [number for number, line in lines.items() if DATA_LINE.match(line)]
    above = [number for number in lines if not data or number < data[0]]
    heading = " ".join(lines[number] for number in (above[-1:] if data else above))
    rows = without_comments(lines)
    dialect = _comma_dialect([rows[number] for number in data], heading) or find_dialect(list(rows.values()))
    table, _ = parse_table(rows, dialect, is_image=False)
    # `parse_table` has skipped a column such as "5 mm" as text, which would lose it silently.
    if with_unit := next(filter(WITH_UNIT.fullmatch, dialect.cells(rows[max(rows)])), None):
        raise InputError(f"In line {max(rows)}, {with_unit!r} has a unit. Put that in the heading.")
    names = dialect.cells(heading.lstrip("#%/ ")) if data else []
    if dialect.separator and len(names) > table.shape[1]:  # Some columns hold remarks, or nothing.
        cells = zip(names, dialect.cells(rows[data[0]]), strict=False)
        names = [name for name, cell in cells if dialect.number(cell) is not None]
        heading = ",".join(names)
    # In so narrow a table, a first row with one bad cell would pass for a heading.
    top = dialect.cells(rows.get(above[-1], "")) if data and above else []
    is_row = any(MISSING.fullmatch(cell) or dialect.number(cell) is not None for cell in top)
    if is_row and len(top) == table.shape[1]:
        raise InputError(f"Line {above[-1]} is neither a heading nor a row of numbers. Mend or remove it.")
    if data and len(table) < len(data):
        raise InputError(f"Line {data[0]} or {data[-1]} lacks a number. Mend or remove it.")
    return table, names, heading


def _comma_dialect(lines: list[str], heading: str) -> Dialect | None:
    """Decide whether lines such as 8,25 are one number or two. ``None`` for lines of any other form."""
    matches = [match for line in lines if (match := ONE_COMMA.fullmatch(line))]
    if len(lines) < 2 or len(matches) < len(lines) or not any(match[2] for match in matches):
        return None
    decimals, columns = Dialect(";", True), Dialect(",", False)
    fractions = [match[2] or "" for match in matches]
    if not all(re.fullmatch(r"0|[1-9]\d*", tail) for tail in fractions):
        return decimals
    steps, rises = np.diff([int(match[1]) for match in matches]), np.diff(list(map(int, fractions)))
    if steps.min() <= 0:
        return decimals
    # A program writes a zero at the end of a fraction only to give all the same length.
    if len(set(map(len, fractions))) > 1 and any(tail.endswith("0") and tail != "0" for tail in fractions):
        return columns
    if len(columns.cells(heading)) == 2 and not re.search(r"\d|, ", heading):
        return columns
    if np.ptp(steps) > 0 and rises.min() < 0:  # As columns, neither places nor values would be in order.
        return decimals
    raise InputError(
        f"{lines[-1].strip()} may be a number with a decimal comma, or two numbers. Write decimal points, or "
        "separate the columns with semicolons."
    )


def _is_index(values: Array) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _words(heading: str) -> set[str]:
    return set(FREE_WORD.findall(re.sub("[µμ]", "u", heading.lower().replace("_", " "))))


def _unit(heading: str, sizes: dict[str, float]) -> float | None:
    words = {word.removesuffix("s") if len(word) > 3 else word for word in _words(heading)}
    if len(found := {sizes[word] for word in words & sizes.keys()}) > 1:
        raise InputError(f"Its heading {heading.strip()[:60]!r} names several units. Keep one.")
    return found.pop() if found else None
