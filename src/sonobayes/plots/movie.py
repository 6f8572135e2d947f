"""The pictures of a movie: one figure, whose images and outlines change."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Marked, Outline, Track, require_object
from sonobayes.core.restoration import Restoration
from sonobayes.plots.images import GREY_PANELS, checked_panels, grey_panel, overview
from sonobayes.plots.objects import draw_objects
from sonobayes.plots.view import Viewport


def movie_pictures(
    frames: Iterable[tuple[int, Restoration]],
    tracks: Sequence[Track],
    *,
    panels: Sequence[str] | None = None,
    outlines: bool = False,
    doubt: bool | str = False,
    **style: Any,
) -> Iterator[Array]:
    """An RGB picture of each frame, with its objects on the last panel. The arguments are those of `overview`."""
    canvas, panels = None, ("scan", "echogenicity") if panels is None else panels
    for frame, result in frames:
        if canvas is None:
            names = checked_panels(panels, GREY_PANELS, "a movie's")
            figure = overview(replace(result, objects={}), panels=names, **style)
            canvas, view = FigureCanvasAgg(figure), Viewport.of(result.scan, style.get("crop"))
            title, last = figure.suptitle(_title(frame, result)), figure.axes[len(names) - 1]
            canvas.draw()  # type: ignore[no-untyped-call]
            figure.set_layout_engine("none")  # Or the panels would jitter as the title changes.
        title.set_text(_title(frame, result))
        for axes, name in zip(figure.axes, names, strict=False):
            axes.images[0].set_data(view.picture(grey_panel(result, name)))
        lasting = set(last.get_children())
        draw_objects(last, view, _objects(frame, result, tracks), doubt, result.labels if outlines else None)
        canvas.draw()  # type: ignore[no-untyped-call]
        yield np.array(canvas.buffer_rgba())[..., :3]  # type: ignore[no-untyped-call]
        for artist in set(last.get_children()) - lasting:
            artist.remove()


def _title(frame: int, result: Restoration) -> str:
    if times := result.scan.frame_times_s:
        return f"Frame {frame}, {times[0]:.5g} s"
    return f"Slice {frame}, {frame * step:.2f} mm" if (step := result.scan.slice_mm) else f"Frame {frame}"


def _objects(frame: int, result: Restoration, tracks: Sequence[Track]) -> list[Marked]:
    """The objects to draw on a frame. Tracks come first, even where absent, so that each keeps its colour."""
    followed = []
    for number, track in enumerate(tracks, 1):
        found = track.objects.get(frame, Outline.of(np.zeros(result.labels.shape)))
        require_object(found, result.labels.shape)
        name = (track.name or f"track {number}") + "?" * (frame in track.doubtful)
        followed.append(replace(found, name=name))
    return [*followed, *result.objects.values()]
