"""The fields of a scan that the viewer can change, and the Python code that sets them."""

from dataclasses import fields, replace
from typing import Any

from sonobayes.core.scan import Scan

GEOMETRY = ("spacing_mm", "origin_mm", "sector", "first_depth_mm", "demodulation_frequency")


def fields_of(scan: Scan) -> dict[str, Any]:
    """The keyword arguments that make a plain `Scan` like this one."""
    return {each.name: getattr(scan, each.name) for each in fields(Scan)}


def geometry_of(scan: Scan) -> dict[str, Any]:
    """The keyword arguments that give another scan this one's geometry."""
    return {name: getattr(scan, name) for name in GEOMETRY}


def with_geometry(scan: Scan, other: Scan) -> Scan:
    """``scan`` in the geometry of ``other``. It is the same object if nothing differs."""
    return scan if geometry_of(scan) == geometry_of(other) else replace(scan, **geometry_of(other))


def geometry_code(scan: Scan) -> str:
    """The keyword arguments of `geometry_of`, as Python code."""
    text = ", ".join(f"{name}={value!r}" for name, value in geometry_of(scan).items())
    return text.replace("Sector(", "sonobayes.Sector(")


def call_code(function: str, first: str, options: dict[str, Any]) -> str:
    """A call of one of the library's functions, with an expression and these keyword arguments."""
    return f"sonobayes.{function}({first}{''.join(f', {key}={value!r}' for key, value in options.items())})"
