"""The words for a result that several commands print."""

import numpy as np

from sonobayes.cli.terminal import counted, show
from sonobayes.core.measures.class_summary import class_numbers
from sonobayes.core.restoration import Restoration


def summary(result: Restoration) -> str:
    verdict = "converged" if result.converged else "not converged"
    classes = counted(len(result.class_std), "class")
    return f"{classes}, {result.status} after {counted(result.sweeps, 'sweep')}, {verdict}"


def show_classes(result: Restoration) -> None:
    for number, shape, std in zip(class_numbers(result), result.class_shape, result.class_std, strict=True):
        share = np.mean(result.labels == number)
        show(f"  Class {number}: {share:.1%} of pixels, shape {shape:.3g}, standard deviation {std:.4g}")
