"""The geometry of channel data as people type it, in mm and degrees, on the command line and in the viewer."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sonobayes.core.errors import InputError

# What one typed unit is in SI units, for each field of `ChannelGeometry` that can be typed.
TYPED_UNITS = {
    **dict.fromkeys(("pitch", "radius", "focus", "origins", "depths"), 1e-3),
    "angles": math.pi / 180,
    **dict.fromkeys(("start_time", "sound_speed", "f_number"), 1.0),
    **dict.fromkeys(("sampling_frequency", "center_frequency", "demodulation_frequency"), 1.0),
}
MOST_VALUES = 100_000


def typed_geometry(
    typed: Mapping[str, str | float | None], units: Mapping[str, float] | None = None
) -> dict[str, Any]:
    """The fields that are filled in, in SI units. Each is a number, a list, or ``FIRST:LAST:COUNT``.

    ``units`` are those that differ from `TYPED_UNITS`.
    """
    geometry, units = {}, TYPED_UNITS | dict(units or {})
    for name, text in typed.items():
        if text is not None and str(text).strip():
            values = [value * units[name] for value in typed_numbers(str(text), name)]
            geometry[name] = values[0] if len(values) == 1 else values
    return geometry


def typed_numbers(text: str, name: str) -> list[float]:
    """A number, a list, or ``FIRST:LAST:COUNT``."""
    try:
        if ":" not in text:
            return [float(word) for word in re.split(r"[,\s]+", text.replace("−", "-").strip("[]() "))]
        first, last, count = text.split(":")
        if 0 < int(count) <= MOST_VALUES:
            return list(map(float, np.linspace(float(first), float(last), int(count))))
    except ValueError:
        pass
    raise InputError(
        f"The {name.replace('_', ' ')} must be a number, a list such as -8,0,8, or FIRST:LAST:COUNT, not {text!r}."
    )
