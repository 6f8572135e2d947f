"""The tissue's figures for any part of a scan, each with its interval or with the reason why there is none."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np
from scipy import ndimage

from sonobayes.core.measure.tissue import speckle
from sonobayes.core.measure.tissue.cells import Estimate, Part, UnsupportedError
from sonobayes.core.measure.tissue.fitting import Powers, fit, stacked
from sonobayes.core.measure.tissue.scanned import MIXED_SPECKLES, NO_DEPTH, TissueScan

ENDS: tuple[str, ...] = ("", "_low", "_high")
FEWEST_FOR_LEVEL = 10  # The fewest speckles that give a level. Their mean power is then known to 1.4 dB.
# A part is compared with this share of its width to each side. Further off, the array's ends change the spectrum.
BESIDE_WIDTHS = 0.5
BESIDE_GRAINS = 8  # A narrow part takes this many correlation lengths instead, to see how the lines differ.
SLAB_CELLS = 4  # Levels are compared within slabs that are this many cells deep.

# An estimator yields the figures that it can. If it then raises `UnsupportedError`, that is the note on them all.
Estimator = Callable[[TissueScan, Part], Iterable[Estimate]]


def tissue_columns(scanned: TissueScan) -> list[str]:
    """The columns that `tissue_row` may fill with numbers."""
    return [name + end for names in _estimators(scanned) for name in names for end in ENDS]


def tissue_row(scanned: TissueScan, part: Part) -> dict[str, float | str]:
    """The part's figures and intervals by column, with a ``tissue_note`` that says why any is missing."""
    row: dict[str, float | str] = {}
    reasons: dict[str, list[str]] = {}
    for names, estimator in _estimators(scanned).items():
        try:
            for estimate, name in zip(estimator(scanned, part), names, strict=True):
                row.update(zip((name + end for end in ENDS), estimate, strict=True))
        except UnsupportedError as reason:
            reasons.setdefault(str(reason), []).extend(names)
    return row | {"tissue_note": "; ".join(f"{', '.join(names)}: {why}" for why, names in reasons.items())}


def _estimators(scanned: TissueScan) -> dict[tuple[str, ...], Estimator]:
    found: dict[tuple[str, ...], Estimator] = {
        ("shape", "nakagami_m"): speckle_law,
        ("slope_contrast_db_mhz",): slope_contrast,
    }
    if scanned.phantom:
        return found | {
            ("attenuation_db_cm_mhz",): attenuation,
            ("slope_db_mhz", "backscatter_db"): backscatter,
        }
    return found | {("relative_level_db",): relative_level} if scanned.reference else found


def speckle_law(scanned: TissueScan, part: Part) -> Iterator[Estimate]:
    """ξ and Nakagami's m."""
    cells = scanned.speckle_cells(part)
    yield speckle.law(cells, speckle.moments(cells, scanned.sharpened), speckle.shape_of)
    yield speckle.law(cells, speckle.moments(cells, scanned.echoes.power), speckle.nakagami_of)


def slope_contrast(scanned: TissueScan, part: Part) -> list[Estimate]:
    """The part's spectral slope less that of the tissue beside it, where depth and attenuation are the same.

    The scanner's spectrum is not quite the same there: aberration and the ends of the array change it from line to
    line. That error does not average out along depth, so the interval also allows for the scatter among the lines.
    """
    slope, own = scanned.off_centre, scanned.powers(scanned.band_cells(part))
    (rows, lines), grain = part.window, scanned.echoes.grain[1]
    # A core loses some lines at both of its borders, so those are added.
    reach = round(max(BESIDE_WIDTHS * part.mask.shape[1], BESIDE_GRAINS * grain) + 2 * MIXED_SPECKLES * grain)
    room = np.array([lines.start, scanned.has_data.shape[1] - lines.stop])
    # Near a side of the scan, the other side of the part makes up for the missing lines.
    left, right = np.minimum(room, 2 * reach - room[::-1].clip(None, reach))
    outside = np.pad(~part.mask, ((0, 0), (left, right)), constant_values=True)
    with suppress(UnsupportedError):
        beside = scanned.band_cells(Part(outside, (rows, slice(lines.start - left, lines.stop + right))))
        if (both := _at_shared_depths(own, scanned.powers(beside))).counts.any():
            side, band, down, _ = both.indices()
            return fit(both, [(side == 0) * slope, side == 0], groups=down * band.size + band, by_lines=True)
    raise UnsupportedError("no tissue beside it")


def attenuation(scanned: TissueScan, part: Part) -> list[Estimate]:
    """The attenuation in the part, from how much faster than the phantom's each band's power falls with depth."""
    assert scanned.phantom
    own = scanned.powers(scanned.band_cells(part), against=scanned.phantom)
    [excess] = fit(own, [-scanned.megahertz * scanned.path_cm(own.rows)], groups=scanned.megahertz)
    return [Estimate(*(scanned.phantom.attenuation + end for end in excess))]


def backscatter(scanned: TissueScan, part: Part) -> list[Estimate]:
    """The slope and the level against the phantom's, freed of the attenuation on the whole way from the probe."""
    slope, level, _ = fit_from_above(
        scanned, scanned.powers(scanned.band_cells(part), against=scanned.phantom)
    )
    if not scanned.has_depths:
        raise UnsupportedError(NO_DEPTH)
    return [slope, level]


def fit_from_above(scanned: TissueScan, own: Powers) -> list[Estimate]:
    """A part's slope and level against the phantom's, and the attenuation above it less the phantom's.

    One attenuation is fitted to all the tissue down to the part's lower end. Each class has its own spectrum.
    """
    is_above = ~ndimage.maximum_filter(own.counts > 0, 3)
    is_above[own.counts.nonzero()[0].max() + 1 :] = False
    powers = stacked(own, *(each.within(is_above) for each in scanned.class_powers))
    tissue = powers.indices()[0]
    spectra = [(tissue == each) * term for each in tissue.flat for term in (scanned.off_centre, 1)]
    loss = -scanned.megahertz * scanned.path_cm(powers.rows)
    return fit(powers, [*spectra[:2], loss, *spectra[2:]], wanted=3)


def relative_level(scanned: TissueScan, part: Part) -> Iterator[Estimate]:
    """The ratio of two parts' powers at the depths that they share. No fitted gain enters, so no crop moves it."""
    assert isinstance(scanned.reference, Part)

    def midband(of: Part) -> Powers:
        cells = scanned.speckle_cells(of, FEWEST_FOR_LEVEL)
        power = cells.mean_in(scanned.echoes.midband[None])
        return Powers(cells.counts, cells.mean(cells.pixels[0]), power, 0 * power)

    own = midband(part)
    try:
        other = midband(scanned.reference)
    except UnsupportedError as reason:
        raise UnsupportedError(f"the reference is unusable ({reason})") from None
    both = _at_shared_depths(own, other)
    side, _, down, _ = both.indices()
    if min(map(np.sum, both.counts)) >= FEWEST_FOR_LEVEL * np.prod(scanned.echoes.grain):
        yield from fit(both, [side == 0], groups=down // SLAB_CELLS)
    else:
        yield from fit(stacked(own, other), [side == 0], groups=0 * side)
        raise UnsupportedError("no depth in common, so gain and attenuation count too")


def _at_shared_depths(first: Powers, second: Powers) -> Powers:
    both = stacked(first, second)
    return both.within(np.asarray(both.counts.any(axis=-1, keepdims=True).all(axis=0)))
