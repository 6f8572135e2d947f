import pkgutil
from types import SimpleNamespace

import pytest
import run
from common import Bench
from tools.data import ROOT

TABLES = """
from tools.data import file

def seeds(bench):
    return f"| {bench.seeds(3)} | \\\\1 |"

def other(bench):
    return "| other |"

def lacking(bench):
    return file("no such scan")

def broken(bench):
    return 1 / 0
"""
NAMES = "seeds", "other", "lacking", "broken"
PAGE = "On <!--hardware--><!--end-->.\n" + "".join(
    f"\nProse.\n<!--table:toy.{name}-->\n\n| old {name} |\n\n<!--end-->\n" for name in NAMES
)


@pytest.fixture
def remake(tmp_path, monkeypatch):
    """Runs the command on a manual of one page, and gives its exit status and the page."""
    (tmp_path / "toy.py").write_text(TABLES)
    (page := tmp_path / "README.md").write_text(PAGE)
    monkeypatch.syspath_prepend(tmp_path)
    return lambda line: (run.main(["--jobs=1", *line.split()], tmp_path), page.read_text())


def test_a_table_is_remade_alone_and_the_rest_of_its_page_stays(remake):
    expected = PAGE.replace("| old seeds |", r"| [300, 301, 302] | \1 |").replace("><", f">{run.hardware()}<")
    assert remake("toy.seeds") == (0, expected)


@pytest.mark.parametrize(
    ("option", "seeds"), [("--quick", "[300]"), ("--seed 5", "[5, 6, 7]"), ("--print", "[300, 301, 302]")]
)
def test_a_trial_only_prints(remake, capsys, option, seeds):
    assert remake(f"toy.seeds {option}") == (0, PAGE)
    assert seeds in capsys.readouterr().out


def test_a_table_without_its_data_is_skipped_and_keeps_its_figures(remake, capsys):
    assert remake("toy.lacking") == (0, PAGE)
    assert "no such scan is missing" in capsys.readouterr().out


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_table_that_fails_fails_the_run_but_costs_no_other(remake, jobs, monkeypatch, request):
    forks = SimpleNamespace(get_context=lambda _: request.getfixturevalue("processes"))
    monkeypatch.setattr(run, "multiprocessing", forks)
    status, page = remake(f"toy --jobs {jobs}")
    assert status == 1 and [f"old {name}" in page for name in NAMES] == [False, False, True, True]


def test_a_wrong_name_lists_the_right_ones(remake, capsys):
    with pytest.raises(SystemExit):
        remake("toy.seed")
    assert "Choose among toy.seeds, toy.other" in capsys.readouterr().err


def test_each_table_of_the_manual_has_its_function():
    names = run.pages_of_tables(ROOT)
    assert "paper.groups.margins" in names and all(callable(pkgutil.resolve_name(name)) for name in names)


def test_a_call_is_made_once_for_all_tables(tmp_path):
    def logged(text):
        with (tmp_path / "log").open("a") as log:
            log.write(text)
        return text.upper()

    assert [Bench(tmp_path).once(logged, text) for text in "aba"] == ["A", "B", "A"]
    assert (tmp_path / "log").read_text() == "ab"
