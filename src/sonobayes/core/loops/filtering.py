"""Filtering an image, alone or between the reflection kernel's steps. Each is one call, which frees the GIL."""

from typing import Any, NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, inlined, loop
from sonobayes.core.loops.fourier import FilterPlan, aligned_empty, filter_image, scratch_for
from sonobayes.core.loops.lanes import LANES, load, store
from sonobayes.core.loops.pairs import PairSteps, take_pair_step
from sonobayes.core.loops.reflecting import SCRATCH_SHAPE, Steps, take_step


class Layout(NamedTuple):
    """How an image whose rows have ``width`` floats is continued to the size of its filter's `FilterPlan`.

    ``rows`` and ``columns`` tell which of its floats goes to each place. They are empty if it has that size already.
    """

    width: int
    rows: Array
    columns: Array


@loop
def take_steps(steps: Steps, contraction: FilterPlan, layout: Layout) -> None:
    """Take all of the reflection kernel's steps on the pixels."""
    contracted, for_filter = aligned_empty(steps.trf.size), _filter_scratch(contraction, layout)
    for_step = aligned_empty(SCRATCH_SHAPE[0] * SCRATCH_SHAPE[1]).reshape(SCRATCH_SHAPE)
    for index in range(steps.keys.size):
        _filter_floats(steps.trf, contracted, contraction, layout, for_filter)
        take_step(steps, index, contracted, for_step)


@loop
def take_pair_steps(steps: PairSteps, contraction: FilterPlan, layout: Layout) -> None:
    """Take all of the reflection kernel's steps on the pairs of lines."""
    contracted, for_filter = aligned_empty(steps.shift.size), _filter_scratch(contraction, layout)
    for_step = aligned_empty(SCRATCH_SHAPE[0] * SCRATCH_SHAPE[1]).reshape(SCRATCH_SHAPE)
    for index in range(steps.keys.size):
        _filter_floats(steps.shift, contracted, contraction, layout, for_filter)
        take_pair_step(steps, index, contracted, for_step)


@loop
def filter_once(image: Array, out: Array, plan: FilterPlan, layout: Layout) -> None:
    """Filter ``image`` into ``out``. Each is given as its floats, flat."""
    _filter_floats(image, out, plan, layout, _filter_scratch(plan, layout))


@loop
def _filter_scratch(plan: FilterPlan, layout: Layout) -> Any:
    """The scratch space of one thread."""
    return np.empty((2, layout.rows.size * layout.columns.size), np.float32), scratch_for(plan)


@borrowing
def _filter_floats(image: Array, out: Array, plan: FilterPlan, layout: Layout, scratch: Any) -> None:
    (width, rows, columns), (continued, strips) = layout, scratch
    source, target = (continued[0], continued[1]) if rows.size else (image, out)
    for row in range(rows.size):
        own, longer = image[rows[row] * width :], source[row * columns.size :]
        _copy(own, longer, width)
        for column in range(np.uint64(width), np.uint64(columns.size)):
            longer[column] = own[columns[column]]
    filter_image(source.view(np.complex64), target.view(np.complex64), plan, strips)
    for row in range(out.size // width if rows.size else 0):
        _copy(target[row * columns.size :], out[row * width :], width)


@inlined
def _copy(source: Any, target: Any, count: Any) -> None:
    """Copy ``count`` floats by whole vectors if they fill one. The compiler's own loop is slow on short rows."""
    vector = 2 * LANES
    for first in range(0, count if count >= vector else 0, vector):
        store(target, min(first, count - vector), load(source, min(first, count - vector)))
    for column in range(count if count < vector else 0):
        target[column] = source[column]
