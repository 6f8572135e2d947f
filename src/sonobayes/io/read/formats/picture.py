"""Pictures such as PNG and JPEG screenshots, which are read as scans only if the user insists, and masks."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.limits import check_frames, check_loaded_bytes
from sonobayes.io.read.stored import Contents, read_whole

MOST_COLOURS = 64  # A picture with more has soft brushes or shading, and no numbered regions.
MEMORY_PER_PIXEL = 64  # Bytes, while the colours are numbered.


def painted_numbers(path: Path) -> Array:
    """A mask's numbers by frame: a palette's indices, grey levels, or one for each colour. Transparent is 0."""
    with Image.open(path) as picture:
        if picture.format == "JPEG":
            raise InputError("JPEG blurs a mask's numbers along its borders. Save the mask as PNG.")
        count = getattr(picture, "n_frames", 1)
        check_loaded_bytes(count * picture.height * picture.width * MEMORY_PER_PIXEL)
        frames = ImageSequence.all_frames(picture)
    colours = np.array([frame.convert("RGBA") for frame in frames], np.int64)
    # Each frame of an animation may have a palette of its own, so there the colours count.
    is_numbered = count == 1 and len(frames[0].getbands()) == 1
    numbers = np.array(frames, np.int64) if is_numbered else colours[..., 0]
    is_painted = colours[..., 3] > colours[..., 3].max() / 2
    if not is_numbered and np.ptp(colours[is_painted][:, :3], axis=-1).any():
        codes = colours[..., :3] @ [2**16, 2**8, 1]
        if len(used := np.union1d(codes[is_painted], [0])) > MOST_COLOURS:
            raise InputError(f"It has {len(used)} colours. Paint each region in one, with a hard brush.")
        numbers = np.searchsorted(used, codes)
    if not is_painted.all():  # On a transparent layer, black is paint too.
        numbers = np.where(numbers == 0, numbers[is_painted].max(initial=0) + 1, numbers)
    return np.where(is_painted, numbers, 0)


def read_picture(path: Path) -> Contents:
    with Image.open(path) as picture:
        kind, shape = picture.format, (picture.height, picture.width)
    check_frames(1, shape)

    def grey_levels() -> Array:
        with Image.open(path) as picture:
            return np.asarray(picture.convert("F"))

    array = read_whole(shape, np.dtype(np.float32), grey_levels)
    array.refusal = (
        f"It is a {kind} picture. A screenshot holds a B-mode (envelope) image, not RF data, so the method "
        "does not apply. Export the beamformed RF or IQ samples from the scanner."
    )
    return Contents(f"{kind} picture", {"data": array})
