"""Every file of the data folder opens the right way up, or is refused for the right reason."""

import numpy as np
import pytest
import SimpleITK
from scipy.io import loadmat
from tools import cases

from sonobayes import InputError, read_psf, read_scan

PHANTOM_SPACING = (0.025329, 0.125)


@pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning")
@pytest.mark.parametrize(
    ("name", "variable", "shape", "spacing"),
    [
        ("scans/Bladder.mat", None, (1024, 256), None),
        ("scans/Bladder.mat", "apsf", (1024, 256), None),
        ("scans/Thyroid.mat", "image_RF", (1360, 255), None),
        ("scans/Thyroid.mat", "apsf", (1360, 255), None),
        ("scans/MouseLiverRF.mha", None, (4, 1536, 128), (0.0128417, 0.1)),
        ("scans/wire_phantom.npz", None, (1700, 128), (0.0385, 0.298)),
        ("scans/carotid_cross.mat", None, (256, 256), None),
        *(
            (f"phantoms/{name}.npz", None, (768, 160), PHANTOM_SPACING)
            for name in ("cysts", "layers", "wires")
        ),
    ],
)
@pytest.mark.slow
def test_rf_opens_upright_even_if_saved_sideways(data_folder, tmp_path, name, variable, shape, spacing):
    scan = read_scan(data_folder / name, variable=variable)
    assert scan.data.shape == shape
    assert scan.spacing_mm == (spacing and pytest.approx(spacing, rel=1e-4))
    np.save(tmp_path / "sideways.npy", np.swapaxes(scan.data, -1, -2))
    np.testing.assert_array_equal(read_scan(tmp_path / "sideways.npy").data, scan.data)


def test_metaimages_agree_with_itk(data_folder):
    liver, sector = (
        data_folder / "scans" / name for name in ("MouseLiverRF.mha", "BkCurvilinearRfData.igs.mhd")
    )
    lines = SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(liver))
    np.testing.assert_array_equal(read_scan(liver).data, lines.transpose(0, 2, 1))
    (pairs,) = SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(sector))
    scan = read_scan(sector)
    np.testing.assert_array_equal(scan.data, (pairs[:, ::2] + 1j * pairs[:, 1::2]).T)
    assert scan.spacing_mm is None


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("clarius/carotid_env.raw", "Clarius envelope"),
        ("clarius/carotid_iq.raw", "Doppler ensemble, in which each line is fired 12 times"),
        ("scans/BkCurvilinearRfData.raw", "igs.mhd describes"),
        ("not-rf/interson-phantom.npz", "envelope"),
        ("masks/mask_2regions.mat", "map of labels"),
        ("masks/mask_3regions.mat", "map of labels"),
    ],
)
@pytest.mark.slow
def test_the_rest_is_refused(data_folder, name, cause):
    with pytest.raises(InputError, match=cause):
        read_scan(data_folder / name)


@pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning")
@pytest.mark.parametrize("name", ["group1", "group2", "group3", "two256", "three256"])
def test_a_simulated_case_gives_its_scan_and_its_psf(tmp_path, name):
    case = cases.make(name)
    np.savez(tmp_path / "case.npz", rf=case.scan.data, psf=case.psf.at(0), trf=case.trf, labels=case.labels)
    np.testing.assert_array_equal(read_scan(tmp_path / "case.npz").data, case.scan.data)
    np.testing.assert_array_equal(read_psf(tmp_path / "case.npz").at(0), case.psf.at(0))


@pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning")
def test_a_published_psf_is_read_as_it_is(data_folder):
    path = data_folder / "psf" / "psf_simu.mat"
    np.testing.assert_array_equal(read_psf(path).at(0), loadmat(path)["psf_ref"])
