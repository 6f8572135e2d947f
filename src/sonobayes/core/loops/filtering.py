"""The reflection kernel's steps with their filter. They are one call, since threads would wait for the GIL."""

from typing import Any, NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, loop
from sonobayes.core.loops.fourier import FilterPlan, aligned_zeros, filter_image, scratch_for
from sonobayes.core.loops.pairs import PairSteps, take_pair_step
from sonobayes.core.loops.reflecting import SCRATCH_SHAPE, Steps, take_step


class Layout(NamedTuple):
    """How an image whose rows have ``width`` floats is continued to the size of its filter's `FilterPlan`.

    ``rows`` and ``columns`` index its floats at each place. They are empty if it has that size already.
    """

    width: int
    rows: Array
    columns: Array


@loop
def take_steps(steps: Steps, contraction: FilterPlan, layout: Layout) -> None:
    """All steps on an image."""
    contracted, for_filter = aligned_zeros(steps.trf.size), filter_scratch(contraction, layout)
    for_step = aligned_zeros(SCRATCH_SHAPE[0] * SCRATCH_SHAPE[1]).reshape(SCRATCH_SHAPE)
    for index in range(steps.keys.size):
        filter_floats(steps.trf, contracted, contraction, layout, for_filter)
        take_step(steps, index, contracted, for_step)


@loop
def take_pair_steps(steps: PairSteps, contraction: FilterPlan, layout: Layout) -> None:
    """All steps on its pairs of lines."""
    contracted, for_filter = aligned_zeros(steps.shift.size), filter_scratch(contraction, layout)
    for_step = aligned_zeros(SCRATCH_SHAPE[0] * SCRATCH_SHAPE[1]).reshape(SCRATCH_SHAPE)
    for index in range(steps.keys.size):
        filter_floats(steps.shift, contracted, contraction, layout, for_filter)
        take_pair_step(steps, index, contracted, for_step)


@loop
def filter_scratch(plan: FilterPlan, layout: Layout) -> Any:
    """The scratch space of one thread."""
    return np.empty((2, layout.rows.size * layout.columns.size), np.float32), scratch_for(plan)


@borrowing
def filter_floats(image: Array, out: Array, plan: FilterPlan, layout: Layout, scratch: Any) -> None:
    """Filter ``image`` into ``out``. Each is given as its floats, flat."""
    (width, rows, columns), (continued, strips) = layout, scratch
    source, target = (continued[0], continued[1]) if rows.size else (image, out)
    for row in range(rows.size):
        own, longer = image[rows[row] * width :], source[row * columns.size :]
        for column in range(width):
            longer[column] = own[column]
        for column in range(width, columns.size):
            longer[column] = own[columns[column]]
    filter_image(source.view(np.complex64), target.view(np.complex64), plan, strips)
    for row in range(out.size // width if rows.size else 0):
        own, longer = out[row * width :], target[row * columns.size :]
        for column in range(width):
            own[column] = longer[column]
