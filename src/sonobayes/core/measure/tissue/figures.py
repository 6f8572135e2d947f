"""The tissue's figures for any part of a scan, each with its interval or with the reason why there is none."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, require_object
from sonobayes.core.measure.tissue import speckle
from sonobayes.core.measure.tissue.cells import CellGrid, Estimate, Part, UnsupportedError
from sonobayes.core.measure.tissue.fitting import Powers, fit
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.measure.tissue.scanned import NO_DEPTH, TissueScan
from sonobayes.core.restoration import Restoration

ENDS: tuple[str, ...] = ("", "_low", "_high")
FEWEST_FOR_LEVEL = 10  # Speckles. Their mean power is then known to 1.4 dB.
SLAB_CELLS = 4  # Levels are compared within slabs so many cells deep.
OTHER_DEPTH = "relative_level_db: no depth in common, so gain and attenuation count too"


@dataclass(frozen=True, eq=False)
class TissueFigures:
    """The figures that one scan offers. ``other`` is the part of it that levels are relative to."""

    scanned: TissueScan
    other: Part | None = None

    @property
    def columns(self) -> list[str]:
        """Those that `row` may fill with numbers."""
        return [name + end for names in self._estimators() for name in names for end in ENDS]

    def row(self, part: Part) -> dict[str, float | str]:
        """``tissue_note`` says why a figure is missing from it."""
        row: dict[str, float | str] = {}
        reasons: dict[str, list[str]] = {}
        for names, estimator in self._estimators().items():
            try:
                for name, estimate in zip(names, estimator(self.scanned, part), strict=False):
                    row.update(zip((name + end for end in ENDS), estimate, strict=True))
            except UnsupportedError as reason:
                reasons.setdefault(str(reason), []).extend(names)
        notes = [f"{', '.join(names)}: {reason}" for reason, names in reasons.items()]
        if self.other and "relative_level_db" in row and not _paired(self.scanned, part, self.other)[2].any():
            notes.append(OTHER_DEPTH)
        return row | {"tissue_note": "; ".join(notes)}

    def _estimators(self) -> dict[tuple[str, ...], Callable[[TissueScan, Part], list[Estimate]]]:
        estimators: dict[tuple[str, ...], Callable[[TissueScan, Part], list[Estimate]]] = {
            ("shape", "nakagami_m"): speckle_law,
            ("slope_contrast_db_mhz",): slope_contrast,
        }
        if self.scanned.phantom:
            estimators |= {
                ("attenuation_db_cm_mhz",): attenuation,
                ("slope_db_mhz", "backscatter_db"): backscatter,
            }
        if self.other:
            estimators["relative_level_db",] = partial(relative_level, other=self.other)
        return estimators


def figures_for(result: Restoration, reference: Reference | Outline | str | None) -> TissueFigures:
    """Checks a caller's ``reference``, and warns of a doubtful one."""
    if isinstance(reference, Reference | None):
        return TissueFigures(TissueScan.checked(result, reference))
    if isinstance(reference, str) and reference not in result.objects:
        known = ", ".join(map(repr, result.objects)) or "none"
        raise InputError(f"The result has no object {reference!r} to take for reference. It has {known}.")
    other = result.objects[reference] if isinstance(reference, str) else reference
    if not isinstance(other, Outline):
        raise InputError(
            "The reference is a phantom, as Reference(scan, attenuation_db_cm_mhz), or an outline in the same scan."
        )
    require_object(other, result.labels.shape)
    return TissueFigures(TissueScan(result), Part(other.mask[other.window], other.corner))


def speckle_law(scanned: TissueScan, part: Part) -> list[Estimate]:
    """ξ and Nakagami's m."""
    cells = scanned.speckle_cells(part)
    return [
        speckle.law(cells, speckle.moments(cells, scanned.sharpened), speckle.shape_of),
        speckle.law(cells, speckle.moments(cells, scanned.echoes.power), speckle.nakagami_of),
    ]


