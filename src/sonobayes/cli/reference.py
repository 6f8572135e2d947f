"""The options that name a reference: a phantom's scan, or an outline in each result."""

from dataclasses import dataclass
from pathlib import Path

from sonobayes.cli.geometry import Geometry
from sonobayes.cli.options import Reading
from sonobayes.cli.sources import load_scan
from sonobayes.core.errors import InputError
from sonobayes.core.tissue.reference import Reference
from sonobayes.io.failures import as_path
from sonobayes.io.formats import SCAN_SUFFIXES, files_of


@dataclass(frozen=True)
class ReferenceOptions:
    """As they were typed."""

    name: str | None = None
    attenuation: float | None = None
    variable: str | None = None

    @property
    def files(self) -> list[Path]:
        """Those that are read, and so must not be written."""
        return [*files_of(as_path(self.name))] if self.name and self.attenuation is not None else []

    def load(self, geometry: Geometry) -> Reference | str | None:
        """What `measure` takes. The phantom gets the geometry that was typed for the results."""
        if self.name is None:
            if self.attenuation is not None or self.variable is not None:
                raise InputError("Give the phantom's scan too, with --reference.")
            return None
        if self.attenuation is None:
            if self.variable or Path(self.name).suffix.lower() in (*SCAN_SUFFIXES, ".nc"):
                raise InputError("Give the phantom's dB/cm/MHz too, such as --reference-attenuation 0.5.")
            return self.name
        scan = load_scan(as_path(self.name), Reading(variable=self.variable))
        return Reference(geometry.of_scan(scan), self.attenuation)
