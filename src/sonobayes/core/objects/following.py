"""An object through the frames of a series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Caliper, Marked, Track, checked_name, has_marks
from sonobayes.core.measure.frames import Results, checked_frame, in_order
from sonobayes.core.objects.trackers import CALIPER_MARKS, ObjectTracker, advanced, started

OUTLINE_MARKS = {"inside", "outside", "box", "along", "painted", "absent"}
# A size that is larger or smaller than in both neighbouring frames by this factor gets a warning.
JUMP = 1.25
JUMPED = "Its size differs sharply from that in the frames on both sides."


def follow(
    results: Results,
    *,
    frame: int = 0,
    name: str | None = None,
    corrections: Mapping[int, Mapping[str, Any]] | None = None,
    **marks: Any,
) -> Track:
    """The object that is marked in one frame, in all of them, as it moves, changes size, appears and ends.

    Parameters
    ----------
    results
        By frame, as in ``dict(restore_many(stack))`` or from `load_series`. One is read at a time.
    frame, marks
        Where it is marked, and how: as for `outline`, or with ``start``, ``end`` and ``snap`` as for `caliper`.
    corrections
        Further marks by frame, or ``{"absent": True}``. Each frame is tracked from the nearest that has marks.
    """
    by_frame = results if isinstance(results, Mapping) else dict(in_order(results))
    order, name = sorted(by_frame), checked_name(name)
    given = _marks_by_frame(order, frame, marks, corrections or {})
    first = checked_frame(by_frame[frame])

    def tracked(earlier: ObjectTracker, index: int) -> ObjectTracker:
        if (shape := (result := checked_frame(by_frame[index])).labels.shape) != first.labels.shape:
            raise InputError(
                f"Frame {index} has the shape {shape}, but the marked one has {first.labels.shape}. An object "
                "can be followed only through frames of one size."
            )
        try:
            return advanced(earlier, result, given.get(index, {}))
        except InputError as error:
            raise InputError(f"In frame {index}: {error}") from error

    states = {frame: started(first, given[frame])}
    for way in (order[order.index(frame) :], order[order.index(frame) :: -1]):
        # At each correction, the frames that are nearer to it than to the last marked one are tracked from it.
        last_marked = 0
        for at in range(1, len(way)):
            states[way[at]] = tracked(states[way[at - 1]], way[at])
            if way[at] in given:
                if not given[way[at]].get("absent"):
                    for back in range(at - 1, (at + last_marked) // 2, -1):
                        states[way[back]] = tracked(states[way[back + 1]], way[back])
                last_marked = at
    objects = _with_jumps({index: states[index].found for index in order}, given)
    doubtful = tuple(index for index in order if objects[index].warnings)
    return Track(objects, name, (frame, *sorted(set(given) - {frame})), doubtful)


def _marks_by_frame(
    order: list[int], frame: int, marks: dict[str, Any], corrections: Mapping[int, Mapping[str, Any]]
) -> dict[int, dict[str, Any]]:
    if not (
        isinstance(corrections, Mapping) and all(isinstance(one, Mapping) for one in corrections.values())
    ):
        raise InputError('corrections must be marks by frame, such as {5: {"outside": [(410, 80)]}}.')
    if missing := [index for index in (frame, *corrections) if index not in order]:
        held = f"{order[0]} to {order[-1]}" if order else "none"
        raise InputError(f"There is no frame {missing[0]}. The results have {held}.")
    given = {index: dict(more) for index, more in corrections.items() if more}
    more = {key: value for key, value in given.get(frame, {}).items() if value is not None}
    clicks = {
        key: [*_listed(marks[key]), *_listed(more[key])] for key in {"inside", "outside"} & {*marks} & {*more}
    }
    given[frame] = marks | more | clicks
    known = CALIPER_MARKS if set(given[frame]) & CALIPER_MARKS else OUTLINE_MARKS
    for index, one in given.items():
        if unknown := set(one) - known:
            raise InputError(
                f"{unknown.pop()} in frame {index} is no mark of this object. Use {sorted(known)}."
            )
        if not one.get("absent", True):
            del one["absent"]
    # A frame without marks is no correction: `Track.corrections` would give it back as an absence.
    given = {index: one for index, one in given.items() if index == frame or has_marks(one)}
    if given[frame].get("absent"):
        raise InputError(f"The object cannot be absent from frame {frame}, from which it is followed.")
    return given


def _listed(places: Any) -> list[Any]:
    """One place or several, as a list of places."""
    return list(places) if len(places) == 0 or np.ndim(places[0]) else [places]


def _with_jumps(objects: dict[int, Marked], marked: Mapping[int, Any]) -> dict[int, Marked]:
    """The objects, with a warning on each whose size stands out from those in the frames on both sides."""
    sizes = [
        np.hypot(*np.subtract(found.end, found.start))
        if isinstance(found, Caliper)
        else np.sum(found.patch > 0.5)
        for found in objects.values()
    ]
    for index, before, size, after in zip(list(objects)[1:], sizes, sizes[1:], sizes[2:], strict=False):
        if index not in marked and not min(before, after) / JUMP <= size <= max(before, after) * JUMP:
            objects[index] = replace(objects[index], warnings=(*objects[index].warnings, JUMPED))
    return objects
