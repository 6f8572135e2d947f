"""What users type, as one table for the command's options and the viewer's forms. It imports nothing heavy."""

import math
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeAlias

from sonobayes.core.errors import InputError
from sonobayes.core.settings import Kernel, Model, PreparationSteps, Settings

Given: TypeAlias = dict[str, Any]  # The options that were filled in, as the library takes them.

MOST_VALUES = 100_000
CHECKPOINT_SECONDS = 15.0  # Little is lost to a kill, and a short run writes none.
ANY_COUNT = range(1, MOST_VALUES + 1)
LOWEST_FREQUENCY = 1e4  # Hz. Anything lower was meant in MHz.
STEP_NAMES = tuple(step.name.replace("_", "-") for step in fields(PreparationSteps))


@dataclass(frozen=True)
class Numbers:
    """A parser for typed numbers. ``counts`` says how many there may be, and ``unit`` scales them for the library."""

    example: str
    counts: Container[int] = (1,)
    unit: float = 1.0
    is_whole: bool = False
    lowest: float = -math.inf
    special: str | int | None = None  # What may be typed besides, such as "auto".

    def value(self, text: str, called: str) -> Any:
        """One number, or a tuple of several."""
        if text.strip().lower() == self.special:
            return self.special
        values = self.values(text, called)
        return values[0] if len(values) == 1 else values

    def values(self, text: str, called: str) -> tuple[Any, ...]:
        """``called`` names the option in an error."""
        # In "0 7,5" the comma may be a decimal one, and a list of any length would silently take it for a separator.
        is_mixed = "." not in text and re.search(r"\d,\d", text) and re.search(r"\d,?[;\s]+\S", text)
        if is_mixed and self.counts == ANY_COUNT:
            raise InputError(
                f"In {called}, {text!r} may have decimal commas. Write points, and one separator."
            )
        try:
            values = [self.unit * value for value in self._split(text.lower().replace("−", "-"))]
        except ValueError:
            values = []
        if len(values) not in self.counts or not all(map(self._is_usable, values)):
            raise InputError(f"{called} takes a value such as {self.example}, not {text!r}.")
        return tuple(map(int, values) if self.is_whole else values)

    def _is_usable(self, value: float) -> bool:
        """A list's values are checked by the code that takes them. An infinite focus, for one, is a plane wave."""
        is_in_range = self.counts == ANY_COUNT or self.lowest < value < math.inf or value == self.special
        return is_in_range and (value.is_integer() or not self.is_whole)

    def _split(self, text: str) -> list[float]:
        if text.count(":") == 2 and self.counts == ANY_COUNT:
            first, last, count = text.split(":")
            steps = range(int(count) if int(count) <= MOST_VALUES else 0)
            step = (float(last) - float(first)) / max(len(steps) - 1, 1)
            return [float(first) + index * step for index in steps]
        separators = r"[,;x×:\s]+" if self.counts == (2,) else r"[,;x×\s]+"
        return list(map(float, re.split(separators, text.strip("()[] "))))


@dataclass(frozen=True)
class Option:
    """``kind`` is a type, or `Numbers`. ``default`` says in words what holds if it is left out.

    The viewer's forms show its ``label``, and parse it with ``in_form`` if they use another unit.
    """

    help: str
    kind: Any = str
    label: str = ""
    default: str = ""
    in_form: Numbers | None = None


IN_HZ = Numbers("20e6, in Hz", lowest=LOWEST_FREQUENCY)
IN_MHZ = Numbers("20", unit=1e6, lowest=LOWEST_FREQUENCY, special=0)
IN_MM = Numbers("0.3", unit=1e-3)
LIST_MM = Numbers("20, or a list: 10,20,30 or FIRST:LAST:COUNT", ANY_COUNT, 1e-3)
ANGLES = "-8,0,8 or FIRST:LAST:COUNT"
COUNT = Numbers("3 or auto", is_whole=True, special="auto")

