"""The result file: NetCDF-4 with all of a `Restoration` but the chains' state."""

from collections.abc import Iterable
from typing import Any

import h5py

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked, Track
from sonobayes.core.restoration import Restoration
from sonobayes.io.failures import FilePath, as_path, reading
from sonobayes.io.store import keeping
from sonobayes.io.store.layout import RESULT_FORMAT, SERIES_FORMAT, result_groups
from sonobayes.io.store.netcdf import netcdf_bytes
from sonobayes.io.store.reading import format_of, opened
from sonobayes.io.writing import writing

A_SERIES = "It holds a series, not one result. Open it with load_series, or give a `frame`."
NO_RESULT = "It is not a SonoBayes result file. Give one that `sonobayes run` or save_result wrote."


def save_result(
    result: Restoration,
    path: FilePath,
    *,
    overwrite: bool = False,
    view: dict[str, Any] | None = None,
    seen: Iterable[Marked | Track] = (),
) -> Restoration:
    """Write a restoration to a NetCDF-4 file, whole or not at all, and return it as it was saved.

    Objects and painted labels in the file that the result never had are kept. If they cannot be, as when the scan is
    another or a name is taken, the write is refused.

    Parameters
    ----------
    view
        JSON of how the viewer shows it. By default the file keeps its own, as long as that fits.
    seen
        Further objects of the file that may be replaced or dropped.
    """
    file, seen = as_path(path), list(seen)
    with writing(file, overwrite=overwrite) as scratch, keeping.earlier_file(file) as stored:
        earlier = keeping.readable_scan(stored, None)
        result = keeping.with_unseen(result, earlier, seen)
        keeping.require_nothing_left(stored, [None], seen)
        if view is None and stored and earlier and keeping.has_samples(earlier.scan, result.scan):
            with keeping.unless_damaged(file):
                view = None if keeping.geometry_difference(earlier.scan, result.scan) else stored.view()
        scratch.write_bytes(netcdf_bytes(result_groups(result, view)))
    return result


def load_result(path: FilePath) -> Restoration:
    """Read a restoration that `save_result` wrote. It has no chains' state, so it cannot be resumed."""
    with reading(path) as file:
        if not h5py.is_hdf5(file):
            raise InputError(NO_RESULT)
        with opened(file) as stored:
            if stored.format != RESULT_FORMAT:
                raise InputError(A_SERIES if stored.format == SERIES_FORMAT else NO_RESULT)
            return stored.result(None)


def saved_view(path: FilePath) -> dict[str, Any]:
    """What the viewer noted about the layers of a result that was saved from it; else nothing."""
    with reading(path) as file, opened(file) as stored:
        return stored.view()


def is_result_file(path: FilePath) -> bool:
    """Whether ``path`` is a result file, of this format version or another."""
    return format_of(path) == RESULT_FORMAT
