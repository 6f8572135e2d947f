"""Units of length and time, as headers and the names of variables spell them."""

import math

from sonobayes.core.errors import Doubt

MILLIMETRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 10.0),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1.0),
    **dict.fromkeys(("um", "micron", "micrometer", "micrometre"), 1e-3),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-6),
}
SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("min", "minute"), 60.0),
}
MICRO_SIGNS = ("µ", "μ", "\\u00b5", "\\u03bc")  # ImageJ writes escapes.


def millimetres_in(unit: str) -> float:
    """The length of a unit, or NaN if it is not known as one."""
    return _size(unit, MILLIMETRES)


def seconds_in(unit: str) -> float:
    """The duration of a unit, or NaN if it is not known as one."""
    return _size(unit, SECONDS)


def _size(unit: str, sizes: dict[str, float]) -> float:
    name = unit.strip('" ').lower()
    for sign in MICRO_SIGNS:
        name = name.replace(sign, "u")
    return sizes.get(name.removesuffix("s") if len(name) > 3 else name, math.nan)


def unknown_unit_notes(units: list[str]) -> tuple[str, ...]:
    """A note, if one of these units of length is not known."""
    unknown = [unit for unit in units if math.isnan(millimetres_in(unit))]
    return (
        (Doubt(f"The spacing is in {unknown[0]!r}, which is no known length, so it is not used."),)
        if unknown
        else ()
    )
