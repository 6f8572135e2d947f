"""Opening scans, PSFs and result files."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari

from sonobayes import read_psf, read_scan
from sonobayes.core.errors import Doubt, InputError, kind_of
from sonobayes.core.scan import Scan, stack_of
from sonobayes.io.read.scan_file import ReadingWarning, list_arrays
from sonobayes.io.read.truth_file import Truth, read_truth
from sonobayes.io.read.vocabulary import name_words
from sonobayes.io.store.keeping import geometry_difference
from sonobayes.io.store.result import is_result_file
from sonobayes.io.store.series import is_series_file
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.files import load_document, load_loop
from sonobayes.plugin.layers.content import LayerData
from sonobayes.plugin.layers.images import document_layers, psf_content
from sonobayes.plugin.layers.placement import placement
from sonobayes.plugin.warming import warm_up_once
from sonobayes.plugin.wording import describe, notify

if TYPE_CHECKING:
    from sonobayes.plugin.layers.workspace import Workspace

NO_LAYERS = [(None,)]  # napari's sign that a file was dealt with and gave nothing.
LARGEST_PSF = 128  # Samples along a side. A larger image that is called a PSF is a scan of wires.


def get_reader(path: str | Sequence[str]) -> Callable[[Any], Sequence[Any]] | None:
    """A reader, or ``None`` if the content is not ours, so that another plugin may have the file."""
    try:
        layers = read_layers([path] if isinstance(path, str | Path) else path)
    except InputError as error:
        notify(describe(error))  # napari itself would only say that the file was refused.
        return None
    return lambda _: layers or NO_LAYERS


def read_layers(paths: Sequence[str | Path]) -> list[LayerData]:
    """The layers of one file, or of several as a stack, whatever their names end in. Empty if the user cancels."""
    files, variable = [Path(path).absolute() for path in paths], None
    name = files[0].stem.removesuffix(".igs")
    if len(files) == 1 and is_result_file(files[0]):
        return layers_for_opening(load_document(files[0]))
    if all(file.is_dir() or is_result_file(file) or is_series_file(file) for file in files):
        return layers_for_opening(load_loop(files))
    arrays = list_arrays(files[0])
    psfs = [key for key in arrays if "psf" in name_words(key) | name_words(name)]
    if len(arrays) == 1 and psfs and max(arrays[psfs[0]]) <= LARGEST_PSF:
        return [_psf_layer(files[0], name)]
    if len(arrays) > 1 and current_workspace() and (variable := _chosen_array(arrays)) is None:
        return []
    return layers_for_opening(_scan_document(files, variable, name))


def current_workspace() -> "Workspace | None":
    """The workspace of the viewer in front, if there is one."""
    if not isinstance(viewer := napari.current_viewer(), napari.Viewer):
        return None
    from sonobayes.plugin.layers.workspace import workspace_of  # Scripts without a viewer need no Qt.

    return workspace_of(viewer)


def layers_for_opening(document: Document) -> list[LayerData]:
    """The layers of a new document. The viewer puts the other scans' layers away for them."""
    layers = document_layers(document)
    if workspace := current_workspace():
        workspace.make_room()
    return layers


def _chosen_array(arrays: dict[str, tuple[int, ...]]) -> str | None:
    from qtpy.QtWidgets import QApplication, QInputDialog

    # The first is offered, and a scan of wires for the PSF is seldom what one came to see.
    names = sorted(arrays, key=lambda name: "psf" in name.lower() or "wire" in name.lower())
    titles = {f"{name}    {' × '.join(map(str, arrays[name]))}": name for name in names}
    words = "Open with SonoBayes", "The file holds several images. Which should be opened?"
    title, is_chosen = QInputDialog.getItem(QApplication.activeWindow(), *words, [*titles], editable=False)
    return titles[title] if is_chosen else None


def _scan_document(files: list[Path], variable: str | None, name: str) -> Document:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReadingWarning)  # They are said below, in the viewer's words.
        frames = [read_scan(file, variable=variable) for file in files]
    option = f", variable={variable!r}" if variable else ""
    for file, frame in zip(files[1:], frames[1:], strict=True):
        if frame.data.ndim != 2:
            raise InputError("Only single frames can be opened as a loop. Open the files one by one.")
        if other := geometry_difference(frame, frames[0]):
            raise InputError(f"{file.name} has {other} than {files[0].name}. Open the files one by one.")
    scan = frames[0] if len(frames) == 1 else stack_of(frames)
    code = f"sonobayes.read_scan({str(files[0])!r}{option})" if len(frames) == 1 else None
    for note in dict.fromkeys(note for frame in frames for note in frame.notes):
        if isinstance(note, Doubt):
            notify(f"“{name}”: {note}")
        elif kind_of(note) == "beamformed":
            notify(f"{note} Change that in SonoBayes > Beamform channel data.", is_warning=False)
    if current_workspace():
        warm_up_once()
    return Document(name, scan, code, _simulated_truth(files[0], scan))


def _simulated_truth(file: Path, scan: Scan) -> Truth | None:
    """What `sonobayes simulate` has written beside the scan. A mask or a TRF alone may be anyone's."""
    with suppress(InputError):
        if scan.frame_count == 1 and file.suffix.lower() in (".npz", ".mat"):
            truth = read_truth(file, scan.data.shape, scan.flips)
            has_both = truth.trf is not None and truth.labels is not None
            return truth if has_both or truth.level_db is not None else None
    return None


def _psf_layer(file: Path, name: str) -> LayerData:
    """The layer of a PSF file, which is taken to belong to the scan that is shown."""
    psf, workspace = read_psf(file), current_workspace()
    view = workspace.view if workspace else None
    content = psf_content(
        psf, psf.rows[0], view.document if view else None, f"sonobayes.read_psf({str(file)!r})"
    )
    return content.layer_data(name=name, **placement(view.scan_layer) if view else {})
