"""Cell arrays of images, which is how MATLAB scripts often keep a loop, or the records of several waves."""

from sonobayes.io.read.stored import StoredArray, padded, stacked


def with_frames(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """``arrays`` with a stack for each cell array of equal images."""
    return arrays | {
        name: stacked(cells).noting(f"The {len(cells)} cells of {name} are read as frames.")
        for name, cells in _cells(arrays).items()
        if len({(cell.shape, cell.dtype) for cell in cells}) == 1
    }


def with_records(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """``arrays`` with a stack for each cell array of ``(sample, element)`` records that differ in length."""
    return arrays | {
        name: padded(cells).noting(
            f"The {len(cells)} cells of {name} are filled up to the longest with zeros."
        )
        for name, cells in _cells(arrays).items()
        if len({cell.shape[1:] for cell in cells}) == 1 and len(cells[0].shape) == 2
    }


def _cells(arrays: dict[str, StoredArray]) -> dict[str, list[StoredArray]]:
    found: dict[str, dict[int, StoredArray]] = {}
    for name, array in arrays.items():
        parent, _, index = name.rpartition(".")
        if parent and parent not in arrays and index.isdecimal():
            found.setdefault(parent, {})[int(index)] = array
    ordered = {name: [members[index] for index in sorted(members)] for name, members in found.items()}
    return {name: cells for name, cells in ordered.items() if len(cells) > 1 and len(cells[0].long_axes) == 2}
