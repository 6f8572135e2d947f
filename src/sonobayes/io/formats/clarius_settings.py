"""The ``.yml`` beside a Clarius ``.raw`` file. Older ones are not valid YAML, so fields are found by pattern."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.io.acquisition import FREQUENCY, TISSUE_SOUND_SPEED
from sonobayes.io.stored import StoredArray
from sonobayes.io.units import millimetres_in

NUMBER = r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
LINE = re.compile(rf"rx element: *{NUMBER}(?:[^{{}}]*?angle: *{NUMBER})?")
PARALLEL = 1e-6  # Radians between lines.


@dataclass(frozen=True)
class Settings:
    text: str

    @cached_property
    def lines(self) -> Array:
        """The receiving element of each line, and the angle in radians by which it is steered."""
        found = [
            (float(element), math.radians(float(angle or 0))) for element, angle in LINE.findall(self.text)
        ]
        return np.reshape(found, (-1, 2))

    def facts(self) -> dict[str, float | None]:
        return {
            "sampling_rate": self._frequency("sampling rate"),
            "transmit_frequency": self._frequency("transmit frequency"),
            "sound_speed": self._field("(?:vsound|speed of sound)[^:\n]*")[0],
        }

    def check_size(self, lines: int, samples: int) -> None:
        for key, count in (("number of lines", lines), ("samples per line", samples)):
            if (told := self._field(rf"size:[^\n]*{key}")[0]) not in (None, count):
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

    def placed(self, frames: StoredArray) -> StoredArray:
        """``(frame, line, depth)`` with its spacing or its fan."""
        rate, pitch = self._frequency("sampling rate"), self._millimetres("pitch", "um")
        if not rate or len(self.lines) != frames.shape[1] or len(self.lines) < 2:
            return frames
        down = 1e3 * (self.facts()["sound_speed"] or TISSUE_SOUND_SPEED) / (2 * rate)
        if not pitch:
            return replace(frames, spacing_mm=(math.nan, math.nan, down)).noting(
                "Its .yml tells no pitch, so sizes are in pixels; give --spacing, or --sector for a curved probe."
            )
        middle = ((self._field("elements")[0] or 2 * self.lines[:, 0].mean() + 1) - 1) / 2
        radius, lens = self._millimetres("radius", "mm"), self._millimetres("lens thickness", "mm")
        along = (self.lines[:, 0] - middle) * pitch
        angles = self.lines[:, 1] + (along / radius if radius else 0)
        across, turn = (float(values[-1] - values[0]) / (len(values) - 1) for values in (along, angles))
        first = (self._field("delay samples")[0] or 0) * down
        if re.search(r"^ +version: *v?1\b", self.text, re.MULTILINE):
            frames = frames.noting(
                "This scanner numbers its elements from the right, so its app shows the mirror image."
            )
        if abs(turn) > PARALLEL:
            reach = abs(across / turn)  # From the face back to where the lines meet.
            fan = Sector(
                (frames.shape[2], frames.shape[1]), max(reach + first, 0), down, angles[0], turn, reach + lens
            )
            return replace(frames, sector=fan)
        if angles[0]:
            frames = frames.noting(
                f"Its lines are steered by {math.degrees(angles[0]):.3g}°, but are drawn upright."
            )
        spacing = (math.nan, abs(across) * math.cos(angles[0]), down)
        return replace(
            frames, spacing_mm=spacing, origin_mm=(first - lens, float(along[0] * np.sign(across)))
        )

    def _field(self, key: str) -> tuple[float | None, str]:
        """A number and its unit."""
        match = re.search(rf"^[ \t]*{key}: *{NUMBER} *([^\s,}}]*)", self.text, re.MULTILINE)
        return (float(match[1]), match[2]) if match else (None, "")

    def _frequency(self, key: str) -> float | None:
        value, unit = self._field(key)
        return value and value * FREQUENCY.units.get(unit.lower(), 1e6)

    def _millimetres(self, key: str, usual_unit: str) -> float:
        value, unit = self._field(key)
        return float(np.nan_to_num((value or 0) * millimetres_in(unit or usual_unit)))
