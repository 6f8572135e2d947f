"""The examples of this manual and of the released one run in an empty folder, and links and options exist."""

import re
import runpy
import textwrap
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.main
from scipy import io

import sonobayes
from sonobayes.cli import app

ROOT = Path(__file__).resolve().parents[1]
RELEASED_FILE = ROOT / "tests" / "released_manual.md"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^ *```(?:python|py)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
LOCAL_LINK = re.compile(r"\]\((?!\w+:|#)([^)#\s]+)")
COMMAND_LINE = re.compile(r"(?:^|`)sonobayes (\w+)([^`#\n]*)", re.MULTILINE)


def program(text):
    return "\n".join(map(textwrap.dedent, EXAMPLE.findall(text)))


RELEASED = dict(
    part.split("\n", 1) for part in re.split("^## ", RELEASED_FILE.read_text("utf-8"), flags=re.M)[1:]
)
# By their code, so that an example that has not changed since the release runs once.
PROGRAMS = {code: f"released {name}" for name, text in RELEASED.items() if (code := program(text))}
PROGRAMS |= {code: page.name for page in PAGES if (code := program(page.read_text("utf-8")))}


def test_both_manuals_have_examples():
    assert "lesion.md" in PROGRAMS.values() and program(RELEASED["lesion"]) in PROGRAMS


@pytest.mark.slow
@pytest.mark.parametrize("code", PROGRAMS, ids=PROGRAMS.get)
def test_the_examples_run(code, tmp_path, monkeypatch, restored, request):
    def restore(*arguments, own=sonobayes.restore, **options):
        """Several pages restore one sample with the defaults."""
        return (restored if options == {"seed": 0} else own)(*arguments, **options)

    def short_loop(scans, own=sonobayes.restore_many, **options):
        """A loop in time is cut after three frames. A volume needs all of its slices."""
        frames = own(scans, **options, chains=1, iterations=4)
        return frames if scans.slice_mm else islice(frames, 3)

    monkeypatch.setattr(sonobayes, "restore", restore)
    if PROGRAMS[code].startswith("released"):  # Today's pages run the same loops at full length.
        monkeypatch.setattr(sonobayes, "restore_many", short_loop)
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "examples.py").write_text(code, encoding="utf-8")
    if "Client(" in code:  # It starts processes, which import the file again.
        request.getfixturevalue("processes")
    runpy.run_path(str(file), run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pages", "scan", "table"),
    [("README wall", "scan.mat", None), ("loop", "loop.mha", "curves.csv"), ("volume", "sweep.nrrd", None)],
)
def test_the_released_command_lines_run(command, pages, scan, table):
    if scan.endswith(".mat"):
        anatomy = sonobayes.simulate("anatomy").scan
        io.savemat(scan, {"rf": anatomy.data, "spacing_mm": anatomy.spacing_mm})
    else:
        itk = pytest.importorskip("SimpleITK")
        labels = 1 + (np.hypot(*np.indices((128, 96)) - np.reshape((64, 48), (2, 1, 1))) > 24)
        seeds = range(2 if table else 5)  # The volume's page marks its fifth slice.
        frames = [sonobayes.simulate(labels=labels, classes=[(2, 0.02), (2, 1)], seed=at) for at in seeds]
        image = itk.GetImageFromArray(np.float32([frame.scan.data for frame in frames]))
        image.SetSpacing((0.1, 0.1, 0.7))
        itk.WriteImage(image, scan)
    for name, arguments in COMMAND_LINE.findall("".join(RELEASED[page] for page in pages.split())):
        printed = command(f"{name} {arguments}" + " --chains 1 --iterations 4" * (name == "run"))
        assert printed.out
    if table:
        assert list(pd.read_csv(table)["area_mm2"]) == pytest.approx([np.pi * 2.4**2] * 2, rel=0.15)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert [link for link in LOCAL_LINK.findall(prose) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", [*PAGES, RELEASED_FILE], ids=lambda page: page.name)
def test_command_lines_use_options_that_exist(page):
    commands = typer.main.get_command(app).commands
    for name, arguments in COMMAND_LINE.findall(page.read_text(encoding="utf-8")):
        offered = {flag for option in commands[name].params for flag in option.opts + option.secondary_opts}
        assert set(re.findall(r" (--?[a-z][\w-]*)", arguments)) <= offered, f"sonobayes {name}{arguments}"
