"""The Python examples of each page run, top to bottom, in an empty folder, and its links and options exist."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import typer.main

from sonobayes.cli.commands import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^ *```(?:python|py)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
LOCAL_LINK = re.compile(r"\]\((?!\w+:|#)([^)#\s]+)")
COMMAND_LINE = re.compile(r"(?:^|`)sonobayes (\w+)([^`#\n]*)", re.MULTILINE)


def examples(page):
    return [textwrap.dedent(block) for block in EXAMPLE.findall(page.read_text(encoding="utf-8"))]


def test_the_manual_has_examples():
    assert any(examples(page) for page in PAGES)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    script = tmp_path / "examples.py"
    script.write_text("\n".join(examples(page)), encoding="utf-8")
    run = subprocess.run([sys.executable, "-X", "utf8", script], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr.decode(errors="replace")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert [link for link in LOCAL_LINK.findall(prose) if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_command_lines_use_options_that_exist(page):
    commands = typer.main.get_command(app).commands
    for name, arguments in COMMAND_LINE.findall(page.read_text(encoding="utf-8")):
        offered = {flag for option in commands[name].params for flag in option.opts + option.secondary_opts}
        assert set(re.findall(r" (--?[a-z][\w-]*)", arguments)) <= offered, f"sonobayes {name}{arguments}"
