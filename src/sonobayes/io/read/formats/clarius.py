"""Clarius raw data: a ``.raw`` file of frames, its settings and its log of gains, loose or in an archive."""

import re
import struct
from collections import ChainMap
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import yaml

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.scan import sample_step_mm
from sonobayes.io.failures import reading
from sonobayes.io.limits import MAX_NESTING, check_frames
from sonobayes.io.read import stored
from sonobayes.io.read.formats.packed import LZO_SUFFIX, file_chunks, first_bytes, members
from sonobayes.io.read.formats.text import decode
from sonobayes.io.read.placement import place_at
from sonobayes.io.read.stored import Chunks, Contents, StoredArray
from sonobayes.io.read.vocabulary import HERTZ, size_of

HEADER = struct.Struct("<5I")  # An id, the numbers of frames, lines and samples, and the bytes of a sample.
STAMP = np.dtype("<i8")  # The timestamp before each frame, in ns.
ENVELOPE_BYTES, RF_BYTES, IQ_BYTES = 1, 2, 4
PER_CHANNEL_ID = 5
MAX_SETTINGS_BYTES = 2**24
ARCHIVE_SUFFIXES = (".tar", ".zip")
SUFFIXES = (".raw", LZO_SUFFIX, *ARCHIVE_SUFFIXES)
STREAM_KIND = re.compile(r"(?:^|(?<=_))(?:rf|iq|env|ch|env_sc|env_m|pw|cfi|ce)$")
QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)")
LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # Either builds only lists, mappings and text.


def is_clarius_file(path: Path) -> bool:
    """Whether a ``.raw`` file is as long as a Clarius header says, or lies beside Clarius's settings."""
    if path.suffix.lower() != ".raw" or path.stat().st_size < HEADER.size:
        return path.name.lower().endswith(f".raw{LZO_SUFFIX}")
    _, *counts = HEADER.unpack(first_bytes(partial(file_chunks, path), HEADER.size))
    is_whole = min(counts) > 0 and _file_bytes(*counts) == path.stat().st_size
    return is_whole or "samples per line" in _text(_beside(path, path.stem), f"{path.stem}.yml")


def is_clarius_archive(path: Path) -> bool:
    files = members(path)
    return any(f"{stem}.yml" in files or _kind(stem) for stem in _stems(files))


def is_clarius_scan(path: Path) -> bool:
    """Whether a file in a folder is Clarius RF or IQ. Other programs use these suffixes, and an envelope is no scan."""
    if path.suffix.lower() in SUFFIXES and "_env" not in path.name:
        with suppress(InputError), reading(path):
            return (is_clarius_archive if path.suffix.lower() in ARCHIVE_SUFFIXES else is_clarius_file)(path)
    return False


def read_clarius_file(path: Path) -> Contents:
    stem = Path(path.name.removesuffix(LZO_SUFFIX)).stem
    files = _beside(path, stem) | {f"{stem}.raw": partial(file_chunks, path.resolve(), path.suffix)}
    plain = None if path.suffix == LZO_SUFFIX else path
    return Contents("Clarius raw data", _stream("data", stem, files, plain))


def read_clarius_archive(path: Path) -> Contents:
    files, arrays = members(path), dict[str, StoredArray]()
    kinds = {stem: _kind(stem) for stem in _stems(files)}
    for stem, kind in kinds.items():
        is_only = kind and list(kinds.values()).count(kind) == 1
        arrays |= _stream(kind if is_only else re.sub(r"[./]", "_", stem), stem, files, None)
    # Prefer even a refused RF or IQ stream: its message helps more than the envelope's.
    for array in arrays.values():
        array.is_scan = array.dtype != np.uint8
    return Contents("Clarius archive", arrays)


def _stems(files: dict[str, Chunks]) -> list[str]:
    """The names of an archive's streams, without the hidden twin that macOS adds to each file."""
    return [name[:-4] for name in files if name.endswith(".raw") and PurePosixPath(name).name[0] != "."]


def _kind(stem: str) -> str:
    return match[0] if (match := STREAM_KIND.search(stem)) else ""


def _file_bytes(frames: int, lines: int, samples: int, sample_bytes: int) -> int:
    return HEADER.size + frames * (STAMP.itemsize + lines * samples * sample_bytes)


def _gain_logs(stem: str) -> list[str]:
    """The names that a stream's log may have. Some scanners log the gain only for the envelope."""
    return [own + ending for own in (stem, STREAM_KIND.sub("env", stem)) for ending in (".tgc.yml", ".tgc")]


def _beside(path: Path, stem: str) -> dict[str, Chunks]:
    files = map(path.with_name, (f"{stem}.yml", *_gain_logs(stem)))
    return {file.name: partial(file_chunks, file) for file in files if file.is_file()}


def _text(files: dict[str, Chunks], name: str) -> str:
    return decode(first_bytes(files[name], MAX_SETTINGS_BYTES)) if name in files else ""


