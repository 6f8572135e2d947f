"""Chooses the scan among the arrays of a file."""

import math
import re

from sonobayes.core.errors import InputError
from sonobayes.core.preparation.carrier import require_rf
from sonobayes.io.failures import is_damage
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.flat import RawLayout, unflatten
from sonobayes.io.read.orientation import GIVE_SHAPE, middle_plane
from sonobayes.io.read.stored import Contents, StoredArray
from sonobayes.io.read.variables import CHANNEL_NAME, cell_stacks
from sonobayes.io.read.vocabulary import name_words

SMALLEST_SIDE = 8  # Pixels. Anything narrower beside a real image is a table of settings.
MOST_LISTED = 12  # The most arrays that a message lists, or whose samples are read to choose among them.
SCAN_WORDS = frozenset({"rf", "iq"})
# Words in the names of what is stored beside a scan.
OTHER_WORDS = frozenset({"psf", "trf", "label", "labels", "mask", "masks", "truth", "roi"})
SETTING_NAME = re.compile(
    r"^(tracks\.\w+\.)?(scan|probe|param|metadata|custom|non_standard_elements)\.|del(s|ay)|txdel|apod"
)


def choose_scan(
    contents: Contents, variable: str | None, layout: RawLayout | None, wants_channels: bool
) -> tuple[str, StoredArray]:
    """The scan's name and its array, in the layout's shape if it was stored flat."""
    arrays = contents.arrays | (cell_stacks(contents.arrays, are_records=True) if wants_channels else {})
    try:
        if variable is None:
            known = abs(math.prod(layout.shape)) if layout else math.inf
            flat = {n: a for n, a in arrays.items() if len(a.long_axes) == 1 and a.size >= known}
            marked = {n: a for n, a in arrays.items() if a.channels or CHANNEL_NAME.search(n.lower())}
            marked = plausible_images(marked) if wants_channels else {}
            name = choose(arrays, flat or likeliest(marked or plausible_images(arrays)))
        else:
            name = look_up(arrays, variable)
    except InputError as error:
        for lost, cause in contents.unreadable.items():
            damage = f"But {lost} is truncated or damaged ({cause}), and may be the scan."
            raise InputError(f"{error} {damage}", error.option) from error
        raise
    if (array := arrays[name]).size == 0:
        raise InputError(f"The array {name} is empty: its shape is {describe_shape(array.shape)}.")
    if layout and len(array.long_axes) == 1:
        array = unflatten(array, layout, contents.column_major)
    elif layout and layout.shape_for(array.size) != array.shape:
        raise InputError(f"It has a shape of its own, {describe_shape(array.shape)}. Leave the shape out.")
    others = {n: a for n, a in arrays.items() if name not in (n, n.rpartition(".")[0]) and a.long_axes[1:]}
    if variable is None and others:
        array.note(f"The scan is {name}; passed over: {listing(others)}.")
    return name, array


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
    """Drop the scans with "psf" in their name, if all the others are named as RF or IQ."""
    rest = {name: array for name, array in candidates.items() if "psf" not in name.lower()}
    return rest if rest and all(name_words(name) & SCAN_WORDS for name in rest) else candidates


def choose(arrays: dict[str, StoredArray], among: dict[str, StoredArray], option: str = "variable") -> str:
    """The name of the one candidate in ``among``. None, or several, are refused with a list."""
    if len(among) > 1:
        raise InputError(f"It holds several images: {listing(among)}. Choose with `{option}`.", "variable")
    if not arrays:
        raise InputError("It holds no array of numbers. Save the samples as a plain matrix.")
    if not among:
        raise InputError(f"It holds no image, only {listing(arrays)}. If one is flat, {GIVE_SHAPE}", "layout")
    return next(iter(among))


def look_up(arrays: dict[str, StoredArray], variable: str) -> str:
    """The full name of ``variable``, which may be written with slashes, or be a struct with one image."""
    wanted = re.sub(r"\[(\d+)\]", r".\1", variable).replace("/", ".").strip(".")
    if variable in arrays or wanted in arrays:
        return variable if variable in arrays else wanted
    if inside := plausible_images({n: a for n, a in arrays.items() if n.startswith(f"{wanted}.")}):
        return choose(arrays, inside)
    if len(endings := [name for name in arrays if name.endswith(f".{wanted}")]) == 1:
        return endings[0]
    largest = listing(dict(sorted(arrays.items(), key=lambda item: -item[1].size)))
    raise InputError(f"It has no array of numbers named {variable!r}. Choose from: {largest}.", "variable")


def listing(arrays: dict[str, StoredArray]) -> str:
    """Names and shapes, for a message."""
    return shortened([f"{name} ({describe_shape(each.shape)})" for name, each in arrays.items()]) or "nothing"


def shortened(names: list[str], most: int = MOST_LISTED) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _looks_like_rf(array: StoredArray) -> bool:
    """False for envelopes and for grids of coordinates."""
    try:
        plane = middle_plane(array)
    except Exception as error:
        if not is_damage(error):
            raise
        return True  # A damaged array may be the scan, so another must not be chosen silently.
    try:
        require_rf(plane)
    except InputError:
        return False
    return not ((plane == plane[:1]).all() or (plane == plane[:, :1]).all())
