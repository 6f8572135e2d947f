"""What a click or a drag means, with each tool."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from scipy.spatial import KDTree
from skimage.draw import polygon2mask

from sonobayes import InputError, Restoration, caliper, outline, regions
from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import nearest_values, pixel_centres
from sonobayes.core.geometry.plane import resample_path
from sonobayes.core.marked import Caliper, Marked, Outline
from sonobayes.plugin.controls.pointer import Gesture
from sonobayes.plugin.layers import strokes
from sonobayes.plugin.layers.placement import samples_to_world, world_to_samples

BRUSH_PIXELS = 7  # The brush's radius on the screen. Zooming in gives a finer brush.
REACH_PIXELS = 6  # A click this near to a caliper or to an earlier click, on the screen, hits it.
STROKE_POINTS = 24  # A stroke along a layer keeps this many points. More would only keep the hand's tremor.


class Tool(Enum):
    """A tool of the “Measure” widget. Its value is the hint on how to use it."""

    OBJECT = "Click an object, or drag a box around it. Then click beside it to add, and right-click to cut."
    LAYER = "Drag along the middle of a wall or a layer. Then click to add, and right-click to cut."
    CALIPER = "Drag from one border to the other. The ends snap to them, unless you hold Shift."
    DRAW = "Drag around a region, or click one of the classes' regions. It is taken as it is."
    BRUSH = "Paint onto the selected object, or off it with the right button. Zoom in for a finer brush."
    MOVE = "Drag to move the picture. A click selects an object."


def sketch(tool: Tool, gesture: Gesture) -> list[strokes.Strokes]:
    """What to show of a drag while it lasts."""
    path, (top, left), (bottom, right) = gesture.path, gesture.path[0], gesture.path[-1]
    if tool is Tool.OBJECT:
        path = np.array([(top, left), (top, right), (bottom, right), (bottom, left), (top, left)])
    elif tool is Tool.CALIPER:
        path = path[[0, -1]]
    elif tool is Tool.BRUSH:
        angles = np.linspace(0, 2 * np.pi, 25)
        ring = path[-1] + BRUSH_PIXELS * gesture.pixel * np.stack([np.sin(angles), np.cos(angles)], axis=1)
        colour = strokes.BELONGS_NOT if gesture.is_negative else strokes.BELONGS
        return [(strokes.along(path), colour), (strokes.along(ring), colour)]
    return [(strokes.along(path), strokes.MEASURED)]


@dataclass(frozen=True, eq=False)
class Correction:
    """A change to the selected object. Calling it gives the new object; a track takes its ``marks`` instead."""

    marks: dict[str, Any]
    work: Callable[[], Marked]

    def __call__(self) -> Marked:
        return self.work()


@dataclass(frozen=True, eq=False)
class GestureTarget:
    """What a gesture falls on: a frame's result with its objects, a layer that shows it, and what is selected."""

    result: Restoration
    layer: Layer
    selected: str | None
    is_followed: bool

    def meaning(self, tool: Tool, gesture: Gesture, *, starts_new: bool) -> Callable[[], Marked] | str | None:
        """The work that gives a new or mended object, which any thread may do; or the name to select, if any.

        With ``starts_new``, the user has asked for a new object, so a click on another does not select that.
        """
        places = world_to_samples(self.layer, gesture.path)
        chosen = self.result.objects.get(self.selected or "")
        if tool is Tool.BRUSH:
            return self._brushed(chosen, gesture)
        if not gesture.is_click:
            return self._dragged(tool, gesture, places)
        mends = tool in (Tool.OBJECT, Tool.LAYER)
        if mends and (gesture.is_negative or gesture.is_shifted):
            return self._mended(chosen, gesture)
        hit = None if starts_new else self._object_at(gesture)
        if mends and hit in (None, self.selected) and self._is_near(chosen, gesture):
            return self._mended(chosen, gesture)
        if hit is None and nearest_values(self._has_data, places)[0]:
            if tool is Tool.OBJECT:
                return partial(outline, self.result, inside=places)
            if tool is Tool.DRAW:
                return partial(_region_at, self.result, places)
        return hit

    @property
    def _has_data(self) -> Array:
        return np.asarray(self.result.label_probability.any(axis=0))

    def _dragged(self, tool: Tool, gesture: Gesture, places: Array) -> Callable[[], Marked]:
        if tool is Tool.CALIPER:
            ends: dict[str, Any] = {"start": places[0], "end": places[-1], "snap": not gesture.is_shifted}
            work = partial(caliper, self.result, **ends)
            is_moved = self.is_followed and isinstance(self.result.objects.get(self.selected or ""), Caliper)
            return Correction(ends, work) if is_moved else work
        if tool is Tool.LAYER:
            course = world_to_samples(self.layer, resample_path(gesture.path, STROKE_POINTS)[0])
            on_data = nearest_values(self._has_data, course)
            return partial(outline, self.result, along=course[on_data] if on_data.any() else course)
        if tool is Tool.DRAW:
            if not (mask := polygon2mask(self.result.labels.shape, places)).any():
                raise InputError("That encloses nothing of the scan. Drag around a region.")
            return partial(Outline.drawn, mask)
        # In a fan the box's sides cross the lines, so it is taken through the middle of each.
        corners = gesture.path[[0, -1]]
        middles = [np.where(axis, corners, corners.mean(axis=0)) for axis in np.eye(2, dtype=bool)]
        sides = world_to_samples(self.layer, np.concatenate(middles))
        return partial(outline, self.result, box=[sides.min(axis=0), sides.max(axis=0)])

    def _mended(self, chosen: Marked | None, gesture: Gesture) -> Callable[[], Marked]:
        found, point = _require_outline(chosen), gesture.path[0]
        marks: dict[str, Any] = found.marks
        for key in ("inside", "outside"):  # A click on an earlier one takes its place.
            earlier = np.reshape(marks[key], (-1, 2))
            distances = np.linalg.norm(samples_to_world(self.layer, earlier) - point, axis=1)
            marks[key] = list(earlier[distances > REACH_PIXELS * gesture.pixel])
        place = world_to_samples(self.layer, point)
        marks["outside" if gesture.is_negative else "inside"].append(place)
        if found.painted is not None and nearest_values(found.painted, place[None])[0]:
            raise InputError("The brush has decided there. Paint over it with the brush.")
        return Correction(marks, partial(outline, self.result, name=found.name, **marks))

    def _brushed(self, chosen: Marked | None, gesture: Gesture) -> Callable[[], Marked]:
        found, radius = _require_outline(chosen), BRUSH_PIXELS * gesture.pixel
        length = np.linalg.norm(np.diff(gesture.path, axis=0), axis=1).sum()
        trail = resample_path(gesture.path, 2 + int(length / gesture.pixel))[0]
        centres = samples_to_world(self.layer, pixel_centres(found.shape))
        low, high = trail.min(axis=0) - radius, trail.max(axis=0) + radius
        stroke = ((centres > low) & (centres < high)).all(axis=-1)
        stroke[stroke] = KDTree(trail).query(centres[stroke])[0] <= radius
        # Zoomed in, the brush may miss every pixel's centre.
        under = np.rint(world_to_samples(self.layer, trail)).astype(int)
        stroke[tuple(under[((under >= 0) & (under < found.shape)).all(axis=1)].T)] = True
        stroke &= self._has_data
        painted = _painted(found, stroke, not gesture.is_negative)
        return Correction(painted.marks, lambda: painted)

    def _object_at(self, gesture: Gesture) -> str | None:
        """The name of the smallest object under a click."""
        place, sizes = world_to_samples(self.layer, gesture.path), {}
        for name, found in self.result.objects.items():
            if isinstance(found, Caliper):
                line = resample_path(samples_to_world(self.layer, np.array([found.start, found.end])), 200)[0]
                if np.linalg.norm(line - gesture.path[0], axis=1).min() <= REACH_PIXELS * gesture.pixel:
                    sizes[name] = 0
            elif nearest_values(mask := found.mask, place)[0]:
                sizes[name] = int(mask.sum())
        return min(sizes, key=sizes.__getitem__, default=None)

    def _is_near(self, found: Marked | None, gesture: Gesture) -> bool:
        """Whether a click is on the object, or no further from it than its border is from its middle."""
        if not (isinstance(found, Outline) and (paths := strokes.borders(self.layer, found))):
            return False
        border = KDTree(np.concatenate(paths))
        if nearest_values(mask := found.mask, world_to_samples(self.layer, gesture.path))[0]:
            return True
        inner = np.argwhere(mask)
        depth = np.max(border.query(samples_to_world(self.layer, inner[:: len(inner) // 500 + 1]))[0])
        return bool(border.query(gesture.path[0])[0] <= max(depth, REACH_PIXELS * gesture.pixel))


def _region_at(result: Restoration, places: Array) -> Outline:
    numbered = regions(result)
    return Outline.drawn(numbered == nearest_values(numbered, places)[0])


def _painted(found: Outline, stroke: Array, belongs: bool) -> Outline:
    """The outline after a brush stroke. All pixels under the stroke count as painted, not only those it changes."""
    brushed = found.brushed(np.where(stroke, belongs, found.mask))
    block = Outline.of(np.where(stroke, belongs, brushed.probability))
    painted = np.where(stroke, 1 if belongs else -1, 0 if brushed.painted is None else brushed.painted)
    return replace(brushed, corner=block.corner, patch=block.patch, painted=painted.astype(np.int8))


def _require_outline(chosen: Marked | None) -> Outline:
    if not isinstance(chosen, Outline):
        raise InputError("No outline is selected to mend. Click an object first.")
    return chosen
