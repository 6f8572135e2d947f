"""The marks that the PLUS toolkit leaves in the headers of MetaImage and NRRD sequences."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import scipy  # Loads scipy.signal on first use.

from sonobayes.core.preparation.carrier import CLEAR_CARRIER, EXCERPT_SIDE, carrier_strengths, coherence
from sonobayes.io.read.stored import StoredArray, join_interleaved

# Where I and Q lines alternate, a line is more coherent with the next but one than with the next, by this or more.
IQ_COHERENCE_GAP = 0.15
# A pair whose coherence has a larger imaginary part is I and its Hilbert transform Q. Mistimed RF lines come near.
FULL_QUADRATURE = 0.9
MAX_RF_POWER_NEAR_DC = 0.25  # As a share of the spectrum's peak. Demodulated lines have their peak at 0 Hz.
TIMESTAMP = re.compile(r"seq_frame(\d+)_timestamp")  # In seconds.
TRACKING = re.compile(r"seq_frame\d+_(probe|image)to\w+transform")


def apply_plus_marks(array: StoredArray, header: Mapping[str, object]) -> None:
    """Join I and Q, and fix the depth axis, of an array that is stored as ``([frame,] [z,] y, x)``."""
    marks = {key.lower().replace(" ", ""): str(value).strip().upper() for key, value in header.items()}
    _add_timestamps(array, marks)
    if (kind := marks.get("ultrasoundimagetype")) in ("BRIGHTNESS", "RGB_COLOR"):
        array.refusal = f"The file marks it as a B-mode image ({kind}). Record RF in PLUS instead."
    spatial = [axis for axis in array.long_axes if axis != array.frame_axis]
    if kind not in ("RF_REAL", "RF_IQ_LINE", "RF_I_LINE_Q_LINE") or len(spatial) not in (2, 3):
        return
    # The first two letters say where x and y point: to the far or near side, or the marked or unmarked one.
    orientation = marks.get("ultrasoundimageorientation", "")[:2]
    *frame_axes, y_axis, x_axis = spatial
    depth, line = (y_axis, x_axis) if orientation[1:] in ("F", "N") else (x_axis, y_axis)
    if kind == "RF_I_LINE_Q_LINE" and _holds_plain_rf(array, depth, line):
        # PLUS gives this mark to all that it records from Ultrasonix scanners.
        array.note(f"It is marked {kind}, but its lines are plain RF, and are read so.")
        kind = "RF_REAL"
    # MF is the default, which writers may set whatever they store; so there the carrier decides.
    array.depth_axis = depth if kind != "RF_REAL" or orientation[:1] in ("F", "N") else None
    if frame_axes and array.frame_axis is None:
        array.frame_axis = frame_axes[0]
    if kind != "RF_REAL" and not array.is_complex:
        axis, where = (depth, "along depth") if kind == "RF_IQ_LINE" else (line, "from line to line")
        join_interleaved(array, axis, f"I and Q alternate {where} ({kind}).")
    if "N" in orientation:
        array.reverse(depth, f"Depth is reversed, as the orientation is {orientation}.")


def _holds_plain_rf(array: StoredArray, depth: int, line: int) -> bool:
    """Whether lines marked as I and Q are RF: they have a carrier, and are as alike between pairs as within them."""
    middle = {axis: size // 2 for axis, size in enumerate(array.shape)}
    block = array.read({**middle, depth: slice(4 * EXCERPT_SIDE), line: slice(EXCERPT_SIDE)})
    lines = np.moveaxis(block, (depth, line), (0, 1)).reshape(block.shape[depth], -1)
    if array.is_complex or min(lines.shape) < 4:
        return False
    along, across = carrier_strengths(lines)
    if across > max(along, CLEAR_CARRIER):  # The header's orientation is a wrong default.
        lines, along = lines.T, across
    lines = lines - lines.mean(axis=0)
    level = scipy.ndimage.uniform_filter1d((lines**2).mean(axis=1), EXCERPT_SIDE // 32)
    # Even out the level along depth, so that the probe's ring-down does not decide alone.
    even = lines / np.sqrt(abs(level) + 1e-9 * level.max() + 1e-30)[:, None]
    within, between = (coherence(even[:, at:-1:2], even[:, at + 1 :: 2]) for at in (0, 1))
    next_but_one = abs(coherence(even[:, :-2], even[:, 2:]))
    if abs(within.imag) > min(FULL_QUADRATURE, abs(between.imag) + IQ_COHERENCE_GAP * (1 - within.imag**2)):
        return False
    # Noise and reverberation can hide the carrier's trough, but not the band of the echoes.
    power = scipy.signal.welch(lines.T, nperseg=min(len(lines), EXCERPT_SIDE // 8))[1].sum(axis=0)
    if along >= CLEAR_CARRIER or power[1:3].mean() < MAX_RF_POWER_NEAR_DC * power.max():
        return next_but_one - abs(between) < IQ_COHERENCE_GAP
    # Neighbouring RF lines correlate, and I and Q never do.
    return min(within.real, between.real) > max(IQ_COHERENCE_GAP, next_but_one - IQ_COHERENCE_GAP)


def _add_timestamps(array: StoredArray, marks: Mapping[str, str]) -> None:
    stamps = {int(match[1]): text for key, text in marks.items() if (match := TIMESTAMP.fullmatch(key))}
    if len(stamps) < 2 or len(array.shape) < 3:
        return
    if any(map(TRACKING.fullmatch, marks)):
        array.note("Its tracking transforms are not used, so its frames are not placed in space.")
    array.frame_axis = array.frame_axis or 0
    array.frame_times_s = np.full(count := array.shape[array.frame_axis], math.nan)
    with suppress(KeyError, ValueError):
        array.frame_times_s[:] = [float(stamps[frame]) for frame in range(count)]
