"""Squares cut from patients' B-modes, each around an object that the set's authors outlined."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from typing import TypeAlias
from zipfile import ZipFile

import numpy as np
from PIL import Image
from scipy import ndimage

from public_data import Get, Prepared, Recipe

BREAST = "www.cancerimagingarchive.net/wp-content/uploads/BrEaST-Lesions_USG-images_and_masks-Dec-15-2023.zip"
UCLM = "data.mendeley.com/public-api/zip/7fvgj4jsp7/download/3"
CAROTID = "data.mendeley.com/public-api/zip/d4xt63mgjm/download/1"
HC18 = "zenodo.org/records/1327317/files/training_set.zip"
ANAESTHESIA = "github.com/tmkand/usgra-seg/archive/66dc77df.zip"

SIDE = 192  # Pixels.
ROOM = 2.2  # A square's side over its object's, where the picture allows.
OFF_CENTRE = 0.15  # Of the side, at most, so that no method gains from looking in the middle.
FRAMES_OF_A_RECORDING = 4  # Its frames are much alike.
Case: TypeAlias = tuple[int, np.ndarray, np.ndarray]  # Its number, its grey picture and its mask.


def _pairs(archive: ZipFile, pictures: str, masks: str) -> Iterator[tuple[re.Match, np.ndarray, np.ndarray]]:
    """Each picture whose name ends in that pattern, with the mask whose name the template ``masks`` makes of it."""
    names = {name for name in archive.namelist() if "__MACOSX" not in name}
    for name in sorted(names):
        if (match := re.search(f"{pictures}$", name)) and (
            mask := name[: match.start()] + match.expand(masks)
        ) in names:
            grey, colours = (
                np.asarray(Image.open(BytesIO(archive.read(it))).convert("RGB")) for it in (name, mask)
            )
            yield match, grey.mean(axis=-1), colours @ [2**16, 2**8, 1]


def breast(archive: ZipFile) -> Iterator[Case]:
    for match, grey, mask in _pairs(archive, r"case(\d+)\.png", r"case\1_tumor.png"):
        yield int(match[1]), grey, mask > 0


def breast_uclm(archive: ZipFile) -> Iterator[Case]:
    """A number's hundreds count the patients."""
    patients: dict[str, int] = {}
    for match, grey, mask in _pairs(archive, r"images/(\w+)_(\d+)\.png", r"masks/\1_\2.png"):
        yield 100 * patients.setdefault(match[1], len(patients)) + int(match[2]), grey, mask > 0


def carotid(archive: ZipFile) -> Iterator[Case]:
    """A number's tens are its recording's."""
    taken: Counter[int] = Counter()
    for match, grey, mask in _pairs(
        archive, r"US images/(\d+(\d\d)VAS_slice_\d+)\.png", r"Expert mask images/\1.png"
    ):
        if taken[recording := int(match[2])] < FRAMES_OF_A_RECORDING:
            yield 10 * recording + taken[recording], grey, mask > 0
            taken[recording] += 1


def fetal_head(archive: ZipFile) -> Iterator[Case]:
    """The first picture of each head. The set has the ellipse as a line."""
    for match, grey, line in _pairs(archive, r"(\d+)_HC\.png", r"\1_HC_Annotation.png"):
        yield int(match[1]), grey, ndimage.binary_fill_holes(line > 0)


def anaesthesia(archive: ZipFile, is_vessel: bool) -> Iterator[Case]:
    """The set does not name its two labels. The one with the darker insides is taken for the vessels."""
    pairs = list(_pairs(archive, r"images/(\d+)\.png", r"masks/\1.png"))
    insides: dict[int, list[float]] = {}
    for _, grey, labels in pairs:
        for label in np.unique(labels[labels > 0]):
            insides.setdefault(label, []).append(grey[labels == label].mean())
    vessel, nerve = sorted(insides, key=lambda label: np.mean(insides[label]))
    for match, grey, labels in pairs:
        yield int(match[1]), grey, labels == (vessel if is_vessel else nerve)


def square(case: int, grey: np.ndarray, mask: np.ndarray) -> Case | None:
    """Around the largest object. ``None`` if there is none, or no square in the picture holds it."""
    regions, count = ndimage.label(mask)
    if not count:
        return None
    mask = regions == 1 + np.bincount(regions.ravel())[1:].argmax()
    places = np.argwhere(mask)
    first, last = places.min(axis=0), places.max(axis=0) + 1
    side = min(max(round(ROOM * max(last - first)), SIDE), *grey.shape)
    if side < max(last - first):
        return None
    middle = (first + last) / 2 + side * np.random.default_rng(case).uniform(-OFF_CENTRE, OFF_CENTRE, 2)
    top, left = np.clip(np.round(middle - side / 2), 0, np.subtract(grey.shape, side)).clip(
        last - side, first
    )
    window = left, top, left + side, top + side
    grey, mask = (
        np.asarray(
            Image.fromarray(image.astype(np.float32)).resize((SIDE, SIDE), Image.Resampling.BILINEAR, window)
        )
        for image in (grey, mask)
    )
    return case, grey.round().astype(np.uint8), mask > 0.5


def organ(address: str, cases: Callable[[ZipFile], Iterator[Case]], get: Get) -> Iterator[Prepared]:
    with ZipFile(get(address)) as archive:
        squares = [cut for case in cases(archive) if (cut := square(*case))]
    if not squares:
        raise ValueError("The archive has no picture with an outline under the expected names.")
    yield dict(zip(("case", "grey", "mask"), map(np.array, zip(*squares, strict=True)), strict=True))


RECIPES: dict[str, Recipe] = {
    "patients/breast.npz": partial(organ, BREAST, breast),
    "patients/breast_uclm.npz": partial(organ, UCLM, breast_uclm),
    "patients/carotid.npz": partial(organ, CAROTID, carotid),
    "patients/fetal_head.npz": partial(organ, HC18, fetal_head),
    "patients/nerve.npz": partial(organ, ANAESTHESIA, partial(anaesthesia, is_vessel=False)),
    "patients/vessel.npz": partial(organ, ANAESTHESIA, partial(anaesthesia, is_vessel=True)),
}
