import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy.io import loadmat

import sonobayes
from tests.tissue_phantom import LESION, LINES, phantom, result_of

pytestmark = pytest.mark.slow

QUICK = "--classes 2 --psf case.npz --chains 1 --iterations 4 --seed 0 --scheduler synchronous"


@pytest.mark.parametrize("gain", ["0,47", "curve.txt", "curve.npy"])
def test_a_gain_curve_is_typed_or_read_from_a_file(command, gain):
    np.savetxt("curve.txt", np.arange(48))
    np.save("curve.npy", np.arange(48))
    command(f"run case.npz --variable rf -o out.nc --gain {gain} {QUICK}")
    np.testing.assert_allclose(sonobayes.load_result("out.nc").scan.gain_db, np.arange(48))


@pytest.mark.parametrize(
    "text", ["0\n8,25\n20,5\n", "Gain (dB)\n0\n8.25\n20.5\n", "mm\tdB\n0\t0\n11.75\t8.25\n23.5\t20.5\n"]
)
def test_a_gain_file_may_have_decimal_commas_a_title_or_its_depths(command, text):
    Path("gain.csv").write_text(text)
    command(f"run case.npz --variable rf -o out.nc --gain gain.csv --spacing 0.5,0.5 {QUICK}")
    expected = np.interp(np.arange(48), [0, 23.5, 47], [0, 8.25, 20.5])
    np.testing.assert_allclose(sonobayes.load_result("out.nc").scan.gain_db, expected)


def test_a_gain_that_is_no_curve_is_refused(command):
    assert "--gain takes" in command("run case.npz --variable rf -o out.nc --gain missing.txt", 2).err


@pytest.fixture(scope="module")
def stored(known_result, tmp_path_factory):
    """A result with two outlines, and a file with two phantoms, of which one has a target."""
    folder, even = tmp_path_factory.mktemp("tissue"), phantom(1).data
    result = result_of(known_result, phantom(0, attenuation=0.9, contrast=5))
    outlines = sonobayes.Outline.drawn(LESION, "lesion"), sonobayes.Outline.drawn(LINES < 24, "kidney")
    sonobayes.save_result(result.with_objects(*outlines), folder / "tissue.nc")
    np.savez(folder / "phantom.npz", even=even, uneven=phantom(1, contrast=8).data, short=even[:500])
    return folder


@pytest.fixture
def study(folder, stored):
    shutil.copytree(stored, folder, dirs_exist_ok=True)


PHANTOM = "--reference phantom.npz --reference-attenuation 0.5 --reference-variable"


def test_the_table_takes_a_phantom_or_an_outline_for_reference(command, study):
    assert "Warning" not in command(f"measure tissue.nc -o a.csv --objects {PHANTOM} even").err
    assert pd.read_csv("a.csv").attenuation_db_cm_mhz[1] == pytest.approx(0.9, abs=0.08)
    command("measure tissue.nc -o b.csv --objects --reference kidney")
    assert pd.read_csv("b.csv").relative_level_db.tolist() == pytest.approx([5, 0], abs=0.8)
    assert command(f"measure tissue.nc {PHANTOM} uneven").err.count("not uniform") == 1


def test_the_maps_are_exported_and_drawn(command, study):
    command(f"export tissue.nc -o maps.mat {PHANTOM} even")
    assert np.nanmedian(loadmat("maps.mat")["backscatter_db"][LESION]) == pytest.approx(5, abs=1)
    command("export tissue.nc -o maps.tif --maps")
    with tifffile.TiffFile("maps.tif") as file:
        shape = file.asarray()[file.imagej_metadata["Labels"].index("shape")]
    assert np.nanmedian(shape) == pytest.approx(2, abs=0.15)
    command("export tissue.nc -o maps.svg --maps")
    assert "Nakagami m" in Path("maps.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("measure tissue.nc --reference phantom.npz", "--reference-attenuation"),
        ("measure tissue.nc --reference-attenuation 0.5", "with --reference"),
        ("measure tissue.nc --reference liver", "'lesion', 'kidney'"),
        (f"measure tissue.nc {PHANTOM} short", "same probe and settings"),
        ("export tissue.nc -o a.png --panels backscatter_db", "needs a reference"),
        ("export tissue.nc -o a.nrrd --maps", ".mat or .tif"),
    ],
)
def test_what_cannot_be_done_with_a_reference_is_refused(command, study, line, cure):
    assert cure in command(line, 2).err
