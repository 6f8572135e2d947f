"""The tissue's figures at each pixel, from Gaussian windows that stop at borders."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage
from skimage.measure import label

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline
from sonobayes.core.restoration import Restoration
from sonobayes.core.tissue import speckle
from sonobayes.core.tissue.cells import Cells, Part, UnsupportedError
from sonobayes.core.tissue.figures import backscatter
from sonobayes.core.tissue.fitting import DECIBELS, Powers, trust
from sonobayes.core.tissue.reference import Reference
from sonobayes.core.tissue.scanned import FEWEST_SPECKLES, Scanned

# name: title, units, the ends of the colour scale, colours. A slope's ends are in dB over one centre frequency.
MAPS: dict[str, tuple[str, str, tuple[float, float], str]] = {
    "shape": ("Shape ξ", "1", (0.5, 2.5), "viridis"),
    "nakagami_m": ("Nakagami m", "1", (0.0, 1.5), "viridis"),
    "slope_contrast_db_mhz": ("Slope contrast", "dB/MHz", (-12.0, 12.0), "coolwarm"),
    "attenuation_db_cm_mhz": ("Attenuation", "dB/cm/MHz", (0.0, 1.5), "plasma"),
    "slope_db_mhz": ("Spectral slope", "dB/MHz", (-12.0, 12.0), "coolwarm"),
    "backscatter_db": ("Backscatter", "dB", (-20.0, 20.0), "viridis"),
}
NEED_REFERENCE = tuple(MAPS)[3:]
# The windows' standard deviations, in cells. Attenuation is a change along depth, which takes a long window to see.
SPECKLE_WINDOW, SPECTRUM_WINDOW, ATTENUATION_WINDOW = 2.5, 1.5, 3.0
# A speck rules if it has this share of the tissue's power in a square of so many speckles.
TEXTURE_SHARE, TEXTURE_SPECKLES = 0.1, 20
FADED_SHARE = 0.15  # Of the colour scale. A figure with this standard deviation is half faded.
OVERLAP = 1.5  # Neighbouring bands share speckle, which multiplies a variance by this.

Variable = tuple[tuple[str, str], Array, dict[str, object]]
Local = tuple[Array, Array]  # A figure and its standard deviation.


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
    scanned = Scanned.checked(result, reference)
    names = [name for name in MAPS if reference or name not in NEED_REFERENCE]
    maps = {name: np.full((2, *result.labels.shape), np.nan, np.float32) for name in names}
    typical, reasons = _typical_spectra(scanned), dict[str, str]()
    for part in _segments(scanned):
        for family, wanted in ((_speckle_maps, names[:2]), (_spectral_maps, names[2:])):
            try:
                windows, figures = family(scanned, part, typical)
            except UnsupportedError as reason:
                reasons = dict.fromkeys(wanted, str(reason)) | reasons
                continue
            for name, local in zip(wanted, figures, strict=True):
                for image, grid in zip(maps[name], local, strict=True):
                    image[part.window][part.mask] = windows.at_pixels(grid)
    variables: dict[str, Variable] = {}
    for name, (value, std) in maps.items():
        variables |= _described(scanned, name, value, std, reasons.get(name, "too small"))
    return xr.Dataset(variables)


def _described(scanned: Scanned, name: str, value: Array, std: Array, reason: str) -> dict[str, Variable]:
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


def _segments(scanned: Scanned) -> Iterator[Part]:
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
        nearest = ndimage.distance_transform_edt(
            is_speck, 1 / grain, return_distances=False, return_indices=True
        )
        numbers = np.where(is_texture, numbers[tuple(nearest)], numbers * ~is_speck)
    outlines = [found.mask for found in result.objects.values() if isinstance(found, Outline)]
    for mask in sorted(outlines, key=np.count_nonzero, reverse=True):
        numbers[mask] = numbers.max() + 1
    numbers *= scanned.has_data
    windows, sizes = ndimage.find_objects(numbers), np.bincount(numbers.ravel())[1:]
    for index in np.argsort(-sizes)[: np.count_nonzero(sizes)]:
        rows, lines = windows[index]
        yield Part(numbers[rows, lines] == index + 1, (rows.start, lines.start))


@dataclass(frozen=True, eq=False)
class _Windows:
    """A window at each cell of the grid that covers a part. It holds only the ``cells`` of the part's core."""

    part: Part
    cells: Cells

    def sums(self, values: Array, width: float) -> Array:
        """Of the cells' values, under Gaussians that peak at 1."""
        ends = (np.add(self.part.corner, self.part.mask.shape) - 1) // self.cells.size
        grid = np.zeros((*(ends - self._first + 1), *values.shape[1:]))
        grid[self._at] = values
        smooth = ndimage.gaussian_filter(grid, width, mode="constant", axes=(0, 1))
        return np.asarray(2 * np.pi * width**2 * smooth)

    def means(self, values: Array, width: float) -> Array:
        """Of the pixels' values, from ``(cell, ...)`` means. NaN where a window holds none."""
        counts = self.cells.counts.reshape(-1, *[1] * (values.ndim - 1))
        total = self.sums(counts, width)
        return np.asarray(self.sums(counts * values, width) / np.where(total > 0, total, np.nan))

    def independent(self, width: float) -> Array:
        """The independent samples that each window is worth. One that lies mostly outside the core has few."""
        return np.asarray(2 * self.sums(self.cells.counts, width) / np.prod(self.cells.grain) + 1e-9)

    def at_cells(self, grid: Array) -> Array:
        return np.asarray(grid[self._at])

    def at_pixels(self, grid: Array) -> Array:
        pixels = (np.argwhere(self.part.mask) + self.part.corner + 0.5) / self.cells.size - 0.5 - self._first
        return np.asarray(ndimage.map_coordinates(grid, pixels.T, order=1, mode="nearest"))

    @property
    def _first(self) -> Array:
        return np.floor_divide(self.part.corner, self.cells.size)

    @property
    def _at(self) -> tuple[Array, Array]:
        return self.cells.places[0] - self._first[0], self.cells.places[1] - self._first[1]


