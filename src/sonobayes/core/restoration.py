"""The result of a run."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import xarray as xr

from sonobayes import __version__
from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Caliper, Marked, by_name, require_object
from sonobayes.core.preparation.record import Preparation as Preparation
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.settings import Beta, Settings

Status: TypeAlias = Literal["running", "finished", "stopped"]


@dataclass(frozen=True, eq=False, repr=False)
class Restoration:
    """A restored and segmented scan, with its uncertainty. Images are on the scan's grid and in its units.

    Attributes
    ----------
    trf, trf_std
        The posterior mean of the tissue reflectivity function, and its standard deviation. Under the paper's model
        the mean is given ``labels``.
    labels
        Marginal MAP labels, 1..K by rising ``class_std`` unless they were fixed. 0 where there is no data.
    label_probability
        ``(K, depth, line)``.
    bmode
        The envelope of ``trf`` in dB.
    class_shape, class_std, class_scale
        For each class, the posterior means of ξ and of the standard deviation, and the γ that they imply.
    noise_variance, psf, beta
        As sampled, estimated or held. ``beta`` is a ``(depth, line)`` pair where it differs by direction.
    trace
        The draws of ``class_shape`` and ``class_std`` after burn-in, over ``chain``, ``draw`` and ``tissue``. Under
        the paper's model it has ``noise_variance`` too. During burn-in it holds the latest draws.
    converged
        Whether the chains agree on the traced quantities, on the labels and on ``trf``.
    status, warnings
        How far the run is, and plain sentences on what the user should know.
    scan, settings, preparation
        The input, the settings with the seed that was used, and what was done to the scan.
    class_scores
        The score of each candidate number of classes; the highest wins. Empty if the number was given.
    sweeps, progress
        The sweeps that each chain has made, and an estimate of the share of the run that is done.
    state
        What ``resume=`` goes on from. Its contents are private, and the result file does not hold it.
    echogenicity, echogenicity_std
        The tissue's local echo level in dB, free of speckle and of the instrument's gain, and its standard
        deviation. 0 dB is as in ``bmode``.
    label_draws
        Some posterior draws of ``labels`` as ``(draw, depth, line)``, on a grid that covers the scan evenly but
        may be coarser. ``None`` in a result file of format 1.
    trf_draws
        The posterior draws of the TRF that ``draws`` asked for, as ``(draw, depth, line)``, or ``None``. The chains
        take turns in giving them.
    edited
        The pixels whose label the user painted, or ``None``.
    objects
        The user's outlines and calipers, by name. `with_objects` adds some.
    superseded, superseded_paint
        The objects and the painted labels that were replaced or removed. Saving removes them from the file too.
    given
        Fingerprints of the ``psf``, ``labels`` and ``initial_labels`` that the run was given: empty text for
        none. They tell a rerun whether this is the same work. A series knows its frames by ``recording``.
    sonobayes_version
        The version that made it.
    """

    trf: Array
    trf_std: Array
    labels: Array
    label_probability: Array
    bmode: Array
    class_shape: Array
    class_std: Array
    class_scale: Array
    noise_variance: float
    psf: Psf
    beta: Beta
    trace: xr.Dataset
    converged: bool
    status: Status
    warnings: tuple[str, ...]
    scan: Scan
    settings: Settings
    preparation: Preparation
    class_scores: dict[int, float]
    sweeps: int
    progress: float
    echogenicity: Array
    echogenicity_std: Array
    state: Any = None
    label_draws: Array | None = None
    trf_draws: Array | None = None
    edited: Array | None = None
    objects: dict[str, Marked] = field(default_factory=dict)
    superseded: tuple[Marked, ...] = ()
    superseded_paint: tuple[Array, ...] = ()
    given: dict[str, str] = field(default_factory=dict)
    sonobayes_version: str = __version__

    def __post_init__(self) -> None:
        # Objects lie on the samples, so they outlast a change of geometry. Only a caliper holds millimetres.
        placed = {
            name: found.on(self.scan) if isinstance(found, Caliper) else found
            for name, found in self.objects.items()
        }
        object.__setattr__(self, "objects", placed)

    def with_objects(self, *objects: Marked) -> "Restoration":
        """A copy with these outlines and calipers too. Each replaces one of its name, or gets a name if it has none."""
        for found in objects:
            require_object(found, self.labels.shape)
        return self._holding(by_name(self.objects, objects))

    def without_objects(self, *names: str) -> "Restoration":
        """A copy without the objects of these names."""
        if unknown := [name for name in names if name not in self.objects]:
            raise InputError(
                f"There is no object {unknown[0]!r}. The result has {list(self.objects) or 'none'}."
            )
        return self._holding({name: found for name, found in self.objects.items() if name not in names})

    def _holding(self, objects: dict[str, Marked]) -> "Restoration":
        gone = [found for name, found in self.objects.items() if objects.get(name) is not found]
        return replace(self, objects=objects, superseded=(*self.superseded, *gone))

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "not converged"
        return (
            f"<Restoration of {self.trf.shape[0]}×{self.trf.shape[1]} pixels in {len(self.class_std)} classes: "
            f"{self.status} at sweep {self.sweeps}, {verdict}, {len(self.warnings)} warnings>"
        )
