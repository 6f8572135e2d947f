import subprocess
import sys
from importlib.metadata import metadata
from pathlib import Path

import psutil
import pytest
from app_model import Application
from npe2 import PluginManifest
from npe2.manifest.utils import import_python_name

from sonobayes.core.running import compilation
from sonobayes.io.read.formats import SCAN_SUFFIXES, clarius
from sonobayes.plugin import warming

pytestmark = pytest.mark.slow

NAME = "napari-sonobayes"


def test_the_manifest_is_valid_and_every_command_imports():
    manifest = PluginManifest.from_distribution(NAME)
    at_the_top = PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml")
    assert at_the_top.contributions == manifest.contributions
    assert manifest.display_name == "SonoBayes"
    assert "Framework :: napari" in metadata(NAME).get_all("Classifier")
    assert all(callable(import_python_name(c.python_name)) for c in manifest.contributions.commands)


def test_the_reader_claims_every_format_of_read_scan_but_the_everyday_ones():
    (reader,) = PluginManifest.from_distribution(NAME).contributions.readers
    claimed = {*SCAN_SUFFIXES, ".nc", *clarius.SUFFIXES} - {".tif", ".tiff", ".npy", ".csv"}
    assert set(reader.filename_patterns) == {f"*{suffix}" for suffix in claimed}


def test_the_layers_menus_offer_the_widgets(viewer):
    menus = Application.get_app("napari").menus

    def titles(menu):
        return " ".join(
            item.command.title for item in menus.get_menu(f"napari/layers/{menu}") if hasattr(item, "command")
        )

    assert "Segment and deconvolve" in titles("segment")
    assert "Segment and deconvolve" in titles("filter")
    assert "Metrics" in titles("measure") and "Measure" in titles("measure")
    assert "Estimate PSF" in titles("measure")


def test_a_program_that_ends_while_it_is_warming_up_ends_cleanly_and_leaves_no_process():
    script = """
import psutil
from sonobayes.plugin import warming
warming.PROGRAM = "while True: pass"
warming.warm_up_once()
warming.warm_up_once()
print(*[child.pid for child in psutil.Process().children()])
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    (child,) = ended.stdout.split()
    assert ended.returncode == 0 and not psutil.pid_exists(int(child)), ended.stderr


def test_warming_up_compiles_what_is_not_compiled(monkeypatch):
    calls = []
    monkeypatch.setattr(compilation, "warm_up", lambda: calls.append(is_compiled))
    for is_compiled in (True, False):
        monkeypatch.setattr(compilation, "is_compiled", lambda answer=is_compiled: answer)
        exec(warming.PROGRAM, {})
    assert calls == [False]
