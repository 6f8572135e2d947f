"""One table serves the command's options and the viewer's forms."""

import math

import pytest

from sonobayes import InputError, Settings
from sonobayes.workflows.options import OPTIONS, SETTINGS, flag_of, given_values, worded


def test_a_form_and_the_command_give_the_same_values_from_their_own_units():
    both = {
        "pitch": "0.3",
        "angles": "−8:8:3",
        "focus": "inf, 20",
        "depths": "10 40",
        "radius": " ",
        "seed": 0,
    }
    typed = given_values(both | {"sampling_frequency": "20e6", "start_time": "2e-6"}, OPTIONS)
    in_form = {"sampling_frequency": "20", "start_time": "2"}
    filled = typed | {name: OPTIONS[name].in_form.value(text, name) for name, text in in_form.items()}
    expected = {"pitch": 3e-4, "angles": (-math.pi / 22.5, 0, math.pi / 22.5), "focus": (math.inf, 0.02)}
    expected |= {"depths": (0.01, 0.04), "seed": 0, "sampling_frequency": 20e6, "start_time": 2e-6}
    assert typed.keys() == filled.keys() == expected.keys()
    for name, value in expected.items():
        assert typed[name] == pytest.approx(value) and filled[name] == pytest.approx(value)


def test_a_word_or_a_zero_may_stand_for_a_number():
    given = given_values({"classes": "Auto", "beta": "1.5,0.8", "demodulation_frequency": "0.0"}, OPTIONS)
    assert given == {"classes": "auto", "beta": (1.5, 0.8), "demodulation_frequency": 0}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("angles", "-7,5 0 7,5", "decimal commas"),
        ("angles", "-7,5; 7,5", "decimal commas"),
        ("angles", "0:1:1000000000", "FIRST:LAST:COUNT"),
        ("pitch", "0,3", "such as 0.3"),
        ("pitch", "inf", "such as 0.3"),
        ("classes", "2.5", "3 or auto"),
    ],
)
def test_an_error_names_the_option_and_the_cause(name, text, cause):
    with pytest.raises(InputError, match=f"--{name}.*{cause}"):
        given_values({name: text}, OPTIONS)


def test_every_setting_of_a_run_is_an_option():
    assert {*SETTINGS, "prepare"} == set(Settings().arguments())


def test_a_front_end_names_the_options_in_a_message_and_leaves_the_rest():
    error = InputError("`a`.mat: Set `assume_rf`, or see `sonobayes info`.")
    assert worded(error, flag_of) == "`a`.mat: Set --assume-rf, or see `sonobayes info`."
