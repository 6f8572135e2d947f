"""A table of measures as a CSV file."""

import re

import pandas as pd

from sonobayes.io.failures import FilePath
from sonobayes.io.store.keeping import replacing
from sonobayes.io.writing import checked_suffix

SEPARATORS = {".csv": ",", ".tsv": "\t"}
DIGITS = 4  # Significant digits. The rounding is well within any interval in the table.
TIME_DECIMALS = 6  # Late frames of a fast loop differ only in their last digits.
MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|nov(ember)?|"
    "dec(ember)?"
)
# What a spreadsheet would run as a formula, or turn into a number, a time, a date, a truth value or an error.
NOT_TAKEN_AS_TEXT = re.compile(
    rf"""\s*[=+@-] | [\t\r]
    | \s*[($€£]?\.?\d[\d\s.,:/%e+-]*([ap]m|[)$€£])?\s*$
    | (?=.*\d)[\d\s.,/-]*({MONTHS})[\d\s.,:/-]*([ap]m)?\s*$
    | \s*(true|false|\#n/a|\#[a-z/0]+[!?])\s*$""",
    re.IGNORECASE | re.VERBOSE,
)


def check_table_suffix(path: FilePath) -> str:
    """The separator for the file's suffix. Other suffixes are refused."""
    return SEPARATORS[checked_suffix(path, SEPARATORS, "A table")]


def save_table(table: pd.DataFrame, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a table, such as that of `measure`, for a spreadsheet. Figures get four digits; unknown ones none."""
    separator = check_table_suffix(path)
    with replacing(path, overwrite) as scratch:
        # The byte order mark lets Excel read names such as "ℓ2". File names may not be valid Unicode at all.
        scratch.write_text(table_text(table, separator), "utf-8-sig", errors="replace", newline="")


def table_text(table: pd.DataFrame, separator: str = ",") -> str:
    """The table as CSV, with rounded figures. An apostrophe guards each name that a spreadsheet would convert."""
    figures = {
        name: table[name].round(TIME_DECIMALS) if name == "time_s" else table[name].map(_rounded)
        for name in table.select_dtypes("floating")
    }
    names = {
        name: table[name].map(_as_text) for name in table if not pd.api.types.is_numeric_dtype(table[name])
    }
    # With CRLF line ends, pandas quotes a name that holds a CR or an LF.
    return str(table.assign(**figures, **names).to_csv(sep=separator, index=False, lineterminator="\r\n"))


def _rounded(value: float) -> float:
    """Round to `DIGITS` significant digits, but keep all digits before the point."""
    return float(f"{value:.{DIGITS}g}" if abs(value) < 10**DIGITS else f"{value:.0f}")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and NOT_TAKEN_AS_TEXT.match(cell) else cell
