"""From a user's marks to an outline."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, checked_name
from sonobayes.core.measure.thickness import UNRESOLVED, is_resolved
from sonobayes.core.objects import closed, layers, sharp
from sonobayes.core.objects.corrections import with_corrections
from sonobayes.core.objects.marks import NO_MARKS, Marks, as_places
from sonobayes.core.objects.picture import Picture, Relief, picture_of
from sonobayes.core.objects.strip import single_pass
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_proportions

NO_BORDER = (
    "No border was found around the marks, so the outline is a guess. Mark elsewhere, or draw the region."
)
NO_LAYER = "No border was found on one side of the stroke or both, so the thickness is a guess."
VAGUE = "One click leaves this border much in doubt. Draw a box around the object, or add clicks."
MOST_DOUBT = 0.15
# Probabilities of a border. Between the two, the echogenicity must step across it too.
LEAST_BORDER, SURE_BORDER = 0.35, 0.99
LEAST_STEP_DB = 1.0
GUESS_ODDS = 1.0  # The most log odds that a pixel has without a border. The area's interval then starts at 0.


def outline(
    result: Restoration,
    *,
    inside: ArrayLike = (),
    outside: ArrayLike = (),
    box: ArrayLike | None = None,
    along: ArrayLike | None = None,
    name: str | None = None,
    painted: ArrayLike | None = None,
) -> Outline:
    """The object that the marks point at. Places are (row, line) on the scan's grid.

    The same result and marks give the same outline. Where there is no border, its ``warnings`` say so.

    Parameters
    ----------
    inside, outside
        Clicks, which are always obeyed. Without a box or a stroke, the first inside points at the object.
    box
        Two opposite corners of a loose box around the object.
    along
        A stroke that runs within a layer, such as a wall. Both of its borders are found, from end to end of that.
    painted
        What a brush has decided, as in `Outline.painted`.
    """
    picture, name = picture_of(result), checked_name(name)
    marks = Marks.checked(picture.has_data, inside, outside, box, along, painted)
    if marks.along:
        return layer_along(result, marks, name)[1]
    if marks.points_at_something:
        prediction = closed.find(picture, marks, np.array(pixel_proportions(result.scan)))
        found = of_prediction(prediction, picture, marks, name)
        is_unseen = _is_unseen(prediction, result.echogenicity, picture)
        return replace(found, warnings=(NO_BORDER,)) if is_unseen else found
    if marks.painted is None:
        raise InputError(NO_MARKS)
    return Outline.of(marks.painted > 0, name=name, **vars(marks))


def _is_unseen(prediction: closed.Prediction, echogenicity: Array, picture: Picture) -> bool:
    """A faint object must show in the echogenicity too, which is what the user sees."""
    if prediction.border > SURE_BORDER:
        return False
    return closed.step_db(prediction.guess, echogenicity, picture.has_data) < LEAST_STEP_DB


def of_prediction(
    prediction: closed.Prediction, picture: Picture, marks: Marks, name: str | None = None
) -> Outline:
    odds, coherence = sharp.traced(picture, marks, prediction)
    guessed = None if prediction.border > LEAST_BORDER else NO_BORDER
    found = _outline(odds, picture, marks, name, coherence, guessed)
    is_one_click = len(marks.inside) == 1 and not (marks.box or marks.outside or marks.painted is not None)
    is_vague = is_one_click and not guessed and prediction.doubt > MOST_DOUBT
    return replace(found, warnings=(VAGUE,)) if is_vague else found


def layer_along(result: Restoration, marks: Marks, name: str | None = None) -> tuple[layers.Layer, Outline]:
    relief = Relief.of(result)
    marks = replace(marks, along=as_places(single_pass(relief.plane, np.array(marks.along))))
    layer = layers.find(relief, marks)
    guessed = None if layer.has_borders else NO_LAYER
    found = _outline(layer.odds(), relief.picture, marks, name, layer.coherence, guessed)
    if not is_resolved(found, result.scan, relief.pulse):
        found = replace(found, warnings=(*found.warnings, UNRESOLVED))
    return layer, found


def _outline(
    odds: Array, picture: Picture, marks: Marks, name: str | None, coherence: float, guessed: str | None
) -> Outline:
    probability = with_corrections(odds.clip(None, GUESS_ODDS) if guessed else odds, marks, picture)
    guessed = guessed or (None if (probability > 0.5).any() else NO_BORDER)
    doubt = {"coherence": 1.0, "warnings": (guessed,)} if guessed else {"coherence": coherence}
    return Outline.of(probability, name=name, **doubt, **vars(marks))
