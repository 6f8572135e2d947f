"""Opening scans, PSFs and result files."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import napari

from sonobayes import read_psf, read_scan
from sonobayes.core.errors import InputError, kind_of
from sonobayes.core.scan import Scan, stack_of
from sonobayes.io.read.scan_file import ReadingWarning, list_arrays
from sonobayes.io.read.truth_file import Truth, read_truth
from sonobayes.io.read.vocabulary import name_words
from sonobayes.io.store.result import is_result_file
from sonobayes.io.store.series import is_series_file
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.files import load_document, load_loop
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.images import document_layers
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.placement import placement
from sonobayes.plugin.warming import warm_up_once
from sonobayes.plugin.wording import BEAMFORM_HINT, describe, notify

if TYPE_CHECKING:
    from sonobayes.plugin.layers.workspace import Workspace

Reader: TypeAlias = Callable[[Any], Sequence[tuple[Any, ...]]]

NO_LAYERS = [(None,)]  # napari's sign that a file was dealt with and gave nothing.
LARGEST_PSF = 128  # Samples along a side. A larger image that is called a PSF is a scan of wires.


def get_reader(path: str | Sequence[str]) -> Reader | None:
    """A reader, or ``None`` if the content is not ours, so that another plugin may have the file."""
    try:
        return reader_for([path] if isinstance(path, str | Path) else path)
    except InputError as error:
        notify(describe(error))  # napari itself would only say that the file was refused.
        return None


def reader_for(paths: Sequence[str | Path]) -> Reader:
    """A reader of one file, or of several as a stack, whatever their names end in. It raises if none can be."""
    files = [Path(path).absolute() for path in paths]
    if len(files) == 1 and is_result_file(files[0]):
        layers = document_layers(load_document(files[0]))
    elif all(file.is_dir() or is_result_file(file) or is_series_file(file) for file in files):
        layers = document_layers(load_loop(files))
    elif len(arrays := list_arrays(files[0])) > 1:
        return lambda _: alone(_read_chosen(files, arrays)) or NO_LAYERS
    elif any(_is_psf(_stem(files[0]), variable, shape) for variable, shape in arrays.items()):
        layer = _psf_layer(files[0])
        return lambda _: [layer]
    else:
        layers = _scan_layers(files, None, _stem(files[0]))
    return lambda _: alone(layers)


def current_workspace() -> "Workspace | None":
    """That of the viewer in front, if there is one."""
    if not isinstance(viewer := napari.current_viewer(), napari.Viewer):
        return None
    from sonobayes.plugin.layers.workspace import workspace_of  # Scripts without a viewer need no Qt.

    return workspace_of(viewer)


def alone(layers: list[LayerData]) -> list[LayerData]:
    """The layers of a scan, once the viewer has made room for them."""
    if layers and (workspace := current_workspace()):
        workspace.make_room()
    return layers


def _is_psf(stem: str, variable: str, shape: tuple[int, ...]) -> bool:
    return "psf" in name_words(variable) | name_words(stem) and max(shape) <= LARGEST_PSF


def _read_chosen(files: list[Path], arrays: dict[str, tuple[int, ...]]) -> list[LayerData]:
    variables, stem, layers = list(arrays), _stem(files[0]), []
    if current_workspace():
        from sonobayes.plugin.widgets.array_chooser import choose_arrays

        variables = choose_arrays(files[0].name, arrays)
    for variable in reversed(variables):  # The first is added last, and so is shown.
        try:
            layers += _scan_layers(files, variable, stem if len(variables) == 1 else f"{stem} {variable}")
        except InputError as error:
            notify(describe(error))
    return layers


def _scan_layers(files: list[Path], variable: str | None, name: str) -> list[LayerData]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*raw channel data", ReadingWarning)  # It is said below.
        frames = [read_scan(file, variable=variable) for file in files]
    option = f", variable={variable!r}" if variable else ""
    scan = frames[0] if len(frames) == 1 else _stacked(frames)
    code = f"sonobayes.read_scan({str(files[0])!r}{option})" if len(frames) == 1 else None
    notes = {kind_of(note): note for note in scan.notes}
    if "channels" in notes:
        notify(f"“{name}” looks like raw channel data, and not like an image. {BEAMFORM_HINT}")
    elif "beamformed" in notes:
        notify(f"{notes['beamformed']} Change that in SonoBayes > Beamform channel data.", is_warning=False)
    elif scan.spacing_mm is None:
        guess = f"“{name}” tells no pixel size, so its proportions are a guess. Give it in Scan geometry."
        notify(guess, is_warning=False)
    if current_workspace():
        warm_up_once()
    return document_layers(Document(name, scan, code, _simulated_truth(files[0], scan)))


def _simulated_truth(file: Path, scan: Scan) -> Truth | None:
    """What `sonobayes simulate` has written beside the scan. A mask or a TRF alone may be anyone's."""
    with suppress(InputError):
        if scan.frame_count == 1 and file.suffix.lower() in (".npz", ".mat"):
            truth = read_truth(file, scan.data.shape, scan.flips)
            has_both = truth.trf is not None and truth.labels is not None
            return truth if has_both or truth.level_db is not None else None
    return None


def _stacked(frames: list[Scan]) -> Scan:
    if any(frame.data.ndim != 2 or frame.data.shape != frames[0].data.shape for frame in frames):
        raise InputError("Only single frames of one size can be opened as a loop. Open the files one by one.")
    return stack_of(frames)


def _psf_layer(file: Path) -> LayerData:
    """A PSF is taken to belong to the scan that is shown."""
    psf, workspace = read_psf(file), current_workspace()
    view = workspace.view if workspace else None
    code = f"sonobayes.read_psf({str(file)!r})"
    content = scans.psf_content(psf, psf.rows[0], view.document if view else None, code)
    return layer_data(content, _stem(file), placement(view.scan_layer) if view else {})


def _stem(file: Path) -> str:
    return file.stem.removesuffix(".igs")
