"""Install SonoBayes outside the checkout as a user would: first with no Qt, and then with the gui extra."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import display
import environment

MAKE_SCAN = """
import importlib.util, shutil, sys
from pathlib import Path
import numpy, sonobayes

package = Path(sonobayes.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
assert (package / "py.typed").exists(), "py.typed was not installed"
for name in ("napari", "magicgui", "qtpy", "PySide6", "PyQt5", "PyQt6"):
    assert importlib.util.find_spec(name) is None, f"the base install brings {name}"
for name in sonobayes.__all__:
    getattr(sonobayes, name)
# A file in the way of the cache makes the folder read-only to Numba, even for root.
shutil.rmtree(package / "core" / "loops" / "__pycache__")
(package / "core" / "loops" / "__pycache__").touch()
assert sonobayes.simulate("anatomy").labels.shape == (768, 160), "the sample was not installed"
truth = sonobayes.simulate("group2", seed=0)
numpy.save("scan.npy", truth.scan.data)
numpy.save("labels.npy", truth.labels)
"""
CHECK_RESULT = """
import numpy, sonobayes
from matplotlib.image import imread

result = sonobayes.load_result("out.nc")
accuracy = sonobayes.metrics.overall_accuracy(numpy.load("labels.npy"), result.labels)
print(f"Accuracy {accuracy:.3f}")
assert accuracy > 0.9, "the installed copy does not find the inclusions"
found = sonobayes.outline(result, box=[(20, 20), (60, 60)])  # It needs the weights to be installed.
assert found.probability.shape == result.labels.shape
assert imread("out.png").std() > 0.1, "the figure is blank"
"""
OPEN_WIDGETS = """
import napari

viewer = napari.Viewer()
for title in ("Estimate PSF", "Segment and deconvolve", "Measure", "Metrics"):
    viewer.window.add_plugin_dock_widget("napari-sonobayes", title)
    print("Opened", title)
viewer.close()
"""


def require(status, step):
    if status:
        sys.exit(f"The install check failed at this step: {step}.")


def build_wheel(folder):
    """By way of the source archive, so that a file missing from either shows."""
    environment.prepare(gui=True, groups=["dev"])
    build = [environment.program("python"), "-m", "build", "--outdir", folder, environment.ROOT]
    require(environment.run(*build, cwd=folder), "building the wheel")
    return next(folder.glob("*.whl")).as_uri()


def check(source, folder):
    prefix = folder / "venv"
    python, sonobayes = (environment.program(name, prefix) for name in ("python", "sonobayes"))
    environment.install(source, folder=prefix)
    job = ["run", "scan.npy", "--classes", "2", "--seed", "0", "-o", "out.nc", "--figure", "out.png"]
    require(environment.run(python, "-c", MAKE_SCAN, cwd=folder), "importing the package")
    own_cache = {**os.environ, "XDG_CACHE_HOME": str(folder / "cache")}
    require(environment.run(sonobayes, *job, cwd=folder, env=own_cache), "sonobayes run")
    require(environment.run(python, "-c", CHECK_RESULT, cwd=folder), "reading the result")
    require(environment.run(sonobayes, "demo", cwd=folder, env=own_cache), "sonobayes demo")

    require(not display.provide_packages(virtual=True), "installing the virtual display")
    # The installed copy satisfies this name. Older pips refuse "name[gui] @ git+file:///path".
    environment.install("napari-sonobayes[gui]", folder=prefix)
    require(display.run_on_virtual_display(python, "-c", OPEN_WIDGETS, cwd=folder), "opening the widgets")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", nargs="?", help="such as git+file:///path/to/checkout; default: a new wheel")
    url = parser.parse_args().url
    with tempfile.TemporaryDirectory() as name:
        check(url or build_wheel(Path(name)), Path(name))
    print("The install works, with and without the gui extra.")


if __name__ == "__main__":
    main()
