"""What files call the variables that describe a scan, and the units in which they state them."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile

MILLIMETRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 10.0),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1.0),
    **dict.fromkeys(("um", "micron", "micrometer", "micrometre"), 1e-3),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-6),
}
SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("min", "minute"), 60.0),
}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
MICRO_SIGN = r"[µμ]|\\u00b5|\\u03bc"  # ImageJ writes escapes.
STATED_RANGE_FACTOR = 100.0  # A value with a stated unit may lie this many times outside the usual range.


@dataclass(frozen=True)
class Scale:
    """Converts a value by the unit that ends its name, or else by the factor in ``guesses`` that makes it ``usual``.

    The usual range spans less than the ratio of two guesses, so only one can fit. A bare value within
    ``placeholders`` is more likely a writer's default, a count of pixels or a normalised frequency.
    """

    units: dict[str, float]
    guesses: tuple[float, ...]
    usual: tuple[float, float]
    placeholders: tuple[float, float] | None = (0.99999, 1.00001)

    def convert(self, value: float, unit: str) -> float | None:
        low, high = self.usual
        if unit:
            stated = value * self.units[unit]
            return stated if low / STATED_RANGE_FACTOR <= stated <= high * STATED_RANGE_FACTOR else None
        if self.placeholders and self.placeholders[0] <= value <= self.placeholders[1]:
            return None
        return next((value * guess for guess in self.guesses if low <= value * guess <= high), None)


FREQUENCY = Scale(HERTZ, (1.0, 1e3, 1e6), (5e5, 4.99e8), placeholders=(0, 1))  # Hz
SAMPLE_STEP = Scale({"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}, (1.0, 1e-6), (2.004e-9, 2.001e-6))  # s
SPEED = Scale({"ms": 1.0, "mps": 1.0, "mmus": 1e3}, (1.0, 1e3), (1000.0, 2000.0))  # m/s
START = Scale({"s": 1.0, "us": 1e-6}, (1.0,), (-1e-3, 1e-3))  # s
RADIUS = Scale({"m": 1.0, "mm": 1e-3}, (1.0, 1e-3), (2e-3, 0.5))  # m
FRAME_RATE = Scale(HERTZ, (1.0,), (0.1, 1e5))  # Hz
TIME = Scale(SECONDS, (), (0.0, math.inf))  # s. Its unit cannot be guessed from its value.
STEP = Scale(MILLIMETRES, (1.0, 1e3), (2e-3, 1.99))  # mm
SLICE = Scale(MILLIMETRES, (1.0, 1e3), (0.02, 19.9), placeholders=None)  # mm
BARE = Scale({}, (1.0,), (0.0, math.inf), placeholders=None)


@dataclass(frozen=True, eq=False)
class Quantity:
    """``names`` are its spellings in lower case, without separators or a unit at the end."""

    title: str
    scale: Scale
    names: str

    def spellings(self) -> dict[str, str]:
        """Maps each name, with each unit or none at its end, to that unit."""
        return {name + unit: unit for unit in (*self.scale.units, "") for name in self.names.split()}


def _own_axis(axis: str) -> str:
    """The names of an image's own axis, such as x_im and scan_z."""
    marks = f"{axis} i im img image grid pix pixel pixels scan bf das rf iq recon pos coord coords"
    return " ".join(f"{axis}{mark} {mark}{axis}" for mark in marks.split())


