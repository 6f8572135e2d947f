"""The other TRFs that a figure sets beside a restoration."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.baselines.lasso import l1
from sonobayes.core.baselines.tikhonov import l2
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import as_floats, checked_image


def centred_samples(result: Restoration) -> Array:
    """The scan's samples, less the line offsets that the scanner model also removes."""
    samples = as_floats(result.scan.data)
    return samples if result.settings.model == "paper" else samples - samples.mean(axis=0)


def baseline_trfs(result: Restoration) -> dict[str, Array]:
    return {"ℓ2": l2(result.scan, result.psf), "ℓ1": l1(result.scan, result.psf)}


def checked_trfs(result: Restoration, others: Mapping[str, ArrayLike]) -> dict[str, Array]:
    trfs = {title: checked_image(trf, f"TRF {title!r}") for title, trf in others.items()}
    for title, trf in trfs.items():
        if trf.shape != result.trf.shape:
            raise InputError(f"The TRF {title!r} {trf.shape} must have the scan's shape {result.trf.shape}.")
    return trfs