def _speckle_maps(scanned: Scanned, part: Part, _: Array | None) -> tuple[_Windows, list[Local]]:
    cells, echoes = scanned.speckle_cells(part), scanned.echoes
    windows, figures = _Windows(part, cells), []
    power, noise, clipped = (
        windows.means(cells.mean(image[cells.pixels]), SPECKLE_WINDOW)
        for image in (echoes.power, echoes.noise, echoes.is_clipped)
    )
    # Noise is plain speckle. What the tissue adds to that shrinks with the square of its share of the power.
    share = np.clip(1 - echoes.noise_gain * noise / (power + 1e-30), 0.01, 1) * (1 - clipped)
    scatter = 1 / np.sqrt(windows.independent(SPECKLE_WINDOW)) / np.maximum(share, 0.01) ** 2
    for image, figure_of, spread in (
        (scanned.sharpened, speckle.shape_of, speckle.SHAPE_SPREAD),
        (echoes.power, speckle.nakagami_of, speckle.NAKAGAMI_SPREAD),
    ):
        mean, square = (
            windows.means(moment, SPECKLE_WINDOW) + 1e-30 for moment in speckle.moments(cells, image)
        )
        value = figure_of(np.log(square / mean**2))
        figures.append((value, value * spread * scatter))
    return windows, figures


def _typical_spectra(scanned: Scanned) -> Array | None:
    """``(row, band)``: the median of the scan's spectra at each depth, whatever their levels."""
    rows, cells = np.arange(len(scanned.has_data)), Cells.of(np.nonzero(scanned.has_data), scanned.band_grain)
    if not cells.counts.size:
        return None
    powers = scanned.powers(cells)
    logs = np.log(np.maximum(powers.echo, 0.1 * powers.noise + 1e-30))
    logs -= logs.mean(axis=1, keepdims=True)
    slabs = np.unique(powers.down)
    medians = np.array([np.median(logs[powers.down == slab], axis=0) for slab in slabs])
    medians = ndimage.gaussian_filter1d(medians, SPECTRUM_WINDOW, axis=0, mode="nearest")
    return np.exp(
        np.column_stack([np.interp(rows, (slabs + 0.5) * cells.size[0], band) for band in medians.T])
    )