QUANTITIES = {
    "sampling_frequency": Quantity(
        "sampling frequency",
        FREQUENCY,
        "fs fsamp fsample fsampling samplingfrequency samplingfreq samplingrate samplerate samplefreq",
    ),
    "center_frequency": Quantity(
        "centre frequency",
        FREQUENCY,
        "fc f0 fcenter centerfrequency centrefrequency centerfreq centrefreq centralfrequency carrierfrequency "
        "transmitfrequency txfrequency txfreq trans.frequency",
    ),
    "demodulation_frequency": Quantity(
        "demodulation frequency",
        FREQUENCY,
        "modulationfrequency demodulationfrequency demodfrequency demodfreq fdemod",
    ),
    "sound_speed": Quantity("sound speed", SPEED, "c c0 sos soundspeed speedofsound"),
    "sample_times": Quantity("sampling frequency", SAMPLE_STEP, "t time taxis timeaxis"),
    "start_time": Quantity("time of the first sample", START, "t0 tstart starttime initialtime"),
    "first_depth": Quantity(
        "depth under the probe", STEP, "firstdepth startdepth depthstart depthoffset mindepth depthmin"
    ),
    "spacing": Quantity("spacing", STEP, "spacing pixelspacing pixelsize"),
    "origin": Quantity("origin", STEP, "origin"),
    "own_depths": Quantity("depth spacing", STEP, _own_axis("z")),
    "depths": Quantity("depth spacing", STEP, "z zaxis axisz zvec depth depths depthaxis axial axialaxis"),
    "depth_step": Quantity("depth spacing", STEP, "dz deltaz axialspacing"),
    "own_lines": Quantity("line spacing", STEP, _own_axis("x")),
    "lines": Quantity("line spacing", STEP, "x xaxis axisx xvec lateral lateralaxis"),
    "line_step": Quantity("line spacing", STEP, "dx deltax linespacing lateralspacing"),
    "pitch": Quantity("pitch", STEP, "pitch elementpitch probepitch"),
    "radius": Quantity("array's radius", RADIUS, "param.radius probe.radius proberadius"),
    "elements": Quantity(
        "number of elements",
        BARE,
        "nactive nelements numelements nelem nel nchannels numchannels elementcount",
    ),
    "pulse_rate": Quantity("rate of pulses", FREQUENCY, "prf pri linerate"),
    "frame_rate": Quantity("frame rate", FRAME_RATE, "framerate fps framespersecond"),
    "frame_time": Quantity("time of the frame", TIME, "frametime"),
    "frame_times": Quantity("time of each frame", TIME, "frametime frametimes timestamps t time times"),
    "slice_mm": Quantity("step between slices", SLICE, "slicemm slicestep slicespacing slicedistance"),
    "gain_db": Quantity("gain", BARE, "gaindb tgcdb"),
}

# Words in the names of variables that are not looked up: those that would make an image's lines a fan, those that
# would move the echoes of channel data, and the rest of geometry and timing.
FAN_WORDS = r"angle|apex|azimuth|curvature|phi|radius|sector|steer|steering|theta|tilt|(tx|rx)ang\w*"
WAVE_WORDS = rf"{FAN_WORDS}|delay|elevation|focal|foci|focus|lens|offset|origin|start|t0|(tx|rx)(del|foc)\w*"
GEOMETRY_WORDS = (
    rf"{WAVE_WORDS}|axial|depth|fov|fps|freq|frequency|geometry|lateral|pitch|position|prf|pri|rate|resolution|slice"
    "|spacing|speed|step|time|timestamp|wavelength"
)
GEOMETRY_SYMBOLS = (
    r"d?[xyzrt]|[xyzcf]0|c|f[sc]|sos|rho|lambda|pixelsize\w*|framerate"
    "|[xyzt](i|im|img|vec|axis|grid|pos|min|max|off|offset)"
)
START_SYMBOLS = "(first|start|min)depth|(depth|z|axial)(start|offset|min)|delaysamples|starttime|tstart|[zt]0"


def is_named(name: str, words: str, symbols: str = "") -> bool:
    """Whether a variable's name has one of the ``words``, or is one of the ``symbols`` and perhaps a unit."""
    whole = rf"({words}|{symbols or words})([cmun]?[ms]|[kmg]?hz|deg|rad)?"
    if re.fullmatch(whole, plain_name(name).rpartition(".")[2]):
        return True
    return any(re.fullmatch(rf"({words})s?", word) for word in name_words(name))


def is_geometry(name: str) -> bool:
    """Whether a variable is named like geometry or timing."""
    return is_named(name, GEOMETRY_WORDS, GEOMETRY_SYMBOLS)


def is_start(name: str) -> bool:
    """Whether a variable's name, perhaps with a unit, says that the first row does not lie at the probe."""
    return bool(re.fullmatch(rf"(.*\.)?({START_SYMBOLS})[a-z]{{0,2}}", plain_name(name)))


def name_words(name: str) -> set[str]:
    """The words in the last part of a name, in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.split(".")[-1])}


@lru_cache(maxsize=2**16)  # Each look-up goes through all of a file's names.
def plain_name(name: str) -> str:
    """A name in lower case, without separators."""
    return re.sub(r"[_\s-]", "", re.sub(MICRO_SIGN, "u", name.lower()))


def shared_parents(one: str, other: str) -> int:
    """How many enclosing structs or groups two variables share."""
    pairs = zip(one.split("."), other.split("."), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def unit_name(unit: str) -> str:
    """A unit as a header spells it, in the spelling of the tables above."""
    name = plain_name(unit.strip('"[] ').replace("/", ""))
    return name.removesuffix("s") if len(name) > 3 else name


def size_of(unit: str, sizes: dict[str, float] = MILLIMETRES) -> float:
    """The size of a unit as a header spells it, or NaN if it is not one of ``sizes``."""
    return sizes.get(unit_name(unit), math.nan)