READING = {
    "variable": Option("The array to read among several, such as a.b.", str, "Array", "the only one"),
    "depth_axis": Option("The stored axis that is depth, counted from 0.", int),
    "frame_axis": Option("The stored axis that counts frames, from 0.", int, "Frame axis"),
    "iq_axis": Option("The stored axis along which I and Q alternate.", int),
    "assume_rf": Option("Read data that looks like an envelope, or is marked as not RF.", bool),
}
LAYOUT = {
    "shape": Option("Its lengths; -1 is worked out.", Numbers("1024x256", (2, 3), is_whole=True)),
    "dtype": Option("Of raw binary, such as int16, or >i2 for big-endian."),
    "order": Option("C if the last axis of the shape varies fastest, F if the first does."),
    "header_bytes": Option("Bytes to skip at the start of raw binary.", int),
}
FACTS = {
    "sampling_frequency": Option("Of the samples.", IN_HZ, "Sampling (MHz)", in_form=IN_MHZ),
    "center_frequency": Option("Of the pulse.", IN_HZ, "Centre (MHz)", in_form=IN_MHZ),
    "demodulation_frequency": Option(
        "By how much IQ was shifted down, or 0 if it keeps its carrier.",
        Numbers(IN_HZ.example, lowest=LOWEST_FREQUENCY, special=0),
        "Demodulation (MHz)",
        in_form=IN_MHZ,
    ),
    "sound_speed": Option("Of sound in the tissue, in m/s.", Numbers("1480"), "Speed (m/s)", "1540"),
    "gain": Option(
        "The scanner's gain in dB: values from the first row to the last, such as 0,8,20, or a text or .npy file of "
        "them. A column before them holds their depths in mm."
    ),
}
CHANNELS = {
    "pitch": Option("The mm between elements. The array is then beamformed.", IN_MM, "Pitch (mm)"),
    "radius": Option("Of a convex array, in mm.", Numbers("50", unit=1e-3), "Radius (mm)", "a flat array"),
    "angles": Option(
        "Of each wave, in degrees.", Numbers(ANGLES, ANY_COUNT, math.pi / 180), "Angles (°)", "straight down"
    ),
    "focus": Option("The mm to the focus; negative if waves diverge.", LIST_MM, "Focus (mm)", "plane waves"),
    "origins": Option("The mm from the middle to each wave's start.", LIST_MM, "Origins (mm)", "the middle"),
    "start_time": Option(
        "The time from sending to the first sample.",
        Numbers("2e-6, in seconds", ANY_COUNT),
        "Start (µs)",
        "0",
        in_form=Numbers("2", ANY_COUNT, 1e-6),
    ),
    "f_number": Option("Depth over the width of the receiving aperture.", Numbers("2"), "F-number", "1.5"),
    "depths": Option("The first and last depth in mm.", Numbers("10,40", (2,), 1e-3), "Depths (mm)", "all"),
}
GEOMETRY = {
    "spacing": Option("A pixel's size in mm as DEPTH,LINE.", Numbers("0.02,0.1", (2,))),
    "sector": Option(
        "The lines are a fan: RADIUS,ANGLE,STEP. The mm from its apex to the first sample, the degrees from the first "
        "line to the last, and the mm between samples unless the file tells that.",
        Numbers("50,60,0.05", (2, 3)),
    ),
    "first_depth": Option("The mm from the probe's face to the first sample.", float, "First depth (mm)"),
}
TIMING = {
    "frame_rate": Option("The frames are a loop at so many Hz.", float),
    "frame_times": Option("Each frame's seconds, or a file of them."),
    "slice_mm": Option("The frames are parallel slices, so many mm apart.", float),
}
GIVENS = {
    "psf": Option("A PSF file.", Path, default="estimated"),
    "psf_variable": Option("The array to read from the PSF file."),
    "psf_depth_axis": Option("The stored axis of the PSF that is depth.", int),
    "share_psf": Option("One PSF, dB scale and class numbers.", bool | None, default="within a loop"),
    "labels": Option("A file of labels to hold fixed; 0 leaves a pixel free.", Path),
    "without": Option(f"Preparation steps to turn off: {', '.join(STEP_NAMES)}, or all.", list[str]),
    "scheduler": Option(
        "threads, processes, synchronous, or the address of a Dask cluster, to which the scan is then sent.",
        label="Cluster",
        default="this computer",
    ),
}
BATCH = {
    "frame": Option("Only this frame, counted from 0, or a range such as 10:20."),
    "figure": Option("A picture to write. For several frames, its format: png.", Path),
    "export": Option("Also write each as mat or tif, or its labels as nrrd.", list[str]),
    "overwrite": Option("Replace files that exist. An input is never replaced.", bool),
    "resume": Option("Go on from the checkpoint of a stopped or killed run.", bool),
    "checkpoint_every": Option("Seconds between checkpoints.", float, default=f"{CHECKPOINT_SECONDS:g}"),
}
SETTINGS = {
    "classes": Option("The number of tissue classes.", COUNT, "Classes", "auto"),
    "beta": Option(
        "How strongly neighbouring pixels share a class. Higher gives smoother regions; 1 to 2 is usual.",
        Numbers("1.2, or 1.5,0.8 for depth and line, or auto", (1, 2), special="auto"),
        "Smoothing β",
        "auto",
    ),
    "model": Option(
        "A real scanner's allows for offsets, clipping and fading. The paper's takes the samples as they are.",
        Model,
        "Model",
        Settings.model,
    ),
    "refine_psf": Option("Refine the PSF during the run.", bool | None, default="only an estimated one"),
    "kernel": Option("How the TRF is sampled.", Kernel, default=Settings.kernel),
    "chains": Option("Independent runs, whose agreement is checked.", int, "Chains", str(Settings.chains)),
    "iterations": Option("Passes over the image in each chain.", int, "Sweeps", "until the chains agree"),
    "burn_in": Option("How many of the sweeps are discarded.", int),
    "draws": Option("Posterior draws of the TRF to keep.", int, "Draws", "0"),
    "seed": Option("One seed gives one result.", int, "Seed", "random"),
}
ESTIMATING = {
    "method": Option("homomorphic, or wire for a wire's echo.", default="homomorphic"),
    "position": Option("ROW,LINE of the wire's echo. It implies that method.", Numbers("622,159", (2,))),
    "region": Option("Use only these rows and lines, such as 200:800,30:220."),
    "depth_bands": Option("The number of kernels along depth.", COUNT, "Depth bands", "auto"),
}
MARKS = {
    "inside": Option("ROW,LINE of a click in the object. It can be repeated.", list[str]),
    "outside": Option("The same, of a click outside it.", list[str]),
    "box": Option("ROW,LINE,ROW,LINE: two corners of a box around it.", Numbers("380,60,450,100", (4,))),
    "along": Option("ROW,LINE,ROW,LINE...: a stroke in a layer.", list[str]),
    "caliper": Option("ROW,LINE,ROW,LINE: the ends of a caliper.", Numbers("380,60,450,100", (4,))),
    "snap": Option("Move a caliper's ends to the nearest borders.", bool | None, default="snap"),
}
REFERENCE = {
    "reference": Option(
        "A uniform phantom's scan, with the same settings. For a table, or an outline's name."
    ),
    "reference_attenuation": Option("The phantom's own, in dB/cm/MHz.", float),
    "reference_variable": Option("The array to read from its file."),
    "reference_gain": Option("As --gain, for the phantom."),
}
FIGURE = {
    "panels": Option("Some of scan,bmode,echogenicity,labels,uncertainty, or maps such as shape."),
    "outlines": Option("Draw the classes' borders too.", bool, "Borders"),
    "doubt": Option("Dot where an outline's border may lie.", bool, "Doubt"),
    "crop": Option("TOP:BOTTOM,LEFT:RIGHT in the units of the axes, such as 10:30,-5:5."),
    "db_range": Option("BLACK:WHITE in dB.", Numbers("-40:0", (2,)), default="-50:0"),
    "dpi": Option("Dots an inch. Journals ask for 300.", float, "Dots an inch"),
}
SCANNER = {
    "center_frequency": Option("Of the linear array, in Hz.", float, "Centre (MHz)", "7.5e6", IN_MHZ),
    "bandwidth": Option("As a share of that.", float, default="0.7"),
    "pitch": Option("In mm.", float, default="a wavelength"),
    "angles": Option("Of the plane waves, in degrees.", Numbers(ANGLES, ANY_COUNT), "Angles (°)", "-8:8:5"),
    "f_number": Option("Of the receiving aperture.", float, default="1.5"),
    "attenuation": Option("In dB/cm/MHz.", float, default="0.5"),
    "noise_db": Option("In one channel.", float, default="-20"),
}
TISSUE = {
    "shape": Option("ROWS,LINES of a scene.", Numbers("768,160", (2,), is_whole=True), default="768,160"),
    "spacing": Option("The size of a map's pixels in mm: one, or DEPTH,LINE.", Numbers("0.1", (1, 2))),
    "levels": Option(
        "The dB of each label or grey value of a map in rising order, or of the lowest and the highest. Usual tissue "
        "is 0, and fluid about -40.",
        Numbers("0,-12", ANY_COUNT),
        "Levels (dB)",
    ),
}
# The options that a form may show. A simulation's own are in SCANNER and TISSUE.
OPTIONS = READING | FACTS | CHANNELS | GEOMETRY | GIVENS | SETTINGS | ESTIMATING | FIGURE
NAMED_OPTION = re.compile(f"`({'|'.join([*OPTIONS, *LAYOUT, *TIMING, *TISSUE, *BATCH])})`")


def given_values(typed: Mapping[str, Any], options: Mapping[str, Option]) -> Given:
    """The options of a command line that are filled in, with their `Numbers` parsed."""
    given = {name: value for name, value in typed.items() if value is not None and str(value).strip()}
    for name, text in given.items():
        if isinstance(kind := options[name].kind, Numbers):
            given[name] = kind.value(text, flag_of(name))
    return given


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def worded(message: object, name_of: Callable[[str], str]) -> str:
    """Replace each backquoted option in a message by the front end's own name for it: a flag or a label."""
    return NAMED_OPTION.sub(lambda option: name_of(option[1]), str(message))