def _stream(name: str, stem: str, files: dict[str, Chunks], plain: Path | None) -> dict[str, StoredArray]:
    """A ``.raw`` file as ``(frame, line, depth)``, and its frequencies. ``plain`` is its path, unless it is packed."""
    stream_id, *counts = HEADER.unpack(first_bytes(files[f"{stem}.raw"], HEADER.size))
    frames, lines, samples, size = counts
    if min(counts) < 1 or size not in (ENVELOPE_BYTES, RF_BYTES, IQ_BYTES):
        raise ValueError(f"its header claims {frames} frames of {lines}×{samples} samples of {size} bytes")
    check_frames(frames, (samples, lines))
    settings = _Settings(_text(files, f"{stem}.yml"))
    for key, count in (("number of lines", lines), ("samples per line", samples)):
        if (told := settings.number(key)) not in (0, count):
            raise InputError(f"Its .yml gives {told:g} as the {key}, not {count}. Use one capture's pair.")

    length, dtype = _file_bytes(*counts), np.dtype("u1" if size == ENVELOPE_BYTES else "<i2")
    content = stored.mapped(plain, length) if plain else stored.unpacked(files[f"{stem}.raw"], length)
    shape = frames, lines, samples * size // dtype.itemsize
    strides = (length - HEADER.size) // frames, samples * size, dtype.itemsize
    array = stored.in_bytes(content, shape, dtype, HEADER.size + STAMP.itemsize, strides=strides)
    array.frame_axis, array.depth_axis = 0, 2
    if size == IQ_BYTES:
        stored.join_interleaved(array, 2)
        array.facts["demodulation_frequency"] = settings.transmit_frequency or None  # It is at baseband.
    array.refusal = _refusal(stream_id, size, _kind(stem), settings.lines)
    if not array.refusal:
        stamps = stored.in_bytes(content, (frames,), STAMP, HEADER.size, strides=strides[:1]).read()
        times, rate = (stamps - stamps[0]) / 1e9, settings.number("frame rate")
        array.frame_times_s = times if times.any() else np.arange(frames) / rate if rate else None
        if f"{stem}.yml" not in files:
            array.note(f"{PurePosixPath(stem).name}.yml is missing, so no frequency or size is known.")
        else:
            settings.place(array)
            logs = (_logged_curves(_text(files, log), stamps) for log in _gain_logs(stem))
            settings.add_gain(array, next(filter(None, logs), []))
    facts = {key: getattr(settings, key) for key in ("sampling_rate", "transmit_frequency", "sound_speed")}
    return {name: array} | {f"{name}.{key}": stored.in_memory(value) for key, value in facts.items() if value}


def _refusal(stream_id: int, sample_bytes: int, kind: str, lines: Array) -> str | None:
    cure, steps = "Open the capture's RF or IQ file, or capture in RF mode.", np.diff(lines, axis=0)
    if sample_bytes == ENVELOPE_BYTES:
        return f"It is a Clarius envelope (B-mode) image, not RF data. {cure}"
    if kind == "ch" or (stream_id == PER_CHANNEL_ID and kind not in ("rf", "iq")):
        return f"It holds Clarius's raw channel data, whose transmit delays it does not tell. {cure}"
    if kind not in ("", "rf", "iq"):
        return f"It is Clarius's {kind} stream, which is no RF or IQ image. {cure}"
    if len(lines) and (repeats := len(lines) / len(np.unique(lines, axis=0))) > 1.5:
        cure = "Capture with colour and power Doppler off."
        return f"It is a Doppler ensemble, in which each line is fired {repeats:.0f} times. {cure}"
    if ((steps < 0).any(axis=0) & (steps > 0).any(axis=0)).any():
        return "Its lines sweep the scene more than once, so it is no image. Capture with compounding off."
    return None


