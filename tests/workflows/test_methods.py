"""The methods paragraph says what was done, and nothing else."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sonobayes
from sonobayes import methods

STORED = sonobayes.load_result(Path(__file__).parents[1] / "io" / "store" / "format-2.nc")


def test_it_comes_from_the_stored_settings_and_cites_what_the_project_asks_for(tmp_path):
    sonobayes.save_result(replace(STORED, sonobayes_version="0.0.7"), tmp_path / "a.nc")
    text = methods(sonobayes.load_result(tmp_path / "a.nc"))
    for words in (
        "The IQ image was",
        "SonoBayes 0.0.7",
        "(seed 3)",
        "2 (fixed)",
        "2 Markov chains",
        "not met",
    ):
        assert words in text
    assert "corrected by hand" in text
    assert "point spread function" not in text  # An older file does not tell where it came from.
    assert f"doi: {text.split('doi:')[1]}" in (Path(__file__).parents[2] / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("is_given", [True, False])
def test_it_tells_what_the_run_was_given(is_given):
    truth = sonobayes.simulate(labels=1 + (np.indices((48, 32))[1] >= 16), seed=0)
    given = {"psf": truth.psf, "labels": truth.labels} if is_given else {}
    text = methods(sonobayes.restore(truth.scan, model="paper", classes=2, chains=1, iterations=2, **given))
    assert ("was supplied" in text) == ("held fixed" in text) == is_given != ("was estimated" in text)


def test_only_an_outline_from_the_network_cites_its_training_data():
    drawn = sonobayes.Outline.drawn(STORED.labels)
    by_hand, clicked = (methods(STORED.with_objects(it)) for it in (drawn, replace(drawn, inside=((5, 5),))))
    assert "drawn by hand" in by_hand and "[2]" not in by_hand
    assert clicked.count("[2]") == 2 and "simulated RF" in clicked


def test_it_keeps_the_directions_of_beta_and_the_two_stages_apart():
    scanner, paper = (
        methods(replace(STORED, beta=(1.5, 0.8), settings=replace(STORED.settings, model=model)))
        for model in ("scanner", "paper")
    )
    assert "1.5 along depth and 0.8 across lines" in scanner
    assert "labels and the classes' parameters were sampled by" in scanner and "posterior was" not in scanner
    assert "joint posterior was sampled by" in paper


def test_a_series_gives_ranges_counts_and_what_was_shared():
    sharing = replace(STORED.settings, shared=("psf", "gain", "scale"))
    frames = {
        index: replace(STORED, settings=sharing, sweeps=30 + index, converged=True) for index in range(2)
    }
    frames[2] = replace(STORED, settings=replace(sharing, shared=("gain", "scale")))
    track = sonobayes.Track({0: sonobayes.Outline.drawn(STORED.labels)}, marked=(0,))
    text = methods(frames, [track])
    for words in ("3 IQ frames", "24 to 31 sweeps", "met in 2 of 3", "gain and dB scale, but 1", "followed"):
        assert words in text
    with pytest.raises(sonobayes.InputError, match="no result"):
        methods([])
