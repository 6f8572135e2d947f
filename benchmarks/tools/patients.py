"""Real anatomy with a person's outline, scanned again as RF.

A patient's B-mode is taken as the tissue's level, and filled with scatterers. So the anatomy and the outline are
real, and the speckle, the scanner and the millimetres are simulated. Two seeds are two examinations of one patient.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import ndimage

from sonobayes.phantoms import Phantom
from tools import data, imaging

ORGANS = ("breast", "breast_uclm", "carotid", "fetal_head", "nerve", "vessel")
SHAPES = ("duct", "vessel", "bladder")
# Case numbers to a patient or recording, whose pictures stay on one side of the split.
NUMBERS_IN_A_GROUP = {"breast_uclm": 100, "carotid": 10}
BACKGROUND, OBJECT = 1, 2
SIDE = 96  # Of a picture, in wavelengths.
RANGE_DB = 55  # From black to white.
CENTER_FREQUENCY = 5e6


@dataclass(frozen=True, eq=False)
class Patient:
    """A square cut from a B-mode, in grey levels up to 255, and the mask of its outlined object."""

    case: int
    grey: np.ndarray
    mask: np.ndarray


@cache
def _split(organ: str) -> tuple[list[Patient], list[Patient]]:
    """`nerve` and `vessel` share pictures, and also their numbers, so a picture is on one side in both."""
    stored, sides = np.load(data.file(f"patients/{organ}.npz")), ([], [])
    for case, grey, mask in zip(stored["case"].tolist(), stored["grey"], stored["mask"], strict=True):
        sides[case // NUMBERS_IN_A_GROUP.get(organ, 1) % 4 == 3].append(Patient(case, grey, mask))
    return sides


def tuning(organ: str = "breast") -> list[Patient]:
    """Those to train and tune on."""
    return _split(organ)[0]


def reporting(organ: str = "breast") -> list[Patient]:
    """Every fourth, which are kept for reporting."""
    return _split(organ)[1]


def planted(patient: Patient, shape: str) -> Patient:
    """The patient's tissue with a body of fluid in it, one of `SHAPES`, whose border is exactly known."""
    between = np.random.default_rng([patient.case, SHAPES.index(shape)]).uniform
    grey = np.maximum(patient.grey, 0.75 * np.median(patient.grey))  # Its own dark lesion goes.
    z, x = (np.indices(grey.shape) / len(grey) - between(0.4, 0.6, (2, 1, 1))) * SIDE
    if shape == "duct":
        mask = np.zeros(grey.shape, bool)
        for angle in between(0, 2 * np.pi) + np.array([0, 2, 4.2]):
            along = np.clip(z * np.cos(angle) + x * np.sin(angle), 0, between(14, 24))
            mask |= np.hypot(z - along * np.cos(angle), x - along * np.sin(angle)) < between(2.5, 4)
    elif shape == "vessel":
        mask = abs(z - between(-0.3, 0.3) * x - between(-3, 3) * np.sin(x / 20)) < between(6, 11)
    else:
        angle = np.arctan2(z, x) + between(0, 2 * np.pi)
        mask = np.hypot(z, x) < between(20, 27) * (1 + 0.14 * np.cos(3 * angle) + 0.08 * np.cos(2 * angle))
    fluid = np.median(grey) - between(14, 22) * 255 / RANGE_DB
    return Patient(patient.case, np.where(mask, fluid, grey), mask)


def make(patient: Patient, seed: int = 0, bright: bool = False) -> Phantom:
    """Its labels are `BACKGROUND` and `OBJECT`. ``bright`` turns the levels over, so that a dark lesion is bright."""
    drawn = imaging.square_scanner(1000 * patient.case + seed, SIDE)
    lower = CENTER_FREQUENCY / drawn.center_frequency  # In wavelengths, the scanner stays as it was drawn.
    scanner = replace(
        drawn,
        center_frequency=CENTER_FREQUENCY,
        sampling_frequency=drawn.sampling_frequency * lower,
        pitch_mm=drawn.pitch_mm / lower,
        line_step_mm=drawn.line_step_mm / lower,
    )
    grey = patient.grey.astype(float)
    level = (grey - np.median(grey)) * RANGE_DB / 255 * (-1 if bright else 1)

    def at(image: np.ndarray, places: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(1.0 * image, places * len(grey) / SIDE - 0.5, order=1, mode="reflect")

    places, strength = imaging.speckle(np.random.default_rng([patient.case, seed]), SIDE)
    scan = imaging.scan(scanner, places, strength * 10 ** (at(level, places) / 20), seed)
    pixels = imaging.pixel_places(scanner)
    labels = np.where(at(patient.mask, pixels) > 0.5, OBJECT, BACKGROUND).astype(np.uint8)
    return Phantom(scan, labels, at(level, pixels).astype(np.float32), scanner=scanner)
