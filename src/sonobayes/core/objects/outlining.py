"""From a user's marks to an outline."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, checked_name
from sonobayes.core.measure.thickness import UNRESOLVED, mean_thickness
from sonobayes.core.objects import closed, layers, sharp
from sonobayes.core.objects.corrections import with_corrections
from sonobayes.core.objects.marks import NO_MARKS, Marks, as_places
from sonobayes.core.objects.picture import LevelMap, Picture, picture_of
from sonobayes.core.objects.strip import single_pass
from sonobayes.core.objects.view import Guess
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_proportions

NO_BORDER = (
    "No border was found around the marks, so the outline is a guess. Mark elsewhere, or draw the region."
)
NO_LAYER = "No border was found on one side of the stroke or both, so the thickness is a guess."
VAGUE = "One click leaves this border much in doubt. Draw a box around the object, or add clicks."
MOST_DOUBT = 0.15  # The share of one plausible outline that another may leave out, before a box is asked for.
LEAST_BORDER = 0.35  # Under this probability of a border, an outline is a guess.
# Under this probability, the border must also show in the echogenicity, which the user sees.
SURE_BORDER = 0.99
LEAST_STEP_DB = 1.0  # The step in the echogenicity from which a border shows.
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
        A stroke that runs within a layer, such as a wall. Both borders are found along the stroke's whole length.
    painted
        What a brush has decided, as in `Outline.painted`.
    """
    picture, name = picture_of(result), checked_name(name)
    marks = Marks.checked(picture.has_data, inside, outside, box, along, painted)
    if marks.along:
        return layer_along(result, marks, name)[1]
    if marks.inside or marks.box:
        return closed_object_at(result, marks, name)[1]
    if marks.painted is None:
        raise InputError(NO_MARKS)
    return Outline.of(marks.painted > 0, name=name, **vars(marks))


def closed_object_at(result: Restoration, marks: Marks, name: str | None = None) -> tuple[Guess, Outline]:
    picture = picture_of(result)
    guess = closed.find(picture, marks, np.array(pixel_proportions(result.scan)))
    is_faint = guess.border <= SURE_BORDER
    if is_faint and closed.step_db(guess, result.echogenicity, picture.has_data) < LEAST_STEP_DB:
        guess = replace(guess, border=0.0)
    found, probability = (
        outline_of_guess(guess, picture, marks, name),
        special.expit(guess.odds.astype(float)),
    )
    is_one_click = len(marks.clicks) == 1 and not marks.box and marks.painted is None
    if is_one_click and np.average(1 - probability, weights=probability) > MOST_DOUBT:
        found = replace(found, warnings=found.warnings or (VAGUE,))
    return guess, found


def outline_of_guess(guess: Guess, picture: Picture, marks: Marks, name: str | None = None) -> Outline:
    odds, coherence = sharp.traced(picture, marks, guess)
    return _outline(odds, picture, marks, name, coherence, None if guess.border > LEAST_BORDER else NO_BORDER)


def layer_along(result: Restoration, marks: Marks, name: str | None = None) -> tuple[layers.Layer, Outline]:
    level_map = LevelMap.of(result)
    marks = replace(marks, along=as_places(single_pass(level_map.plane, np.array(marks.along))))
    layer = layers.find(level_map, marks)
    guessed = None if layer.has_borders else NO_LAYER
    found = _outline(layer.odds(), level_map.picture, marks, name, layer.coherence, guessed)
    if np.isnan(mean_thickness(found, result.scan, level_map.pulse)):
        found = replace(found, warnings=(*found.warnings, UNRESOLVED))
    return layer, found


def _outline(
    odds: Array, picture: Picture, marks: Marks, name: str | None, coherence: float, guessed: str | None
) -> Outline:
    """An outline from its log odds and the marks. ``guessed`` is the warning if no border was found."""
    probability = with_corrections(odds.clip(None, GUESS_ODDS) if guessed else odds, marks, picture)
    guessed = guessed or (None if (probability > 0.5).any() else NO_BORDER)
    doubt = {"coherence": 1.0, "warnings": (guessed,)} if guessed else {"coherence": coherence}
    return Outline.of(probability, name=name, **doubt, **vars(marks))
