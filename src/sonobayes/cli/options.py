"""The options that several commands share, as they are typed, and the parsers of those that need no library."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from sonobayes.core.errors import InputError
from sonobayes.core.settings import Beta, PreparationSteps

STEP_NAMES = tuple(step.name.replace("_", "-") for step in fields(PreparationSteps))
SPACING_HELP = "A pixel's size in mm as DEPTH,LINE, in place of the file's."
SECTOR_HELP = (
    "The lines are a fan: RADIUS,ANGLE,STEP. The mm from its apex to the first sample, the degrees from the first "
    "line to the last, and the mm between samples unless the file tells that."
)
GAIN_HELP = (
    "The scanner's gain in dB, in place of the file's: values from the first row to the last, such as 0,8,20, or a "
    "text or .npy file of them. A column before them holds their depths in mm."
)
MARKS = "Marks, in rows and lines from 0"
MOST_PLACES = 10_000
NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))?\s*"


def in_panel(panel: str, text: str, *names: str, **more: Any) -> Any:
    """An option under a heading of the help."""
    return Option(*names, help=text, rich_help_panel=panel, **more)


def _reading(text: str, *names: str) -> Any:
    return in_panel("Reading", text, *names, show_default=False)


def _channels(text: str) -> Any:
    return in_panel("Channel data", text, show_default=False)


Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace files that exist. An input is never replaced.")
]
SliceStep = Annotated[float | None, in_panel("Series", "The frames are parallel slices, so many mm apart.")]
TableFile = Annotated[
    Path | None, Option("--output", "-o", help="A .csv or .tsv file. By default the table is printed.")
]


@dataclass(frozen=True)
class Reading:
    """The options of every command that reads a scan, as they were typed."""

    variable: Annotated[str | None, _reading("The array to read among several, such as a.b.")] = None
    depth_axis: Annotated[int | None, _reading("The stored axis that is depth, counted from 0.")] = None
    frame_axis: Annotated[int | None, _reading("The stored axis that counts frames.")] = None
    iq_axis: Annotated[int | None, _reading("The stored axis along which I and Q alternate.")] = None
    shape: Annotated[
        str | None, _reading("Of raw binary or a flat vector, such as 1024x256; -1 is worked out.")
    ] = None
    dtype: Annotated[str | None, _reading("Of raw binary, such as int16, or >i2 for big-endian.")] = None
    order: Annotated[
        str | None, _reading("C if the last axis of --shape varies fastest, F if the first does.")
    ] = None
    header_bytes: Annotated[int, _reading("Bytes to skip at the start of raw binary.")] = 0
    assume_rf: Annotated[
        bool, _reading("Read data that looks like an envelope, or is marked as not RF.", "--assume-rf")
    ] = False
    sampling_frequency: Annotated[float | None, _reading("In Hz, in place of the file's.")] = None
    center_frequency: Annotated[float | None, _reading("In Hz, in place of the file's.")] = None
    demodulation_frequency: Annotated[
        float | None, _reading("In Hz, by which IQ was shifted down; or 0.")
    ] = None
    sound_speed: Annotated[float | None, _reading("In m/s, in place of the file's.")] = None
    gain: Annotated[str | None, _reading(GAIN_HELP)] = None
    f_number: Annotated[float | None, _channels("Depth over the receiving aperture; 1.5 by default.")] = None
    pitch: Annotated[float | None, _channels("The mm between elements. The array is then beamformed.")] = None
    radius: Annotated[float | None, _channels("Of a convex array, in mm.")] = None
    angles: Annotated[str | None, _channels("Of the waves in degrees: -8,0,8 or FIRST:LAST:COUNT.")] = None
    focus: Annotated[str | None, _channels("The mm to the waves' focus; negative if they diverge.")] = None
    origins: Annotated[str | None, _channels("The mm from the middle to where each wave starts.")] = None
    start_time: Annotated[str | None, _channels("The seconds from sending to the first sample.")] = None
    depths: Annotated[str | None, _channels("The first and last depth to beamform, in mm: 10,40.")] = None


@dataclass(frozen=True)
class Placing:
    """Where a scan's samples lie."""

    spacing: Annotated[str | None, in_panel("Geometry", SPACING_HELP)] = None
    sector: Annotated[str | None, in_panel("Geometry", SECTOR_HELP)] = None
    first_depth: Annotated[float | None, in_panel("Geometry", "The mm from the probe to the first row.")] = (
        None
    )