def _spectral_maps(scanned: Scanned, part: Part, typical: Array | None) -> tuple[_Windows, list[Local]]:
    assert typical is not None  # There is a part, so there are data.
    frequency, cells = scanned.off_centre, scanned.band_cells(part)
    windows, own = _Windows(part, cells), scanned.powers(cells)
    contrast, _ = _Spectra.of(windows, own, typical[own.rows.astype(int)]).line(frequency)
    if scanned.phantom is None:
        return windows, [contrast]
    own = scanned.powers(cells, against=scanned.phantom)
    loss, more = scanned.loss_db(own.rows), backscatter(scanned, part)[2]
    spectra = _Spectra.of(windows, own, np.exp(-more.value * loss / DECIBELS))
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


@dataclass(frozen=True, eq=False)
class _Spectra:
    """A part's echo over what is expected of it, in dB.

    Attributes
    ----------
    smooth, weight
        In each window and band: that ratio, and what it counts for.
    strays
        By how much each cell's differs from its window's. It is taken to first order, since a logarithm has a bias.
    """

    windows: _Windows
    smooth: Array
    weight: Array
    strays: Array

    @classmethod
    def of(cls, windows: _Windows, powers: Powers, expected: Array) -> "_Spectra":
        own = powers.echo / expected, powers.noise / expected, powers.reference
        echo, noise, reference = (windows.means(values, SPECTRUM_WINDOW) for values in own)
        echo, reference = np.maximum(echo, 0.1 * noise + 1e-30), np.maximum(reference, 0.1)
        speckled = 1 if powers.reference.shape[1] == 1 else 2  # A phantom's speckle doubles the variance.
        weight = trust(echo, noise) * windows.means(powers.clarity, SPECTRUM_WINDOW)
        strays = DECIBELS * (own[0] / windows.at_cells(echo) - own[2] / windows.at_cells(reference))
        return cls(windows, DECIBELS * np.log(echo / reference), weight / (OVERLAP * speckled), strays)

    def line(self, frequency: Array) -> tuple[Local, Local]:
        """The slope and the level of a straight line through each window's spectrum."""
        weight = self.weight * self.windows.independent(SPECTRUM_WINDOW)[..., None]
        total = weight.sum(axis=-1)
        middle = weight @ frequency / total
        offsets = frequency - middle[..., None]
        spread = np.sum(weight * offsets**2, axis=-1)
        slope = np.sum(weight * offsets * self.smooth, axis=-1) / spread
        level = np.sum(weight * self.smooth, axis=-1) / total - slope * middle
        level_std = DECIBELS * np.sqrt(self._unevenness() / total + middle**2 / spread)
        return (slope, DECIBELS / np.sqrt(spread)), (level, level_std)

    def decay(self, loss: Array) -> Local:
        """By how much each window attenuates more than is expected."""
        windows = self.windows
        decibels, weight = windows.at_cells(self.smooth) + self.strays, windows.at_cells(self.weight)
        total, first, second, mean, product = (
            windows.means(weight * values, ATTENUATION_WINDOW)
            for values in (1, loss, loss**2, decibels, loss * decibels)
        )
        spread = np.maximum(np.sum(second - first**2 / total, axis=-1), 1e-9)
        # The variance takes the same moments under the window's square, which is a narrower Gaussian.
        narrow, middle = ATTENUATION_WINDOW / np.sqrt(2), first / total
        moments = [windows.means(weight * loss**order, narrow) for order in range(3)]
        scatter = np.abs(np.sum(moments[2] - 2 * middle * moments[1] + middle**2 * moments[0], axis=-1))
        variance = (
            2
            * scatter
            * windows.independent(narrow)
            / (spread * windows.independent(ATTENUATION_WINDOW)) ** 2
        )
        variance *= self._unevenness()
        return -np.sum(product - first * mean / total, axis=-1) / spread, DECIBELS * np.sqrt(variance)

    def _unevenness(self) -> Array:
        """The variance of the cells' levels over plain speckle's, and at least 1. Few scatterers raise it."""
        cells, weight = self.windows.cells, self.windows.at_cells(self.weight)
        squares = np.sum(weight * self.strays / DECIBELS, axis=1) ** 2 / weight.sum(axis=1)
        speckles = 1 + cells.counts / np.prod(cells.grain)
        return np.asarray(np.maximum(self.windows.means(squares * speckles, ATTENUATION_WINDOW), 1))
