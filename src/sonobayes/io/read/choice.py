"""Chooses the scan among the arrays of a file."""

import re
from dataclasses import replace

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.preparation.carrier import require_rf
from sonobayes.io.failures import is_damage
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.conventions.must import mark_must
from sonobayes.io.read.conventions.own_export import mark_own_export
from sonobayes.io.read.conventions.picmus import mark_picmus
from sonobayes.io.read.conventions.variables import with_frames
from sonobayes.io.read.conventions.verasonics import mark_verasonics
from sonobayes.io.read.conventions.zea import mark_zea
from sonobayes.io.read.orientation import middle_plane
from sonobayes.io.read.stored import StoredArray, join_parts
from sonobayes.io.read.vocabulary import name_words

SMALLEST_SIDE = 8  # Pixels. Anything narrower beside a real image is a table of settings.
MOST_LISTED = 12  # Arrays in a message, and arrays whose samples are looked at to choose among them.
VARIABLE_OPTION = "variable (--variable)"

SCAN_WORDS = frozenset({"rf", "iq"})
# Words in the names of what is stored beside a scan.
OTHER_WORDS = frozenset({"psf", "trf", "label", "labels", "mask", "masks", "truth", "roi"})
CHANNEL_NAME = re.compile(r"rcvdata|(channel|chan|\bch)_?(data|rf|iq)|(rf|iq|raw)_?channel|pre_?beamform")
SETTING_NAME = re.compile(
    r"^(tracks\.\w+\.)?(scan|probe|param|metadata|custom|non_standard_elements)\.|del(s|ay)|txdel|apod"
)
GIVE_GEOMETRY = "To beamform them, give their geometry (--pitch, --angles and so on)."
PART_NAMES = {"real": "imag", "re": "im", "i": "q", "idata": "qdata", "i_data": "q_data"}
REAL_PART_NAME = re.compile(rf"(.*\.)?({'|'.join(PART_NAMES)})((?:\.\d+)*)", re.IGNORECASE | re.ASCII)


def with_conventions(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """``arrays`` with separate I and Q joined, cells of frames stacked, and raw channels marked."""
    joined = with_frames(_join_named_parts(arrays))
    for mark in (mark_verasonics, mark_picmus, mark_zea, mark_must, mark_own_export):
        joined = mark(joined)
    for name, array in joined.items():
        if CHANNEL_NAME.search(name.lower()):
            refusal = f"The file marks {name} as raw channel data, but does not tell their geometry. {GIVE_GEOMETRY}"
            joined[name] = replace(array, refusal=array.refusal or refusal)
    return joined


def plausible_images(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """The arrays that could be the scan. Each test narrows the choice, unless it would leave nothing."""
    images = {name: array for name, array in arrays.items() if len(array.long_axes) >= 2 and array.size}
    images = {n: a for n, a in images.items() if n.rpartition(".")[0] not in images}  # Cells of a stack.
    images = {n: a for n, a in images.items() if a.is_scan} or images
    images = {n: a for n, a in images.items() if a.dtype != bool} or images
    images = {n: a for n, a in images.items() if sorted(a.shape)[-2] >= SMALLEST_SIDE} or images
    images = {n: a for n, a in images.items() if a.refusal is None or a.channels} or images
    images = {n: a for n, a in images.items() if not OTHER_WORDS & name_words(n)} or images
    images = {n: a for n, a in images.items() if n != "level_db"} or images  # A simulation's truth.
    if any(array.channels for array in images.values()):
        # An image that was saved beside the channels goes first, but not the tables that describe them.
        formed = {n: a for n, a in images.items() if not a.channels and not SETTING_NAME.search(n.lower())}
        formed = {n: a for n, a in formed.items() if _looks_like_rf(a)}
        images = formed or {n: a for n, a in images.items() if a.channels}
    elif 1 < len(images) <= MOST_LISTED:
        images = {n: a for n, a in images.items() if _looks_like_rf(a)} or images
    return images


def likeliest(candidates: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """Without the scans that were made to measure a PSF, where the others' names say that they are RF or IQ."""
    rest = {name: array for name, array in candidates.items() if "psf" not in name.lower()}
    return rest if rest and all(name_words(name) & SCAN_WORDS for name in rest) else candidates


def choose(
    arrays: dict[str, StoredArray], candidates: dict[str, StoredArray], option: str = VARIABLE_OPTION
) -> str:
    """The name of the only candidate."""
    if len(candidates) > 1:
        raise InputError(
            f"It holds several images: {listing(candidates)}. Choose one with {option}.", "variable"
        )
    if candidates:
        return next(iter(candidates))
    if not arrays:
        raise InputError("It holds no array of numbers. Save the samples as a plain matrix.")
    raise InputError(
        f"It holds no image, only {listing(arrays)}. If one is a flattened image, give its shape with "
        "layout=RawLayout(shape) (--shape).",
        "layout",
    )


def look_up(arrays: dict[str, StoredArray], variable: str) -> str:
    """The full name of ``variable``, which may be written with slashes, or be a struct with one image."""
    if variable in arrays:
        return variable
    wanted = re.sub(r"\[(\d+)\]", r".\1", variable).replace("/", ".").strip(".")
    if wanted in arrays:
        return wanted
    if inside := plausible_images({n: a for n, a in arrays.items() if n.startswith(f"{wanted}.")}):
        return choose(arrays, inside)
    if len(endings := [name for name in arrays if name.endswith(f".{wanted}")]) == 1:
        return endings[0]
    largest_first = dict(sorted(arrays.items(), key=lambda item: -item[1].size))
    raise InputError(
        f"It has no array of numbers named {variable!r}. Choose from: {listing(largest_first)}.", "variable"
    )


def listing(arrays: dict[str, StoredArray]) -> str:
    """Names and shapes, for a message."""
    return (
        shortened([f"{name} ({describe_shape(array.shape)})" for name, array in arrays.items()]) or "nothing"
    )


def shortened(names: list[str], most: int = MOST_LISTED) -> str:
    """The first few, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _join_named_parts(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    by_lower_name = {name.lower(): name for name in arrays}
    joined = dict(arrays)
    for name, real in arrays.items():
        if not (match := REAL_PART_NAME.fullmatch(name)):
            continue
        parent, leaf, cell = match.groups("")
        partner = by_lower_name.get(f"{parent}{PART_NAMES[leaf.lower()]}{cell}".lower())
        if partner is None or arrays[partner].shape != real.shape:
            continue
        whole = (parent[:-1] if parent and leaf.lower() == "real" else f"{parent}IQ") + cell
        if whole not in arrays and "c" not in (real.dtype.kind, arrays[partner].dtype.kind):
            joined[whole] = join_parts(real, arrays[partner]).noting(f"{name} and {partner} are joined.")
            del joined[name], joined[partner]
    return joined


def _looks_like_rf(array: StoredArray) -> bool:
    """False for envelopes and for grids of coordinates."""
    first, second = np.argsort(array.shape)[-2:]
    try:
        plane = middle_plane(array, int(first), int(second))
    except Exception as error:
        if not is_damage(error):
            raise
        return True  # It may be the scan, so no other is taken in its place without a question.
    if (plane == plane[:1]).all() or (plane == plane[:, :1]).all():
        return False
    try:
        require_rf(plane)
    except InputError:
        return False
    return True