@dataclass(frozen=True)
class Stacking:
    """What the frames of a stack are."""

    frame_rate: Annotated[float | None, in_panel("Series", "The frames are a loop at so many Hz.")] = None
    frame_times: Annotated[str | None, in_panel("Series", "Each frame's seconds, or a file of them.")] = None
    slice_mm: SliceStep = None


@dataclass(frozen=True)
class Referring:
    """A phantom's scan, or an outline in each result."""

    reference: Annotated[
        str | None,
        in_panel(
            "Tissue", "A uniform phantom's scan, with the same settings. For a table, or an outline's name."
        ),
    ] = None
    reference_attenuation: Annotated[float | None, in_panel("Tissue", "The phantom's own, in dB/cm/MHz.")] = (
        None
    )
    reference_variable: Annotated[str | None, in_panel("Tissue", "The array to read from its file.")] = None
    reference_gain: Annotated[str | None, in_panel("Tissue", "As --gain, for the phantom.")] = None


@dataclass(frozen=True)
class Marking:
    """Where an object is."""

    inside: Annotated[list[str] | None, in_panel(MARKS, "ROW,LINE of a click in it. It can be repeated.")] = (
        None
    )
    outside: Annotated[list[str] | None, in_panel(MARKS, "The same, of a click outside it.")] = None
    box: Annotated[str | None, in_panel(MARKS, "ROW,LINE,ROW,LINE: two corners of a box around it.")] = None
    along: Annotated[list[str] | None, in_panel(MARKS, "ROW,LINE,ROW,LINE...: a stroke in a layer.")] = None
    caliper: Annotated[str | None, in_panel(MARKS, "ROW,LINE,ROW,LINE: the ends of a caliper.")] = None
    snap: Annotated[bool, in_panel(MARKS, "Move a caliper's ends to the nearest borders.")] = True

    def marks(self) -> dict[str, Any]:
        """The keyword arguments of `outline`, or those of `caliper`."""
        typed = {
            "inside": self.inside,
            "outside": self.outside,
            "box": self.box and [self.box],
            "along": self.along,
        }
        marks = {name: _places(texts, name) for name, texts in typed.items() if texts}
        if self.caliper is None:
            return marks
        if marks:
            raise InputError(
                f"--caliper marks a distance, and --{min(marks)} an outline. Give one at a time."
            )
        start, end = _places([self.caliper], "caliper")
        return {"start": start, "end": end, "snap": self.snap}


@dataclass(frozen=True)
class Styling:
    """How a figure is drawn."""

    panels: Annotated[
        str | None,
        in_panel("Figure", "Some of scan,bmode,echogenicity,labels,uncertainty, or maps such as shape."),
    ] = None
    outlines: Annotated[bool, in_panel("Figure", "Draw the classes' borders too.", "--outlines")] = False
    doubt: Annotated[bool, in_panel("Figure", "Dot where each outline's border may lie.", "--doubt")] = False
    crop: Annotated[
        str | None, in_panel("Figure", "TOP:BOTTOM,LEFT:RIGHT in the units of the axes, such as 10:30,-5:5.")
    ] = None
    db_range: Annotated[str | None, in_panel("Figure", "BLACK:WHITE in dB. By default -50:0.")] = None
    dpi: Annotated[float | None, in_panel("Figure", "Dots an inch.")] = None

    def arguments(self) -> dict[str, Any]:
        """Those of `plots.overview` that were given."""
        arguments: dict[str, Any] = {name: True for name in ("outlines", "doubt") if getattr(self, name)}
        if self.dpi is not None:
            arguments["dpi"] = self.dpi
        if self.panels is not None:
            arguments["panels"] = re.findall(r"[^,\s]+", self.panels.lower().replace("-", ""))
        if self.crop is not None:
            if not (ends := re.fullmatch(f"{NUMBER}:{NUMBER},{NUMBER}:{NUMBER}", self.crop)):
                raise InputError(
                    f"--crop takes TOP:BOTTOM,LEFT:RIGHT, such as 10:30,-5:5, not {self.crop!r}."
                )
            top, bottom, left, right = (None if end is None else float(end) for end in ends.groups())
            arguments["crop"] = (top, bottom), (left, right)
        if self.db_range is not None:
            ends = re.fullmatch(f"{NUMBER}[:,]{NUMBER}", self.db_range)
            if not (ends and all(ends.groups())):
                raise InputError(f"--db-range takes BLACK:WHITE, such as -50:0, not {self.db_range!r}.")
            arguments["db_range"] = float(ends[1]), float(ends[2])
        return arguments


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each of the classes above in place of the parameter that has it."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }
    shown = [each for name, each in own.items() if name not in groups]
    shown += [each for group in groups.values() for each in inspect.signature(group).parameters.values()]

    @wraps(command)
    def gather(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{each.name: given.pop(each.name) for each in fields(group)})
        command(**given)

    gather.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    return gather


