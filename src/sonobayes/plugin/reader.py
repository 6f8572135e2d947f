"""Opening scans, PSFs and result files."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import napari
from napari.utils.notifications import show_info, show_warning

from sonobayes.core.errors import InputError, kind_of
from sonobayes.core.scan import Scan, stack_of
from sonobayes.io.psf_file import read_psf
from sonobayes.io.read.vocabulary import name_words
from sonobayes.io.scan_file import ReadingWarning, list_arrays, read_scan
from sonobayes.io.store.result import is_result_file
from sonobayes.io.store.series import is_series_file
from sonobayes.plugin.companion import accompany, turn_to
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.content import KEY, Role, family_of, role_of, sector_of
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.placement import placement
from sonobayes.plugin.layers.saved import load_layers, load_loop
from sonobayes.plugin.warming import warm_up_once
from sonobayes.plugin.wording import BEAMFORM_HINT, without_flags

Reader: TypeAlias = Callable[[Any], Sequence[tuple[Any, ...]]]

NO_LAYERS = [(None,)]  # napari's sign that a file was dealt with and gave nothing.
LARGEST_PSF = 128  # Samples along a side. A larger image that is called a PSF is a scan of wires.


def get_reader(path: str | Sequence[str]) -> Reader | None:
    """A reader, or ``None`` if the content is not ours, so that another plugin may have the file."""
    try:
        return reader_for([path] if isinstance(path, str | Path) else path)
    except InputError as error:
        show_warning(without_flags(str(error)))  # napari itself would only say that the file was refused.
        return None


def reader_for(paths: Sequence[str | Path]) -> Reader:
    """A reader of one file, or of several as a stack, whatever their names end in. It raises if none can be."""
    files = [Path(path).absolute() for path in paths]
    accompany()
    if len(files) == 1 and is_result_file(files[0]):
        layers = load_layers(files[0])
    elif all(file.is_dir() or is_result_file(file) or is_series_file(file) for file in files):
        layers, frame = load_loop(files)
        turn_to(layers[0][1]["metadata"][KEY].family, frame)
    elif len(arrays := list_arrays(files[0])) > 1:
        return lambda _: _read_chosen(files, arrays)
    else:
        layers = [_read_only_array(files, arrays)]
    return lambda _: layers


def _read_only_array(files: list[Path], arrays: dict[str, tuple[int, ...]]) -> LayerData:
    name = _stem(files[0])
    for variable, shape in arrays.items():
        if "psf" in name_words(variable) | name_words(name) and max(shape) <= LARGEST_PSF:
            return _psf_layer(files[0])
    return _scan_layer(files, None, name)


def _read_chosen(files: list[Path], arrays: dict[str, tuple[int, ...]]) -> Sequence[tuple[Any, ...]]:
    variables, stem, layers = list(arrays), _stem(files[0]), []
    if isinstance(napari.current_viewer(), napari.Viewer):
        from sonobayes.plugin.array_chooser import choose_arrays  # Scripts without a viewer need no Qt.

        variables = choose_arrays(files[0].name, arrays)
    for variable in reversed(variables):  # The first goes on top.
        try:
            layers.append(_scan_layer(files, variable, stem if len(variables) == 1 else f"{stem} {variable}"))
        except InputError as error:
            show_warning(without_flags(str(error)))
    return layers or NO_LAYERS


def _scan_layer(files: list[Path], variable: str | None, name: str) -> LayerData:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*raw channel data", ReadingWarning)  # It is said below.
        frames = [read_scan(file, variable=variable) for file in files]
    option = f", variable={variable!r}" if variable else ""
    scan = frames[0] if len(frames) == 1 else _stacked(frames)
    code = f"sonobayes.read_scan({str(files[0])!r}{option})" if len(frames) == 1 else None
    if "channels" in map(kind_of, scan.notes):
        show_warning(f"“{name}” looks like raw channel data, and not like an image. {BEAMFORM_HINT}")
    elif account := next((note for note in scan.notes if kind_of(note) == "beamformed"), None):
        show_info(f"{account} Change that in SonoBayes > Beamform channel data.")
    elif scan.spacing_mm is None:
        show_info(f"“{name}” tells no pixel size, so its proportions are a guess. Give it in Scan geometry.")
    if isinstance(napari.current_viewer(), napari.Viewer):
        warm_up_once()
    return layer_data(scans.scan_content(scan, code), name, scans.scan_placement(scan))


def _stacked(frames: list[Scan]) -> Scan:
    if any(frame.data.ndim != 2 or frame.data.shape != frames[0].data.shape for frame in frames):
        raise InputError(
            "Only single frames of one size can be opened as a stack. Open the files one by one."
        )
    return stack_of(frames)


def _psf_layer(file: Path) -> LayerData:
    """A PSF is taken to belong to the topmost scan."""
    psf, viewer = read_psf(file), napari.current_viewer()
    owner = next((x for x in reversed(viewer.layers if viewer else []) if role_of(x) is Role.SCAN), None)
    family, sector = (family_of(owner), sector_of(owner)) if owner else ("", None)
    content = scans.psf_content(psf, psf.rows[0], family, sector, f"sonobayes.read_psf({str(file)!r})")
    return layer_data(content, _stem(file), placement(owner) if owner else {})


def _stem(file: Path) -> str:
    return file.stem.removesuffix(".igs")
