"""The ``outline`` command."""

from pathlib import Path
from typing import Any

from sonobayes.cli.describing import show_objects
from sonobayes.cli.geometry import Geometry
from sonobayes.cli.marks import NO_MARKS, mended
from sonobayes.cli.terminal import show, tell
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked
from sonobayes.core.measures.region_table import measure
from sonobayes.core.objects.calipers import caliper
from sonobayes.core.objects.outlining import outline
from sonobayes.core.restoration import Restoration
from sonobayes.io.result_file import load_result, save_with_view, saved_view
from sonobayes.io.result_folder import frame_files
from sonobayes.io.series_file import is_series_file, load_series, save_series


def outline_in_file(
    path: Path, frame: int | None, name: str | None, marks: dict[str, Any], geometry: Geometry, delete: bool
) -> None:
    """Add an object to a result, mend or delete the one of that name, or without marks list them all."""
    file, frame = _place(path, frame)
    stored = load_result(file) if frame is None else load_series(file)[frame]
    result = geometry.of_result(stored)
    if delete:
        if marks or name is None:
            raise InputError("--delete takes the --name of the object, and no marks.")
        _save(result.without_objects(name), file, frame)
        show(f"Deleted {name} from {file}")
    elif marks:
        marked = result.with_objects(_marked(result, name, marks))
        _save(marked, file, frame)
        _show(marked, name or list(marked.objects)[-1])
        show(f"{'Replaced it in' if name in result.objects else 'Added it to'} {file}")
    elif result.objects and name is None:
        _show(result, *result.objects)
    else:
        raise InputError(NO_MARKS)


def _marked(result: Restoration, name: str | None, marks: dict[str, Any]) -> Marked:
    """Clicks alone mend the outline of that name. A box or a stroke starts anew."""
    if "start" in marks:
        return caliper(result, name=name, **marks)
    earlier = result.objects.get(name or "")
    return outline(result, name=name, **mended(earlier.marks if earlier else {}, marks))


def _place(path: Path, frame: int | None) -> tuple[Path, int | None]:
    """The file to change, and the frame in it if it holds a series."""
    if frame is None and not (path.is_dir() or is_series_file(path)):
        return path, None
    series = load_series(path)
    if frame is None and len(series) == 1:
        frame = min(series)
    if frame is None or frame not in series:
        raise InputError(f"{path} has the frames {min(series)} to {max(series)}. Choose one with --frame.")
    files = list(series.files)
    if is_series_file(files[0]):
        return files[0], frame
    return frame_files(files)[frame], None


def _save(result: Restoration, file: Path, frame: int | None) -> None:
    if frame is None:
        save_with_view(result, file, saved_view(file), overwrite=True)
    else:
        save_series({frame: result}, file, append=True)


def _show(result: Restoration, *names: str) -> None:
    show_objects(measure(result, [result.objects[name] for name in names]))
    if result.scan.spacing_mm is None:
        tell("The result has no pixel size: for mm, give --spacing or --sector.")