def slope_contrast(scanned: TissueScan, part: Part) -> list[Estimate]:
    """Against the tissue at its depth within its own width to each side, where scanner and attenuation are the same."""
    slope, own = scanned.off_centre, scanned.powers(scanned.band_cells(part))
    (rows, lines), (height, width) = part.window, part.mask.shape
    left, right = min(width, lines.start), min(width, scanned.has_data.shape[1] - lines.stop)
    outside = np.pad(~part.mask, ((0, 0), (left, right)), constant_values=True)
    try:
        beside = scanned.powers(scanned.band_cells(Part(outside, (rows.start, lines.start - left))))
    except UnsupportedError:
        raise UnsupportedError("no tissue beside it") from None
    both, side = Powers.joined(own[np.isin(own.down, beside.down)], beside[np.isin(beside.down, own.down)])
    if not side.size:
        raise UnsupportedError("no tissue beside it")
    depth = (both.rows - both.rows.mean())[:, None] / height
    terms = [(side == 0)[:, None] * slope, depth * slope, depth**2 * slope, *np.eye(len(slope))[1:]]
    return fit(both, terms, groups=2 * both.down + side)


def attenuation(scanned: TissueScan, part: Part) -> list[Estimate]:
    """From the fall of each band's power with depth within the part, less the phantom's."""
    assert scanned.phantom
    own = scanned.powers(scanned.band_cells(part), against=scanned.phantom)
    [more] = fit(own, [-scanned.loss_db(own.rows), *np.eye(own.echo.shape[1])])
    return [Estimate(*(scanned.phantom.attenuation + end for end in more))]


def backscatter(scanned: TissueScan, part: Part) -> list[Estimate]:
    """The slope and the level against the phantom's, freed of the attenuation on the whole way from the probe."""
    estimates = fit_from_above(scanned, part)
    if not scanned.has_depths:
        raise UnsupportedError(NO_DEPTH)
    return estimates


def fit_from_above(scanned: TissueScan, part: Part) -> list[Estimate]:
    """The slope and the level against the phantom's, and by how much the way to the part attenuates more than that.

    One attenuation is fitted to all the tissue down to the part's lower end. Each class has its own spectrum.
    """
    slope, own = scanned.off_centre, scanned.powers(scanned.band_cells(part), against=scanned.phantom)
    taken = _numbers(own.down, own.across)
    near = np.concatenate([taken + _numbers(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)])
    above = [
        each[(each.down <= own.down.max()) & ~np.isin(_numbers(each.down, each.across), near)]
        for each in scanned.class_powers
    ]
    powers, kinds = Powers.joined(own, *above)
    terms = [(kinds == kind)[:, None] * term for kind in np.unique(kinds) for term in (slope, 1)]
    return fit(powers, [*terms[:2], -scanned.loss_db(powers.rows), *terms[2:]], wanted=3)


def relative_level(scanned: TissueScan, part: Part, other: Part) -> list[Estimate]:
    """The ratio of two parts' powers at the depths that they share. No fitted gain enters, so no crop moves it."""
    powers, side, is_shared = _paired(scanned, part, other)
    if not is_shared.any():
        return fit(powers, [(side == 0)[:, None]], groups=0 * side)
    return fit(
        powers[is_shared], [(side[is_shared] == 0)[:, None]], groups=powers.down[is_shared] // SLAB_CELLS
    )


def _paired(scanned: TissueScan, part: Part, other: Part) -> tuple[Powers, Array, Array]:
    """The powers of both, which each cell is from, and whether it lies at a depth that they share enough of."""

    def whole(cells: CellGrid) -> Powers:
        power = cells.means_in(scanned.echoes.midband[None])
        rows, ones = cells.mean(cells.pixels[0]), np.ones(power.shape)
        return Powers(power, 0 * power, ones, ones, *cells.places, cells.counts, rows)

    own = whole(scanned.speckle_cells(part, FEWEST_FOR_LEVEL))
    try:
        theirs = whole(scanned.speckle_cells(other, FEWEST_FOR_LEVEL))
    except UnsupportedError as reason:
        raise UnsupportedError(f"the reference is unusable ({reason})") from None
    powers, side = Powers.joined(own, theirs)
    is_shared = np.isin(powers.down, np.intersect1d(own.down, theirs.down))
    speckles = np.bincount(side, powers.counts * is_shared) / np.prod(scanned.echoes.grain)
    return powers, side, is_shared & (speckles.min() >= FEWEST_FOR_LEVEL)


def _numbers(down: Array | int, across: Array | int) -> Array:
    return np.asarray(down * 2**20 + across)
