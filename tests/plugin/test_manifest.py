import subprocess
import sys
from importlib.metadata import metadata
from pathlib import Path

from app_model import Application
from npe2 import PluginManifest
from npe2.manifest.utils import import_python_name

from sonobayes.io.formats import SCAN_SUFFIXES, clarius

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


def test_starting_napari_imports_nothing_heavy_of_ours():
    script = (
        "import sys, napari.plugins, npe2; napari.plugins._initialize_plugins();"
        f"assert npe2.PluginManager.instance().get_manifest({NAME!r});"
        "print(*[name for name in sys.modules if name.startswith('sonobayes.')])"
    )
    started = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert started.stdout.split() == []


def test_a_program_that_ends_while_it_is_warming_up_ends_cleanly():
    script = """
import atexit, threading, numpy, scipy.fft, sonobayes.core
from sonobayes.plugin.warming import warm_up_once
def endless():
    while True:
        scipy.fft.fft2(numpy.ones((256, 256)))
        started.set()
started, sonobayes.core.warm_up = threading.Event(), endless
atexit.register(lambda: print(threading.active_count()))
warm_up_once()
started.wait()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout.strip()) == (0, "1"), ended.stderr
