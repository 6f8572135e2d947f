"""The tissue's figures at each pixel, from Gaussian windows that stop at borders."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import xarray as xr
from scipy import ndimage
from skimage.measure import label, regionprops

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import nearest_true
from sonobayes.core.marked import Z_95, Outline
from sonobayes.core.measure.levels import DECIBELS, row_medians
from sonobayes.core.measure.tissue import speckle
from sonobayes.core.measure.tissue.cells import CellGrid, Part, UnsupportedError
from sonobayes.core.measure.tissue.figures import fit_from_above
from sonobayes.core.measure.tissue.fitting import floored_echo
from sonobayes.core.measure.tissue.reference import PATCH_CELLS, Reference
from sonobayes.core.measure.tissue.scanned import FEWEST_SPECKLES, NO_DEPTH, TissueScan
from sonobayes.core.measure.tissue.spectra import SPECTRUM_WINDOW, Local, Spectra
from sonobayes.core.restoration import Restoration

SLOPE_LIMITS = (-12.0, 12.0)  # The colour scale of slopes, in dB per centre frequency.
# name: title, units, the ends of the colour scale, colours.
MAPS: dict[str, tuple[str, str, tuple[float, float], str]] = {
    "shape": ("Shape ξ", "1", (0.5, 2.5), "viridis"),
    "nakagami_m": ("Nakagami m", "1", (0.0, 1.5), "viridis"),
    "slope_contrast_db_mhz": ("Slope contrast", "dB/MHz", SLOPE_LIMITS, "coolwarm"),
    "attenuation_db_cm_mhz": ("Attenuation", "dB/cm/MHz", (0.0, 1.5), "plasma"),
    "slope_db_mhz": ("Spectral slope", "dB/MHz", SLOPE_LIMITS, "coolwarm"),
    "backscatter_db": ("Backscatter", "dB", (-20.0, 20.0), "viridis"),
}
NEED_DEPTH = ("slope_db_mhz", "backscatter_db")
NEED_REFERENCE = ("attenuation_db_cm_mhz", *NEED_DEPTH)
TEXTURE_GRAINS = 20  # The side of the square of tissue that a speck is compared with, in correlation lengths.
TEXTURE_SHARE = 0.1  # A speck with over this share of that square's power would dominate a window.
FADED_SHARE = 0.15  # A figure whose standard deviation is this share of the colour scale is half faded.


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
        raise InputError("tissue_maps takes a Restoration. Run restore, or open a file with load_result.")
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
        pixels = part.pixels()
        for family, wanted in ((_speckle_maps, possible[:2]), (_spectral_maps, possible[2:])):
            try:
                cells, figures = family(scanned, part)
            except UnsupportedError as reason:
                reasons = dict.fromkeys(wanted, str(reason)) | reasons
                continue
            for name, local in zip(wanted, figures, strict=False):
                maps[name][:, *pixels] = [cells.interpolated(values, pixels) for values in local]
    described = [_described(scanned, name, maps[name], reasons.get(name, "too small")) for name in names]
    return xr.merge(described, combine_attrs="no_conflicts")


def _described(scanned: TissueScan, name: str, images: Array, reason: str) -> xr.Dataset:
    (value, std), (title, units, limits, colours) = images, MAPS[name]
    with suppress(UnsupportedError):
        if limits is SLOPE_LIMITS:
            reach = float(f"{limits[1] / scanned.centre_megahertz:.1g}")
            limits = -reach, reach
    opacity = np.nan_to_num(1 / (1 + np.minimum(std / (FADED_SHARE * (limits[1] - limits[0])), 1e3) ** 4))
    display = {"limits": limits, "colormap": colours} | ({"note": reason} if np.isnan(value).all() else {})
    axes = "depth", "line"
    variables = {
        name: (axes, value, {"long_name": title, "units": units, **display}),
        f"{name}_std": (axes, std, {"long_name": f"{title}: standard deviation", "units": units}),
        f"{name}_opacity": (axes, opacity, {"long_name": f"{title}: opacity", "units": "1"}),
    }
    return xr.Dataset(variables)


def _segments(scanned: TissueScan) -> Iterator[Part]:
    """The outlines and the classes' regions, largest first.

    Specks are a tissue's texture, and join the nearest region. One that dominates, as a wire does, is left out.
    """
    result, grain = scanned.result, np.array(scanned.echoes.grain)
    numbers, least = label(result.labels, connectivity=1), FEWEST_SPECKLES * grain.prod()
    # Specks that touch are one thing: a wire and its skirt, or a tissue that is all specks.
    joined = label((np.bincount(numbers.ravel())[numbers] < least) & (numbers > 0))
    numbers = np.where(joined > 0, joined + numbers.max(), numbers)
    sizes = np.bincount(numbers.ravel())[numbers]
    is_speck = (sizes < least) | (numbers == 0)
    if is_speck.all():
        numbers[:] = 1
    elif is_speck.any():
        box, power = np.rint(TEXTURE_GRAINS * grain).astype(int), scanned.echoes.power.astype(float)
        around = ndimage.uniform_filter(power * ~is_speck, box) * box.prod()
        own, usual = (np.bincount(numbers.ravel(), image.ravel())[numbers] for image in (power, around))
        is_texture = is_speck & (own * sizes <= TEXTURE_SHARE * usual)
        nearest = nearest_true(~is_speck, (1 / grain[0], 1 / grain[1]))
        numbers = np.where(is_texture, numbers[nearest], numbers * ~is_speck)
    outlines = [found.mask for found in result.objects.values() if isinstance(found, Outline)]
    for mask in sorted(outlines, key=np.count_nonzero, reverse=True):
        numbers[mask] = numbers.max() + 1
    for region in sorted(regionprops(numbers * scanned.has_data), key=lambda region: -region.num_pixels):
        yield Part(region.image, region.slice)


def _speckle_maps(scanned: TissueScan, part: Part) -> tuple[CellGrid, list[Local]]:
    cells, echoes, figures = scanned.speckle_cells(part), scanned.echoes, []
    images = echoes.power, echoes.noise, echoes.is_clipped
    power, noise, clipped = (cells.local_mean(cells.mean_in(image), PATCH_CELLS) for image in images)
    # Noise looks like plain speckle. The tissue's departure from that shrinks as the square of its share of the power.
    share = np.maximum((1 - echoes.noise_gain * noise / (power + 1e-30)) * (1 - clipped), 0.01)
    # A window scatters as the whole part does, but has variance_ratio speckles.
    variance_ratio = cells.speckles.sum() / cells.local_speckles(PATCH_CELLS)
    for image, figure_of in ((scanned.sharpened, speckle.shape_of), (echoes.power, speckle.nakagami_of)):
        moments = speckle.moments(cells, image)
        mean, square = cells.local_mean(moments, PATCH_CELLS) + 1e-30
        _, low, high = speckle.law(cells, moments, figure_of)
        std = (high - low) / (2 * Z_95) * np.sqrt(variance_ratio) / share**2
        figures.append((figure_of(np.log(square / mean**2)), std))
    return cells, figures


def _typical_spectra(scanned: TissueScan, part: Part) -> tuple[Array, Array]:
    """At each depth, the median of the windows' spectra whatever their levels, and its variance over one window's.

    The part would bias the median towards itself, so it is left out where it can be, unless it is most of the scan.
    Single cells would not do: the median of so few speckles lies under their mean, and further in the noisier bands.
    """
    cells, powers = scanned.whole
    own = CellGrid(part.pixels(), cells.grain, scanned.has_data.shape).counts
    is_beside = (cells.counts > 0) & (own == 0) & (2 * own.sum() < cells.counts.sum())
    beside_counts = is_beside.sum(axis=1, keepdims=True)
    is_taken = np.where(beside_counts > 1, is_beside, cells.counts > 0)
    # These windows lie along the rows only, since the spectrum changes with depth.
    sums = np.array([powers.echo, powers.noise]) * cells.counts * is_taken
    echo, noise = ndimage.gaussian_filter1d(sums, SPECTRUM_WINDOW, mode="constant")
    logs = np.log(floored_echo(echo, noise))
    logs -= logs.mean(axis=0)
    # A Gaussian window is worth a row of 2√π σ cells. A median that includes the part adds no variance to it.
    variance = 2 * np.sqrt(np.pi) * SPECTRUM_WINDOW / np.where(beside_counts > 1, beside_counts, np.inf)
    medians = row_medians(logs, is_taken)[..., None]
    return np.exp(cells.local_mean(medians, SPECTRUM_WINDOW)), variance


def _spectral_maps(scanned: TissueScan, part: Part) -> tuple[CellGrid, list[Local]]:
    frequency, cells = scanned.off_centre, scanned.band_cells(part)
    typical, typical_variance = _typical_spectra(scanned, part)
    (slope, slope_std), _ = Spectra(cells, scanned.powers(cells), typical).line(frequency)
    contrast = slope, slope_std * np.sqrt(1 + typical_variance)
    if scanned.phantom is None:
        return cells, [contrast]
    own = scanned.powers(cells, against=scanned.phantom)
    path_cm, excess = scanned.path_cm(own.rows), fit_from_above(scanned, own)[2]
    spectra = Spectra(cells, own, np.exp(-excess.value * path_cm * scanned.megahertz / DECIBELS))
    local, local_std = spectra.excess_attenuation(path_cm * scanned.megahertz)
    (slope, slope_std), (level, level_std) = spectra.line(frequency)
    # The attenuation above is itself uncertain, and that grows with depth.
    above_std = (excess.high - excess.low) / (2 * Z_95) * cells.local_mean(path_cm, SPECTRUM_WINDOW)
    return cells, [
        contrast,
        (scanned.phantom.attenuation + excess.value + local, local_std),
        (slope, np.hypot(slope_std, above_std)),
        (level, np.hypot(level_std, above_std * scanned.centre_megahertz)),
    ]
