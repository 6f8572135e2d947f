"""The tissue's figures at each pixel, from Gaussian windows that stop at borders."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import xarray as xr
from scipy import ndimage
from skimage.measure import label

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import nearest_true
from sonobayes.core.marked import NORMAL_REACH, Outline
from sonobayes.core.measure.tissue import speckle
from sonobayes.core.measure.tissue.cells import Part, UnsupportedError
from sonobayes.core.measure.tissue.figures import fit_from_above
from sonobayes.core.measure.tissue.fitting import DECIBELS
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.measure.tissue.scanned import FEWEST_SPECKLES, NO_DEPTH, TissueScan
from sonobayes.core.measure.tissue.windows import SPECKLE_WINDOW, SPECTRUM_WINDOW, Local, Spectra, Windows
from sonobayes.core.restoration import Restoration

# name: title, units, the ends of the colour scale, colours. A slope's ends are in dB over one centre frequency.
MAPS: dict[str, tuple[str, str, tuple[float, float], str]] = {
    "shape": ("Shape ξ", "1", (0.5, 2.5), "viridis"),
    "nakagami_m": ("Nakagami m", "1", (0.0, 1.5), "viridis"),
    "slope_contrast_db_mhz": ("Slope contrast", "dB/MHz", (-12.0, 12.0), "coolwarm"),
    "attenuation_db_cm_mhz": ("Attenuation", "dB/cm/MHz", (0.0, 1.5), "plasma"),
    "slope_db_mhz": ("Spectral slope", "dB/MHz", (-12.0, 12.0), "coolwarm"),
    "backscatter_db": ("Backscatter", "dB", (-20.0, 20.0), "viridis"),
}
NEED_REFERENCE, NEED_DEPTH = tuple(MAPS)[3:], tuple(MAPS)[4:]
# A speck would rule a window if it has over this share of the tissue's power in a square of so many speckles.
TEXTURE_SHARE, TEXTURE_SPECKLES = 0.1, 20
FEWEST_BESIDE = 2  # Cells at one depth, for a median without the part itself.
FADED_SHARE = 0.15  # Of the colour scale. A figure with this standard deviation is half faded.


Variable = tuple[tuple[str, str], Array, dict[str, object]]


def tissue_maps(result: Restoration, *, reference: Reference | None = None) -> xr.Dataset:
    """The tissue's properties at each pixel, under the names of `measure`'s columns.

    No window reaches across the border of an outline, or outside those across that of a class. A map is NaN where the
    scan cannot support it, and a map that needs a `Reference` is there only with one.

    Returns
    -------
    xarray.Dataset
        Over ``depth`` and ``line``. Each map has the attributes ``long_name``, ``units``, ``limits`` and ``colormap``,
        and ``note`` if it is empty. Beside it, ``NAME_std`` is the standard deviation that speckle and noise leave, and
        ``NAME_opacity`` falls from 1 to 0 as that grows.
    """
    if not isinstance(result, Restoration):
        raise InputError(
            "tissue_maps takes a Restoration. Run restore, or open a result file with load_result."
        )
    if not isinstance(reference, Reference | None):
        raise InputError("The reference of tissue_maps is a phantom: Reference(scan, attenuation_db_cm_mhz).")
    scanned = TissueScan.checked(result, reference)
    names = [name for name in MAPS if reference or name not in NEED_REFERENCE]
    maps = {name: np.full((2, *result.labels.shape), np.nan, np.float32) for name in names}
    reasons: dict[str, str] = {}
    if scanned.phantom and scanned.phantom.obstacle:
        reasons, scanned = dict.fromkeys(NEED_REFERENCE, scanned.phantom.obstacle), TissueScan(result)
    elif not scanned.has_depths:
        reasons = dict.fromkeys(NEED_DEPTH, NO_DEPTH)
    possible = [name for name in names if name not in reasons]
    for part in _segments(scanned):
        for family, wanted in ((_speckle_maps, possible[:2]), (_spectral_maps, possible[2:])):
            try:
                windows, figures = family(scanned, part)
            except UnsupportedError as reason:
                reasons = dict.fromkeys(wanted, str(reason)) | reasons
                continue
            for name, local in zip(wanted, figures, strict=False):
                for image, grid in zip(maps[name], local, strict=True):
                    image[part.window][part.mask] = windows.at_pixels(grid)
    variables: dict[str, Variable] = {}
    for name, (value, std) in maps.items():
        variables |= _described(scanned, name, value, std, reasons.get(name, "too small"))
    return xr.Dataset(variables)


def _described(scanned: TissueScan, name: str, value: Array, std: Array, reason: str) -> dict[str, Variable]:
    title, units, limits, colours = MAPS[name]
    with suppress(UnsupportedError):
        if units == "dB/MHz":
            reach = float(f"{limits[1] / scanned.centre_megahertz:.1g}")
            limits = -reach, reach
    opacity = np.nan_to_num(1 / (1 + np.minimum(std / (FADED_SHARE * (limits[1] - limits[0])), 1e3) ** 4))
    attributes: dict[str, object] = {
        "long_name": title,
        "units": units,
        "limits": limits,
        "colormap": colours,
    }
    axes = "depth", "line"
    return {
        name: (axes, value, attributes | ({"note": reason} if np.isnan(value).all() else {})),
        f"{name}_std": (axes, std, {"long_name": f"{title}: standard deviation", "units": units}),
        f"{name}_opacity": (axes, opacity, {"long_name": f"{title}: opacity", "units": "1"}),
    }


def _segments(scanned: TissueScan) -> Iterator[Part]:
    """The outlines and the classes' regions, largest first.

    Specks are a tissue's texture, and join what is nearest. One that would rule a window, such as a wire, is left out.
    """
    result, grain = scanned.result, np.array(scanned.echoes.grain)
    numbers, least = label(result.labels, connectivity=1), FEWEST_SPECKLES * grain.prod()
    # Specks that touch are one thing: a wire and its skirt, or a tissue that is all specks.
    joined = label((np.bincount(numbers.ravel())[numbers] < least) & (numbers > 0))
    numbers = np.where(joined > 0, joined + numbers.max(), numbers)
    is_speck = (np.bincount(numbers.ravel())[numbers] < least) | (numbers == 0)
    if is_speck.all():
        numbers[:] = 1
    elif is_speck.any():
        box, power = np.rint(TEXTURE_SPECKLES * grain).astype(int), scanned.echoes.power.astype(float)
        around = (
            np.bincount(numbers.ravel(), ndimage.uniform_filter(power * ~is_speck, box).ravel()) * box.prod()
        )
        own = np.bincount(numbers.ravel(), power.ravel()) * np.bincount(numbers.ravel())
        is_texture = is_speck & (own <= TEXTURE_SHARE * around)[numbers]
        nearest = nearest_true(~is_speck, (1 / grain[0], 1 / grain[1]))
        numbers = np.where(is_texture, numbers[nearest], numbers * ~is_speck)
    outlines = [found.mask for found in result.objects.values() if isinstance(found, Outline)]
    for mask in sorted(outlines, key=np.count_nonzero, reverse=True):
        numbers[mask] = numbers.max() + 1
    numbers *= scanned.has_data
    windows, sizes = ndimage.find_objects(numbers), np.bincount(numbers.ravel())[1:]
    for index in np.argsort(-sizes)[: np.count_nonzero(sizes)]:
        rows, lines = windows[index]
        yield Part(numbers[rows, lines] == index + 1, (rows.start, lines.start))


def _speckle_maps(scanned: TissueScan, part: Part) -> tuple[Windows, list[Local]]:
    cells, echoes = scanned.speckle_cells(part), scanned.echoes
    windows, figures = Windows(part, cells), []
    power, noise, clipped = (
        windows.means(cells.mean(image[cells.pixels]), SPECKLE_WINDOW)
        for image in (echoes.power, echoes.noise, echoes.is_clipped)
    )
    # Noise is plain speckle. What the tissue adds to that shrinks with the square of its share of the power.
    share = np.maximum((1 - echoes.noise_gain * noise / (power + 1e-30)) * (1 - clipped), 0.01)
    # A window scatters as the whole part does, but has fewer speckles.
    fewer = cells.counts.sum() / np.prod(cells.grain) / windows.independent(SPECKLE_WINDOW)
    for image, figure_of in ((scanned.sharpened, speckle.shape_of), (echoes.power, speckle.nakagami_of)):
        moments = speckle.moments(cells, image)
        mean, square = (windows.means(moment, SPECKLE_WINDOW) + 1e-30 for moment in moments)
        _, low, high = speckle.law(cells, moments, figure_of)
        std = (high - low) / (2 * NORMAL_REACH) * np.sqrt(fewer) / share**2
        figures.append((figure_of(np.log(square / mean**2)), std))
    return windows, figures


def _typical_spectra(scanned: TissueScan, part: Part) -> Array:
    """``(row, band)``: the median of the spectra at each depth, whatever their levels.

    The part itself would draw that towards its own, so it is left out, unless it is most of the scan.
    """
    cells, powers = scanned.whole
    logs = np.log(np.maximum(powers.echo, 0.1 * powers.noise + 1e-30))
    logs -= logs.mean(axis=1, keepdims=True)
    own = np.zeros(scanned.has_data.shape, bool)
    own[part.window] = part.mask & (2 * part.mask.sum() < cells.counts.sum())
    is_other, medians = cells.mean(own[cells.pixels]) == 0, []
    for slab in (slabs := np.unique(powers.down)):
        beside = is_other[here := powers.down == slab]
        medians.append(np.median(logs[here][beside if beside.sum() >= FEWEST_BESIDE else ...], axis=0))
    smooth = ndimage.gaussian_filter1d(np.array(medians), SPECTRUM_WINDOW, axis=0, mode="nearest")
    rows, middles = np.arange(len(own)), (slabs + 0.5) * cells.size[0]
    return np.column_stack([np.exp(np.interp(rows, middles, band)) for band in smooth.T])


def _spectral_maps(scanned: TissueScan, part: Part) -> tuple[Windows, list[Local]]:
    frequency, cells = scanned.off_centre, scanned.band_cells(part)
    windows, own = Windows(part, cells), scanned.powers(cells)
    contrast, _ = Spectra.of(windows, own, _typical_spectra(scanned, part)[own.rows.astype(int)]).line(
        frequency
    )
    if scanned.phantom is None:
        return windows, [contrast]
    own = scanned.powers(cells, against=scanned.phantom)
    loss, more = scanned.loss_db(own.rows), fit_from_above(scanned, part)[2]
    spectra = Spectra.of(windows, own, np.exp(-more.value * loss / DECIBELS))
    (local, local_std), ((slope, slope_std), (level, level_std)) = (
        spectra.decay(loss),
        spectra.line(frequency),
    )
    # The attenuation above is itself uncertain, and that grows with depth.
    doubt = (more.high - more.low) / 4 * windows.means(loss[:, 0] / scanned.megahertz[0], SPECTRUM_WINDOW)
    return windows, [
        contrast,
        (scanned.phantom.attenuation + more.value + local, local_std),
        (slope, np.hypot(slope_std, doubt)),
        (level, np.hypot(level_std, doubt * scanned.centre_megahertz)),
    ]