def parse_numbers(text: str, option: str, example: str, counts: tuple[int, ...]) -> tuple[float, ...]:
    """Finite numbers between commas, spaces or times signs."""
    try:
        numbers = tuple(float(part) for part in re.split(r"[,x×\s]+", text.lower().strip("()[] ")))
    except ValueError:
        numbers = ()
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        raise InputError(f"{option} takes a value such as {example}, not {text!r}.")
    return numbers


def parse_integers(text: str, option: str, example: str, counts: tuple[int, ...]) -> tuple[int, ...]:
    numbers = parse_numbers(text, option, example, counts)
    if not all(number.is_integer() for number in numbers):
        raise InputError(f"{option} takes whole numbers, such as {example}, not {text!r}.")
    return tuple(map(int, numbers))


def parse_count(text: str, option: str) -> int | Literal["auto"]:
    return "auto" if text.lower() == "auto" else parse_integers(text, option, "3 or auto", (1,))[0]


def parse_beta(text: str) -> Beta | Literal["auto"]:
    if text.lower() == "auto":
        return "auto"
    values = parse_numbers(text, "--beta", "1.2, or 1.5,0.8 for depth and line, or auto", (1, 2))
    return values[0] if len(values) == 1 else (values[0], values[1])


def parse_steps(skipped: list[str]) -> PreparationSteps:
    """The preparation without the steps that are named."""
    names = {name.strip().lower().replace("_", "-") for text in skipped for name in text.split(",")}
    if unknown := names - {*STEP_NAMES, "all"}:
        raise InputError(f"--without takes all or any of {', '.join(STEP_NAMES)}, not {min(unknown)!r}.")
    return PreparationSteps(**{name.replace("-", "_"): not names & {name, "all"} for name in STEP_NAMES})


def parse_span(text: str, option: str) -> slice:
    """One index, or ``START:STOP`` or ``START:STOP:STEP`` as in Python."""
    if not re.fullmatch(r"\d+|\d*:\d*(:[1-9]\d*)?", text.strip()):
        raise InputError(f"{option} takes a number from 0, or a range such as 10:20, not {text!r}.")
    bounds = [int(part) if part else None for part in text.strip().split(":")]
    return slice(*bounds) if len(bounds) > 1 else slice(int(text), int(text) + 1)


def parse_region(text: str, shape: tuple[int, ...]) -> tuple[slice, ...]:
    parts = text.split(",")
    if len(parts) == 2 and all(part.count(":") == 1 for part in parts):
        spans = [range(size)[parse_span(part, "--region")] for part, size in zip(parts, shape, strict=True)]
        if all(spans):
            return tuple(slice(span.start, span.stop) for span in spans)
    raise InputError(f"--region takes rows and lines of the scan, such as 200:800,30:220, not {text!r}.")


def _places(texts: list[str], name: str) -> list[tuple[float, ...]]:
    example = "410,80" if name in ("inside", "outside") else "380,60,450,100"
    counts = (4,) if name in ("box", "caliper") else tuple(range(2, MOST_PLACES, 2))
    numbers = [
        n for text in texts for n in parse_numbers(text.replace(";", ","), f"--{name}", example, counts)
    ]
    return list(zip(numbers[::2], numbers[1::2], strict=True))
