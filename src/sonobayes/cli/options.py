"""The options that several commands share, and the parsers of those that are more than a number."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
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
    "text or .npy file of them."
)

Spacing = Annotated[str | None, Option(help=SPACING_HELP, rich_help_panel="Geometry")]
Fan = Annotated[str | None, Option(help=SECTOR_HELP, rich_help_panel="Geometry")]
FrameRate = Annotated[
    float | None, Option(help="The frames are a loop at so many Hz.", rich_help_panel="Series")
]
FrameTimes = Annotated[
    str | None,
    Option(
        help="The frames are a loop: the seconds of each, or a text file of them.", rich_help_panel="Series"
    ),
]
SliceStep = Annotated[
    float | None, Option(help="The frames are parallel slices, so many mm apart.", rich_help_panel="Series")
]
ReferenceName = Annotated[
    str | None,
    Option(
        help="The scan of a uniform phantom, with the same settings. For a table, it may be an outline's name.",
        rich_help_panel="Tissue",
    ),
]
ReferenceAttenuation = Annotated[
    float | None, Option(help="The phantom's own attenuation, in dB/cm/MHz.", rich_help_panel="Tissue")
]
ReferenceVariable = Annotated[
    str | None, Option(help="The array to read from the phantom's file.", rich_help_panel="Tissue")
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace files that exist. An input is never replaced.")
]


def in_panel(panel: str, text: str, *names: str, **more: Any) -> Any:
    """An option under a heading of the help."""
    return Option(*names, help=text, rich_help_panel=panel, **more)


def _reading(text: str, *names: str) -> Any:
    return in_panel("Reading", text, *names, show_default=False)


def _channels(text: str) -> Any:
    return in_panel("Channel data", text, show_default=False)


@dataclass(frozen=True)
class Reading:
    """The options of every command that reads a scan, as they were typed."""

    variable: Annotated[str | None, _reading("The array to read where there are several, such as a.b.")] = (
        None
    )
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
    spacing: Annotated[str | None, _reading(SPACING_HELP)] = None
    sector: Annotated[str | None, _reading(SECTOR_HELP)] = None
    sampling_frequency: Annotated[float | None, _reading("In Hz, in place of the file's.")] = None
    center_frequency: Annotated[float | None, _reading("In Hz, in place of the file's.")] = None
    sound_speed: Annotated[float | None, _reading("In m/s, in place of the file's.")] = None
    gain: Annotated[str | None, _reading(GAIN_HELP)] = None
    f_number: Annotated[float | None, _channels("Depth over the receiving aperture; 1.5 by default.")] = None
    pitch: Annotated[float | None, _channels("The mm between elements. The array is then beamformed.")] = None
    radius: Annotated[float | None, _channels("Of a convex array, in mm.")] = None
    angles: Annotated[str | None, _channels("Of the waves in degrees: -8,0,8 or FIRST:LAST:COUNT.")] = None
    focus: Annotated[str | None, _channels("The mm to the waves' focus; negative if they diverge.")] = None
    origins: Annotated[str | None, _channels("Where each wave leaves the array, in mm from its middle.")] = (
        None
    )
    start_time: Annotated[str | None, _channels("The seconds from sending to the first sample.")] = None
    depths: Annotated[str | None, _channels("The first and last depth to beamform, in mm: 10,40.")] = None


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Reading` in place of a command's parameter ``reading``."""
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    shared = inspect.signature(Reading).parameters

    @wraps(command)
    def gather(**given: Any) -> None:
        reading = Reading(**{name: given.pop(name) for name in shared})
        command(reading=reading, **given)

    gather.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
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


def parse_span(text: str, count: int, option: str) -> range:
    """One index, or ``START:STOP`` or ``START:STOP:STEP`` as in Python, among ``count``."""
    if not re.fullmatch(r"\d+|\d*:\d*(:[1-9]\d*)?", text.strip()):
        raise InputError(f"{option} takes a number from 0, or a range such as 10:20, not {text!r}.")
    bounds = [int(part) if part else None for part in text.strip().split(":")]
    span = range(count)[slice(*bounds) if len(bounds) > 1 else slice(int(text), int(text) + 1)]
    if not span:
        raise InputError(f"{option} {text} is out of range: choose from 0 to {count - 1}.")
    return span
