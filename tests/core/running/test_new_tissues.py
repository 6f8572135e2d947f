"""Numbering the tissues that appear during a loop."""

from dataclasses import replace

import numpy as np

from sonobayes.core.running.new_tissues import NewTissues


def test_a_tissue_whose_first_sighting_was_a_sliver_keeps_its_number(known_result):
    """The figures are those of a sphere's slices, from its tip to its middle, and then of another tissue."""
    frame, tissues = known_result([[1, 2]] * 2), NewTissues(())
    frame = replace(frame, settings=replace(frame.settings, shared=("psf",)))
    numbers = []
    for level_db, shape in ((-19.3, 0.5), (-17.2, 0.8), (-16.4, 0.9), (-22.5, 0.5), (-5, 2)):
        laws = {"class_std": np.array([1, 10 ** (level_db / 20)]), "class_shape": np.array([2, shape])}
        numbers.append(tissues.numbered(replace(frame, **laws), kept=1).labels[0, 1])
    assert numbers == [2, 2, 2, 2, 3]
