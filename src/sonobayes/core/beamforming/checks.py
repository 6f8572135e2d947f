"""Checks of the numbers that describe an acquisition."""

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError


def numbers(values: ArrayLike, name: str) -> Array:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, not {values!r}.") from error


def within(value: ArrayLike | None, name: str, low: float, high: float, example: str) -> float:
    """One number in a range that is wide enough for any scanner, but catches a wrong unit."""
    if value is None:
        raise InputError(f"Beamforming needs `{name}`, {example}.", name)
    number = numbers(value, name)
    if number.size != 1 or not low <= number.item() <= high:
        raise InputError(f"{name} must be one number from {low:g} to {high:g}, {example}, not {value}.")
    return float(number.item())


def per_wave(values: ArrayLike, name: str, count: int, largest: float, unit: str) -> Array:
    """A value for each wave, of which one may stand for all."""
    given = numbers(values, name).ravel()
    if len(given) not in (1, count):
        raise InputError(f"There are {count} waves, but {len(given)} values of {name}. Give one for each.")
    if not (abs(given) <= largest).all():
        raise InputError(f"{name} is in {unit}, and cannot be {given[~(abs(given) <= largest)][0]:g}.")
    return np.broadcast_to(given, count)
