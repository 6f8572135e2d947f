"""A real scan, prepared and surveyed."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.classes.first_frame import FirstFrame
from sonobayes.core.classes.job import RestorationJob
from sonobayes.core.classes.survey import Survey, survey
from sonobayes.core.echo.bandwidth import usable_floors
from sonobayes.core.echo.working_scan import WorkingScan, normalised, working_scan
from sonobayes.core.preparation.prepare import PreparedScan, mend_scan
from sonobayes.core.preparation.suitability import signal_warnings
from sonobayes.core.psf.estimate import estimate_from_samples
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.scanner.margins import Box, box_of_data, whole
from sonobayes.core.scanner.refining import refined_psf
from sonobayes.core.settings import Settings
from sonobayes.core.spare_cores import both


@dataclass(frozen=True, eq=False)
class ScannerJob(RestorationJob):
    """The job of the scanner model. The survey and the ``prepared`` scan, less its samples, cover only the ``box``."""

    box: Box
    prepared: PreparedScan


def surveyed(
    scan: Scan,
    psf: Psf | None,
    settings: Settings,
    held: Array | None,
    initial: Array | None,
    first_frame: FirstFrame | None,
) -> ScannerJob:
    """Mend the scan, estimate its PSF unless that is given, and survey it."""
    settings, steps = replace(settings, refine_psf=bool(settings.refine_psf)), settings.prepare
    least = psf.kernels.shape[1:] if psf else (0, 0)
    box = box_of_data(scan.data, least) if steps.margins else whole(scan.data.shape)
    prepared = mend_scan(box.cut(scan.data), steps, box.left_out, box.first[1])
    samples, has_data = prepared.samples, prepared.has_data
    given = [None if labels is None else prepared.shifted(box.cut(labels), -1) for labels in (held, initial)]

    def working_under(own: Psf) -> WorkingScan:
        unit = normalised(samples, has_data)[0]
        floors = (
            first_frame.floors if first_frame else usable_floors(unit, has_data, own, is_estimate=psf is None)
        )
        return working_scan(samples, has_data, own, floors, wraps=not steps.edges)

    def measure(working: WorkingScan) -> Survey:
        return survey(working, given[0], given[1], first_frame, has_gain=steps.depth_gain)

    own = box.moved(psf, -1) if psf else estimate_from_samples(samples, has_data)
    working, warnings = both(lambda: working_under(own), lambda: signal_warnings(box.cut(scan.data), samples))
    measured = measure(working)
    if settings.refine_psf:
        own = refined_psf(prepared, own, measured)
        measured = measure(working_under(own))
    final = psf if psf and not settings.refine_psf else box.moved(own, +1)
    prepared = replace(prepared, samples=np.empty(0), warnings=(*warnings, *prepared.warnings))
    return ScannerJob(scan, settings, final, held, prepared.warnings, measured, first_frame, box, prepared)
