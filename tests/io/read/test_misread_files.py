"""Files that were once misread, each against the reading that its maker gives. Places are (depth, lateral) in mm."""

import warnings

import numpy as np
import pytest
from scipy import signal

from sonobayes import InputError, read_scan
from sonobayes.io.read.masks import MaskFile
from sonobayes.io.read.scan_file import ReadingWarning

pytestmark = pytest.mark.slow

POINTS = [(12, -3), (18, 2.5)]
BARE = {"pitch": 3e-4, "angles": np.deg2rad([-6, 0, 6])}


def read(path, warns=None, **options):
    """The scan, which must come with that warning alone, or with none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scan = read_scan(path, **options)
    said = [str(each.message) for each in caught if each.category is ReadingWarning]
    assert [warns in each for each in said if warns] == [True] if warns else said == []
    return scan


def misplacement(scan, points, megahertz):
    """The farthest that an echo lies from its point, in wavelengths."""
    envelope = abs(signal.hilbert(scan.data, axis=0))
    places, wavelength = scan.position_mm(np.moveaxis(np.indices(envelope.shape), 0, -1)), 1.54 / megahertz
    errors = []
    for point in points:
        near = envelope * (np.linalg.norm(places - point, axis=-1) < 8 * wavelength)
        assert near.max() > 0.1 * envelope.max()
        centre = np.average(places, axis=(0, 1), weights=np.maximum(near - near.max() / 2, 0))
        errors.append(np.linalg.norm(centre - point) / wavelength)
    return max(errors)


@pytest.mark.parametrize(
    ("name", "points", "megahertz", "fan_degrees"),
    [
        *[(f"zea_{kind}.hdf5", POINTS, 5, None) for kind in ("doppler", "no_pulse", "pulses", "analytic")],
        *[
            (name, POINTS, 5, None)
            for name in ("must_in_struct.mat", "must_ragged.mat", "bare_t0.mat", "bare_mixer.npz")
        ],
        *[(name, POINTS, 5, None) for name in ("uff_x_falls.uff", "uff_z_falls.uff", "own_grid.mat")],
        ("uff_resaved_narrow.uff", [(18, -4), (38, 9)], 3, 34),
        ("uff_resaved_wide.uff", [(18, -7), (38, 13)], 3, 54),
        ("uff_two_zones.uff", [(5, -4), (18, 2.5)], 5, None),
        ("must_tilted.mat", [(20, 28), (30, -5)], 3, 130),
        ("must_coarse_phased.mat", [(30, 15), (22, -2)], 4, ...),
        ("uff_flat_fan.uff", [(8, -9), (17, 1)], 3, ...),
        ("clarius_trapezoid.zip", [(8, -19), (17, 1)], 3.75, 30),
    ],
)
def test_points_lie_in_their_places(data_folder, name, points, megahertz, fan_degrees):
    scan = read(data_folder / "misread2" / name, geometry=BARE if name.startswith("bare") else None)
    assert misplacement(scan, points, megahertz) < 0.25
    assert (scan.sector is None) == (fan_degrees is None)
    if isinstance(fan_degrees, int):
        assert scan.sector.angle_degrees == pytest.approx(fan_degrees, abs=1.5)
    frequency, power = signal.periodogram(scan.data.T, 0.77 / scan.spacing_mm[0])
    assert np.average(frequency, weights=power.sum(axis=0)) == pytest.approx(megahertz, rel=0.08)


@pytest.mark.parametrize(
    ("name", "corner"),
    [
        ("uff_flat_fan.uff", (1.85, -8.02)),
        ("clarius_trapezoid.zip", (1.98, -19.63)),
        ("uff_x_falls.uff", (9, -6)),
        ("uff_z_falls.uff", (10, -6)),
        ("own_grid.mat", (8, -7.05)),
        ("offset.mha", (12, -5)),
    ],
)
@pytest.mark.filterwarnings("ignore::sonobayes.io.read.scan_file.ReadingWarning")
def test_the_first_sample_lies_in_its_place(data_folder, name, corner):
    assert read_scan(data_folder / "misread2" / name).position_mm([0, 0]) == pytest.approx(corner, abs=0.01)


@pytest.mark.parametrize(
    ("name", "shape", "kind", "megahertz", "spacing"),
    [
        ("misread2/clarius_cr.zip", (128, 48), "i", 30, (0.02567, 0.2)),
        ("misread2/clarius_quoted.zip", (128, 48), "i", 30, (0.02567, 0.2)),
        ("misread2/long_zero_imag.h5", (690, 64, 24), "f", 20, None),
        ("misread2/o_h5_empty_cell.mat", (128, 48), "fi", 40, ...),
        ("misread2/o_v7_sparse.mat", (128, 48), "fi", 40, ...),
        ("misread2/offset_weak.rf", (1024, 96), "i", 40, None),
        ("scans/UltrasonixLinearRfData.igs.mha", (2080, 256), "i", None, None),
        ("misread/plus_sonix.igs.mha", (128, 64), "i", None, None),
        ("misread/plus4.igs.mha", (3, 128, 64), "c", None, None),
        ("misread/o_text_fs.mat", (128, 64), "f", 40, ...),
        ("misread/o_v7_cm.mat", (128, 64), "fi", ..., ...),
        ("misread/micro.nrrd", (128, 64), "i", None, (0.02, 0.2)),
        ("misread/list_first.seq.nrrd", (20, 128, 64), "i", None, (0.02, 0.2)),
        ("misread/wander.csv", (1536, 24), "fi", None, None),
    ],
)
def test_images_open_without_a_doubt(data_folder, name, shape, kind, megahertz, spacing):
    scan = read(data_folder / name)
    assert scan.data.shape == shape
    assert scan.frame(0).data.dtype.kind in kind
    assert megahertz is ... or scan.sampling_frequency == (megahertz and megahertz * 1e6)
    assert spacing is ... or scan.spacing_mm == (spacing and pytest.approx(spacing, rel=1e-3))


def test_what_is_no_image_is_named(data_folder):
    folder = data_folder / "misread2"
    for name, warning in (("loose_channels.mat", "channel data"), ("m_mode.mat", "M-mode")):
        with pytest.warns(ReadingWarning) as caught:
            read_scan(folder / name)
        assert any(warning in str(each.message) for each in caught)
    for name, axis in (("parts_first.npz", 0), ("parts_last.mat", 2)):
        with pytest.raises(InputError, match=rf"`iq_axis`.* to {axis}"):
            read_scan(folder / name)
        assert read(folder / name, iq_axis=axis).data.shape == (160, 48)


@pytest.mark.parametrize(("name", "sizes"), [("mask_alpha.png", [643]), ("mask_palette.png", [643, 365])])
def test_painted_masks_give_their_regions(data_folder, name, sizes):
    regions = MaskFile(data_folder / "misread2" / name).regions(read(data_folder / "misread2" / "offset.mha"))
    assert np.bincount(regions.ravel())[1:].tolist() == sizes
