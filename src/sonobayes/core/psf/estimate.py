"""Estimating a scan's PSF: the checks, and the choice of method."""

from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import checked_window
from sonobayes.core.preparation.prepare import mend_scan
from sonobayes.core.preparation.spectrum import as_single
from sonobayes.core.psf.homomorphic import homomorphic_psf
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.wire import wire_psf
from sonobayes.core.scan import Scan, as_scan
from sonobayes.core.settings import PreparationSteps

MIN_BAND_ROWS = 16  # A band of depth must be long enough to hold a few pulses.


def estimate_psf(
    scan: Scan | ArrayLike,
    *,
    method: Literal["homomorphic", "wire"] = "homomorphic",
    region: tuple[slice, slice] | None = None,
    position: tuple[float, float] | None = None,
    depth_bands: int | Literal["auto"] = "auto",
    prepare: PreparationSteps | None = None,
) -> Psf:
    """Estimate the point spread function of one RF or IQ frame.

    Parameters
    ----------
    scan
        A `Scan` or an array ``(depth, line)``. It is never modified.
    method
        ``"homomorphic"`` is blind, and works on tissue. ``"wire"`` cuts out a point target's echo.
    region
        The rows and lines to use, such as ``np.s_[200:600, 40:120]``. By default all of them.
    position
        For ``"wire"``, the echo's ``(row, line)`` in the scan, to within a few pixels. By default the
        brightest isolated echo is taken.
    depth_bands
        How many kernels to estimate, evenly spaced in depth. ``"auto"`` gives one unless the PSF changes.
    prepare
        Which faults of the scan to mend first. By default all.

    Returns
    -------
    Psf
        Each kernel has a peak spectral gain of 1, its energy centred, and a positive peak. Several share the
        place of that peak, so that they can be interpolated. Its ``rows`` are the scan's, whatever the region.
    """
    data = as_scan(scan).data
    if method not in ("homomorphic", "wire"):
        raise InputError(f'The PSF method must be "homomorphic" or "wire", not {method!r}.')
    rows, lines = checked_window(region, data.shape)
    _check_bands(depth_bands, rows.stop - rows.start)
    if method == "wire" and depth_bands not in ("auto", 1):
        raise InputError("A wire gives one kernel. Leave depth_bands out, or measure each wire on its own.")
    if method != "wire" and position is not None:
        raise InputError('A position marks a wire\'s echo. Use method="wire", or give a region instead.')
    echo = None if position is None else _checked_position(position, rows, lines)

    prepared = mend_scan(data, prepare or PreparationSteps())
    if method == "wire":
        return wire_psf(_unit_sized(prepared.samples, prepared.has_data), echo, (rows, lines))
    psf = estimate_from_samples(prepared.samples[rows, lines], prepared.has_data[rows, lines], depth_bands)
    return Psf(psf.kernels, tuple(row + rows.start for row in psf.rows))


def estimate_from_samples(
    samples: Array, has_data: Array | None = None, depth_bands: int | Literal["auto"] = "auto"
) -> Psf:
    """The homomorphic estimate from a scan that is already checked and prepared."""
    has_data = np.ones(samples.shape, bool) if has_data is None else has_data
    return homomorphic_psf(
        _unit_sized(samples, has_data), has_data, None if depth_bands == "auto" else depth_bands
    )


def _unit_sized(samples: Array, has_data: Array) -> Array:
    """The samples in single precision, without their mean and with a peak of 1."""
    values = samples[has_data]
    if not values.size or (values == values[0]).all():
        raise InputError("There are no echoes to estimate a PSF from. Choose a region that holds tissue.")
    return as_single(np.where(has_data, samples - values.mean(), 0))[0]


def _check_bands(depth_bands: object, rows: int) -> None:
    most = max(rows // MIN_BAND_ROWS, 1)
    is_count = isinstance(depth_bands, Integral) and not isinstance(depth_bands, bool)
    if not (depth_bands in range(1, most + 1) if is_count else str(depth_bands) == "auto"):
        raise InputError(
            f'For {rows} rows, depth_bands must be "auto" or a whole number from 1 to {most}, '
            f"not {depth_bands!r}."
        )


def _checked_position(position: tuple[float, float], rows: slice, lines: slice) -> tuple[int, int]:
    try:
        row, line = (round(float(coordinate)) for coordinate in position)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The position must be two numbers, (row, line), not {position!r}.") from error
    if not (rows.start <= row < rows.stop and lines.start <= line < lines.stop):
        raise InputError(
            f"The position ({row}, {line}) is outside rows {rows.start} to {rows.stop - 1} and lines "
            f"{lines.start} to {lines.stop - 1}. Give it as (row, line) in the scan."
        )
    return row, line
