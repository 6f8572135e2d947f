"""The YAML beside a Clarius ``.raw`` file: its settings, and the gain curve of each frame."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import yaml

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.scan import sample_step_mm
from sonobayes.io.limits import MAX_NESTING
from sonobayes.io.read.placement import at_positions
from sonobayes.io.read.stored import StoredArray
from sonobayes.io.read.vocabulary import HERTZ, size_of

QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)")
# Scanners write two things that are not YAML: points of a curve side by side, and entries of a list with no dash.
POINTS = re.compile(r"(?<=[ \t])(?:\{[^{}:\n]*\}[ \t]*){2,}")
STAMP = re.compile(r"^timestamp:[ \t]*(\d+)", re.MULTILINE)
LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # Either builds only lists, mappings and text.


def parse_yaml(text: str, name: str) -> dict[str, Any]:
    text = STAMP.sub(r"timestamp \1:", re.sub(r"\r\n?", "\n", text))
    text = POINTS.sub(lambda points: f"[{points[0].replace('}', '},')}]", text)
    try:
        depth = 0
        for event in yaml.parse(text, LOADER):  # Loading recurses, and an alias can stand for any amount.
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_NESTING:
                raise InputError(f"{name} is nested over {MAX_NESTING} deep. Export the capture again.")
        fields = yaml.load(text, LOADER)
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{name} is not YAML ({cause}). Mend it, or export the capture again.") from error
    return fields if isinstance(fields, dict) else {}


def gain_curves(fields: dict[str, Any]) -> dict[int, Array]:
    """The curves of a ``.tgc`` file by their timestamps. One without points says nothing."""
    curves = {int(key[10:]): _curve(points) for key, points in fields.items() if key.startswith("timestamp ")}
    return {stamp: curve for stamp, curve in curves.items() if len(curve)}


@dataclass(frozen=True)
class ClariusSettings:
    fields: dict[str, Any]

    @cached_property
    def lines(self) -> Array:
        """The receiving element of each line, and the angle in radians by which it is steered."""
        listed = self.fields.get("lines")
        found = [
            (element, math.radians(_quantity(line.get("angle"))[0] or 0))
            for line in (listed if isinstance(listed, list) else [])
            if isinstance(line, dict) and (element := _quantity(line.get("rx element"))[0]) is not None
        ]
        return np.reshape(found, (-1, 2))

    def facts(self) -> dict[str, float | None]:
        return {
            "sampling_rate": self._frequency("sampling rate"),
            "transmit_frequency": self._frequency("transmit frequency"),
            "sound_speed": self._field("(?:vsound|speed of sound).*")[0],
        }

    def check_size(self, lines: int, samples: int) -> None:
        for key, count in (("number of lines", lines), ("samples per line", samples)):
            if (told := self._field(key)[0]) not in (None, count):
                raise InputError(
                    f"Its .yml gives {told:g} as the {key}, but it has {count}. Use the pair of one capture."
                )

    def refusal(self) -> str | None:
        """Why the lines are not one image."""
        if len(self.lines) < 2:
            return None
        repeats = len(self.lines) / len(np.unique(self.lines, axis=0))
        if repeats > 1.5:
            return (
                f"It is a Doppler ensemble, in which each line is fired {repeats:.0f} times, and no image. Capture "
                "with colour and power Doppler off."
            )
        steps = np.diff(self.lines, axis=0)
        if ((steps.min(axis=0) < 0) & (steps.max(axis=0) > 0)).any():
            return "Its lines sweep the scene more than once, and are not one image. Capture with compounding off."
        return None

    def timed(self, frames: StoredArray, stamps: list[int]) -> StoredArray:
        """``frames`` with their times: by their own stamps in ns, or else by the frame rate."""
        times = np.array([stamp - stamps[0] for stamp in stamps], float) / 1e9
        if not times.any() and (rate := self._field("frame rate")[0]):
            times = np.arange(len(stamps)) / rate
        return replace(frames, frame_times_s=tuple(times)) if times.any() else frames

    def gained(self, frames: StoredArray, stamps: list[int], curves: dict[int, Array]) -> StoredArray:
        """``(frame, line, depth)`` with the curve that was logged nearest to each frame, or else the nominal one."""
        nominal = _curve(self.fields.get("tgc"))
        unknown = replace(frames, facts=frames.facts | {"unknown": ("gain_db",)})
        if not curves and str(self.fields.get("auto gain")).lower() == "true":
            return unknown.noting(
                "The scanner chose its own gain, and no .tgc file tells it, so it is unknown."
            )
        if not (curves or len(nominal)):
            return frames
        if (down := self._depth_step_mm) is None:
            return unknown.noting("Its gain curve (tgc) is not used, since no sampling rate places it.")
        logged = np.array(list(curves), float)
        chosen = [list(curves.values())[abs(logged - stamp).argmin()] for stamp in stamps if curves]
        depths = down * (self._delay + np.arange(frames.shape[2]))
        gains = np.array([np.interp(depths, *curve.T) for curve in chosen or [nominal]])
        source = "logged in its .tgc file" if curves else "in its .yml"
        return replace(frames, gain_db=gains[0] if (gains == gains[0]).all() else gains).noting(
            f"The gain is that {source}, {gains.min():.3g} to {gains.max():.3g} dB."
        )

    def placed(self, frames: StoredArray) -> StoredArray:
        """``(frame, line, depth)`` with its spacing or its fan."""
        down, pitch = self._depth_step_mm, self._millimetres("pitch", "um")
        if frames.dtype.kind == "c":  # The scanner's IQ is at baseband.
            frames = replace(frames, facts={"demodulation_frequency": self._frequency("transmit frequency")})
        cure = "For sizes in mm, give the spacing (--spacing), or the fan of a curved probe (--sector)."
        if not down:
            return frames.noting(Doubt(f"Its .yml lacks the sampling rate. {cure}"))
        if not pitch or len(self.lines) != frames.shape[1] or len(self.lines) < 2:
            frames = replace(frames, spacing_mm=(math.nan, math.nan, down), origin_mm=(down * self._delay, 0))
            return frames.noting(
                Doubt(f"Its .yml lacks some lines. {cure}") if pitch else f"Its .yml tells no pitch. {cure}"
            )
        middle = ((self._field("elements")[0] or 2 * self.lines[:, 0].mean() + 1) - 1) / 2
        radius, lens = self._millimetres("radius", "mm"), self._millimetres("lens thickness", "mm")
        along = (self.lines[:, 0] - middle) * pitch
        angles = self.lines[:, 1] + (along / radius if radius else 0)
        if re.match(r"v?1\b", str(self._section("probe").get("version"))):
            frames = frames.noting(
                "This scanner numbers its elements from the right, so its app shows the mirror image."
            )
        # Each line leaves its element. Points are depth + 1j * lateral.
        elements = radius * (np.exp(1j * along / radius) - 1) if radius else 1j * along
        depths = down * (self._delay + np.arange(frames.shape[2]))
        points = elements - lens + depths[:, None] * np.exp(1j * angles)
        return at_positions(frames, (2, 1), points.real, points.imag)

    @property
    def _delay(self) -> float:
        return self._field("delay samples")[0] or 0

    @property
    def _depth_step_mm(self) -> float | None:
        rate = self._frequency("sampling rate")
        return sample_step_mm(rate, self.facts()["sound_speed"]) if rate else None

    def _section(self, name: str) -> dict[str, Any]:
        return section if isinstance(section := self.fields.get(name), dict) else {}

    def _field(self, key: str) -> tuple[float | None, str]:
        """A number and its unit, from the top or from a section."""
        entries = (pair for part in (self.fields, *map(self._section, self.fields)) for pair in part.items())
        return _quantity(next((text for name, text in entries if re.fullmatch(key, name)), None))

    def _frequency(self, key: str) -> float | None:
        value, unit = self._field(key)
        return value and value * HERTZ.get(unit.lower(), 1e6)

    def _millimetres(self, key: str, usual_unit: str) -> float:
        value, unit = self._field(key)
        return float(np.nan_to_num((value or 0) * size_of(unit or usual_unit)))


def _quantity(text: Any) -> tuple[float | None, str]:
    match = QUANTITY.match(text) if isinstance(text, str) else None
    return (float(match[1]), match[2]) if match else (None, "")


def _curve(points: Any) -> Array:
    """Rising depths in mm, each beside its gain in dB. A point is written ``{ 7.00mm, 15.70dB }``."""
    found = []
    for point in points if isinstance(points, list) else [points]:
        words = [*point, *point.values()] if isinstance(point, dict) else []
        by_unit = {unit.lower(): value for value, unit in map(_quantity, words)}
        if "mm" in by_unit and "db" in by_unit:
            found.append((by_unit["mm"], by_unit["db"]))
    return np.array(sorted(found), float).reshape(-1, 2)