class _Settings:
    """The settings in a ``.yml``. A number that it lacks is 0."""

    def __init__(self, text: str) -> None:
        top = _parse_yaml(text, ".yml")
        self.fields = ChainMap(top, *(section for section in top.values() if isinstance(section, dict)))
        self.probe_version = str(probe.get("version")) if isinstance(probe := top.get("probe"), dict) else ""
        self.sampling_rate = self.number("sampling rate", "MHz")
        self.transmit_frequency = self.number("transmit frequency", "MHz")
        self.sound_speed = self.number("(?:vsound|speed of sound).*")
        self.step_mm = self.sampling_rate and sample_step_mm(self.sampling_rate, self.sound_speed)
        listed = [line for line in top.get("lines", ()) if isinstance(line, dict) and "rx element" in line]
        # The receiving element of each line, and the angle in degrees by which it is steered.
        pairs = [[_quantity(line.get(key))[0] for key in ("rx element", "angle")] for line in listed]
        self.lines = np.reshape(pairs, (-1, 2))

    def number(self, key: str, usual_unit: str = "") -> float:
        """The number whose name matches ``key``, in any section. A frequency is in Hz, and a length in mm."""
        names = (name for part in self.fields.maps for name in part if re.fullmatch(key, name))
        value, unit = _quantity(self.fields.get(next(names, "")))
        if usual_unit == "MHz":
            return value * HERTZ.get(unit.lower(), 1e6)
        return float(np.nan_to_num(value * size_of(unit or usual_unit))) if usual_unit else value

    def depths_mm(self, frames: StoredArray) -> Array:
        """The distance of each sample from its line's element."""
        return self.step_mm * (self.number("delay samples") + np.arange(frames.shape[2]))

    def place(self, frames: StoredArray) -> None:
        pitch, (elements, degrees), depths = self.number("pitch", "um"), self.lines.T, self.depths_mm(frames)
        cure = "For sizes in mm, give the `spacing`, or the `sector` of a curved probe."
        if not self.step_mm:
            frames.note(Doubt(f"Its .yml lacks the sampling rate. {cure}"))
            return
        if not pitch or len(elements) != frames.shape[1] or len(elements) < 2:
            frames.steps_mm, frames.facts["origin_mm"] = {2: self.step_mm}, (float(depths[0]), 0)
            frames.note(Doubt(f"Its .yml lacks lines. {cure}") if pitch else f"Its .yml has no pitch. {cure}")
            return
        if re.match(r"v?1\b", self.probe_version):
            frames.note("This scanner numbers its elements from the right, so its app shows a mirror image.")
        middle = (count - 1) / 2 if (count := self.number("elements")) else elements.mean()
        along, radius = (elements - middle) * pitch, self.number("radius", "mm")
        # Each line leaves its element. Points are depth + 1j * lateral.
        starts = radius * (np.exp(1j * along / radius) - 1) if radius else 1j * along
        directions = np.exp(1j * (np.radians(degrees) + (along / radius if radius else 0)))
        place_at(frames, 2, 1, starts - self.number("lens thickness", "mm") + depths[:, None] * directions)

    def add_gain(self, frames: StoredArray, logged: list[Array]) -> None:
        """Set the frames' gain from the curve that was logged for each, or else from the nominal one."""
        curves = logged or [_curve(self.fields.get("tgc"))]
        if not logged and str(self.fields.get("auto gain")).lower() == "true":
            frames.facts["unknown"] = ("gain_db",)
            frames.note("The scanner chose its own gain, and no .tgc file tells it, so it is unknown.")
        elif len(curves[0]) and not self.step_mm:
            frames.facts["unknown"] = ("gain_db",)
            frames.note("Its gain curve (tgc) is not used, since no sampling rate places it.")
        elif len(curves[0]):
            depths, source = self.depths_mm(frames), "logged in its .tgc file" if logged else "in its .yml"
            gains = np.array([np.interp(depths, *curve.T) for curve in curves])
            frames.facts["gain_db"] = gains[0] if (gains == gains[0]).all() else gains
            frames.note(f"The gain is that {source}, {gains.min():.3g} to {gains.max():.3g} dB.")


def _parse_yaml(text: str, kind: str) -> dict[str, Any]:
    # Scanners write two things that are not YAML: entries of a list with no dash, and points of a curve side by side.
    text = re.sub(r"(?m)^timestamp:[ \t]*(\d+)", r"timestamp \1:", re.sub(r"\r\n?", "\n", text))
    text = re.sub(r"(?<=[ \t])(?:\{[^{}:\n]*\}[ \t]*){2,}", lambda it: f"[{it[0].replace('}', '},')}]", text)
    try:
        depth = 0
        for event in yaml.parse(text, LOADER):  # Check the nesting first, since loading recurses.
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_NESTING:
                raise InputError(f"Its {kind} is nested over {MAX_NESTING} deep. Export the capture again.")
        fields = yaml.load(text, LOADER)
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"Its {kind} is not YAML ({cause}). Mend it, or export it again.") from error
    return fields if isinstance(fields, dict) else {}


def _quantity(text: Any) -> tuple[float, str]:
    """The number at the start of a text and its unit, or 0 and no unit."""
    match = QUANTITY.match(text) if isinstance(text, str) else None
    return (float(match[1]), match[2]) if match else (0, "")


def _logged_curves(log: str, stamps: Array) -> list[Array]:
    """For each frame, the gain curve that was logged nearest in time. Entries without points are skipped."""
    entries = ((key, _curve(points)) for key, points in _parse_yaml(log, ".tgc file").items())
    curves = {int(key[10:]): curve for key, curve in entries if key.startswith("timestamp ") and len(curve)}
    times, listed = np.array(list(curves), float), list(curves.values())
    return [listed[abs(times - stamp).argmin()] for stamp in stamps if listed]


def _curve(points: Any) -> Array:
    """Rising depths in mm, each beside its gain in dB. A point is written ``{ 7.00mm, 15.70dB }``."""
    found = []
    for point in points if isinstance(points, list) else [points]:
        words = [*point, *point.values()] if isinstance(point, dict) else []
        by_unit = {unit.lower(): value for value, unit in map(_quantity, words)}
        if "mm" in by_unit and "db" in by_unit:
            found.append((by_unit["mm"], by_unit["db"]))
    return np.array(sorted(found), float).reshape(-1, 2)
