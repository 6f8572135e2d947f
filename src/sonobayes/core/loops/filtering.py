"""A cyclic filter inside a compiled loop: rocket-fft's transform, a gain, and the way back."""

from typing import Any, NamedTuple

import numpy as np
from rocket_fft import c2c, c2r, r2c

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import inlined, loop
from sonobayes.core.loops.pairs import PairSteps, take_pair_step
from sonobayes.core.loops.reflecting import SCRATCH_SHAPE, Steps, take_step

FORWARD, BACK = True, False
AXES = np.array([0, 1])


class Plan(NamedTuple):
    """A filter, and the scratch space of one thread.

    ``gain`` holds the floats of a complex ``spectrum``, or a factor for each of them if it ``keeps_phase``. ``rows``
    and ``columns`` index the image's floats at each place of ``continued``. An image's row has ``width`` floats.
    """

    is_real: bool
    keeps_phase: bool
    width: int
    rows: Array
    columns: Array
    gain: Array
    spectrum: Array
    continued: Array


def lay_out(spectrum: Array, rows: Array, lines: Array, shape: tuple[int, ...], is_real: bool) -> Any:
    """The part of a `Plan` that threads share. The arguments are the fields of a ``CyclicFilter``."""
    kept = (spectrum[:, : lines.size // 2 + 1] if is_real else spectrum).reshape(-1) / spectrum.size
    keeps_phase, floats = np.isrealobj(kept), 1 if is_real else 2
    columns = (floats * lines[:, None] + np.arange(floats)).reshape(-1)
    return (
        is_real,
        keeps_phase,
        floats * shape[1],
        rows,
        columns,
        kept.repeat(2) if keeps_phase else kept.view(np.float32),
    )


def make_plan(is_real: bool, keeps_phase: bool, width: int, rows: Array, columns: Array, gain: Array) -> Plan:
    """What `lay_out` gave, with scratch space."""
    spectrum = np.empty((rows.size, gain.size // 2 // rows.size), np.complex64)
    continued = np.empty((rows.size, columns.size), np.float32)
    return Plan(is_real, keeps_phase, width, rows, columns, gain, spectrum, continued)


@loop
def take_steps(steps: Steps, contracted: Array, contraction: Plan) -> None:
    """All steps in one call, since threads that keep asking for the GIL wait for each other."""
    scratch = np.empty(SCRATCH_SHAPE, np.float32)
    for index in range(steps.keys.size):
        filter_image(steps.trf, contracted, contraction)
        take_step(steps, index, contracted, scratch)


@loop
def take_pair_steps(steps: PairSteps, contracted: Array, contraction: Plan) -> None:
    """As `take_steps`."""
    scratch = np.empty(SCRATCH_SHAPE, np.float32)
    for index in range(steps.keys.size):
        filter_image(steps.shift, contracted, contraction)
        take_pair_step(steps, index, contracted, scratch)


@loop
def filter_image(image: Array, out: Array, plan: Plan) -> None:
    """Filter ``image`` into ``out``. Each is given as its floats, flat."""
    is_real, keeps_phase, width, rows, columns, gain, spectrum, continued = plan
    is_continued = continued.size > image.size
    source = continued if is_continued else image.reshape(continued.shape)
    target = continued if is_continued else out.reshape(continued.shape)
    if is_continued:
        for row in range(rows.size):
            for column in range(columns.size):
                continued[row, column] = image[np.uint64(rows[row] * width + columns[column])]
    if is_real:
        r2c(source, spectrum, AXES, FORWARD, 1.0, 1)
    else:
        c2c(source.view(np.complex64), spectrum, AXES, FORWARD, 1.0, 1)
    _amplify(spectrum.reshape(-1).view(np.float32), gain, keeps_phase)
    if is_real:
        c2c(spectrum, spectrum, AXES[:1], BACK, 1.0, 1)  # In place, which saves a copy.
        c2r(spectrum, target, AXES[1:], BACK, 1.0, 1)
    else:
        c2c(spectrum, target.view(np.complex64), AXES, BACK, 1.0, 1)
    if is_continued:
        for row in range(out.size // width):
            kept = out[row * width :]
            for column in range(width):
                kept[column] = continued[row, column]


@inlined
def _amplify(floats: Any, gain: Any, keeps_phase: Any) -> None:
    if keeps_phase:
        for i in range(floats.size):
            floats[i] *= gain[i]
    else:
        for i in range(floats.size // 2):
            re, im = floats[2 * i], floats[2 * i + 1]
            floats[2 * i] = re * gain[2 * i] - im * gain[2 * i + 1]
            floats[2 * i + 1] = re * gain[2 * i + 1] + im * gain[2 * i]
