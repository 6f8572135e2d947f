"""Where a scan's samples lie survives every reader, the result file and every export. ITK is the judge."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import SimpleITK
import tifffile
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import io, ndimage
from scipy.spatial.transform import Rotation

import sonobayes
from sonobayes import InputError, Scan, Sector, read_scan
from sonobayes.core.geometry.pixels import pixel_centres
from sonobayes.io.export.voxels import write_labels
from sonobayes.io.read.masks import MaskFile
from sonobayes.io.read.truth_file import read_truth

SHAPE = (96, 40)
SAMPLES = pixel_centres(SHAPE)
LABELS = np.ones(SHAPE, np.uint8)
LABELS[20:50, 5:18], LABELS[60:80, 22:36] = 2, 3
SEEDS = st.integers(0, 2**31)


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        phases=[Phase.generate],  # A smaller seed is no simpler.
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def saved_and_loaded(known_result, scan, labels, folder):
    sonobayes.save_result(replace(known_result(labels), scan=scan), folder / "result.nc")
    return sonobayes.load_result(folder / "result.nc")


def itk_source(rng, frames, path):
    """An image in any pose, with depth along x or y, and a function that puts other frames in the same one."""
    is_sideways, is_flat = rng.random() < 0.5, len(frames) == 1 and rng.random() < 0.5
    count = 2 if is_flat else 3
    turn = Rotation.from_rotvec(rng.normal(size=3) * [not is_flat, not is_flat, 1] * rng.integers(2))
    direction = turn.as_matrix()[:count, :count] * rng.choice([-1, 1], count)
    spacing, origin = [*rng.uniform(0.02, 0.4, 2), 0.7][:count], rng.uniform(-90, 90, count)

    def posed(stack):
        stack = stack.transpose(0, 2, 1) if is_sideways else stack
        image = SimpleITK.GetImageFromArray(stack[0] if is_flat else stack, isVector=False)
        image.SetSpacing(spacing)
        image.SetOrigin(origin)
        image.SetDirection(direction.ravel())
        return image

    SimpleITK.WriteImage(posed(frames), path)
    return posed


def resampled(path, onto):
    image = SimpleITK.Resample(SimpleITK.ReadImage(path), onto, interpolator=SimpleITK.sitkNearestNeighbor)
    return SimpleITK.GetArrayFromImage(image)


@seeded(12)
@given(
    seed=SEEDS, suffix=st.sampled_from(["mha", "nrrd"]), count=st.sampled_from([1, 3]), is_cut=st.booleans()
)
@pytest.mark.slow
def test_labels_land_on_their_source_and_come_back(
    known_result, make_rf, tmp_path_factory, seed, suffix, count, is_cut
):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("itk")
    posed = itk_source(
        rng, np.array([make_rf(seed=n) for n in range(count)], np.int16), folder / f"a.{suffix}"
    )
    whole = read_scan(folder / f"a.{suffix}")
    assert whole.slice_mm == (pytest.approx(0.7) if count > 1 else None)
    frame, window = rng.integers(count), np.s_[11:90, 3:37] if is_cut else np.s_[:, :]
    result = saved_and_loaded(known_result, whole.frame(frame).crop(*window), LABELS[window], folder)
    sonobayes.export_result(result, folder / "labels.nrrd")

    stack = np.zeros((count, *SHAPE), np.uint8)
    stack[frame][window] = LABELS[window]
    expected = posed(stack)
    np.testing.assert_array_equal(
        resampled(folder / "labels.nrrd", expected), SimpleITK.GetArrayFromImage(expected)
    )
    if count == 1 and not is_cut:  # ITK's filters refuse images that are not on the same voxels.
        SimpleITK.Mask(
            SimpleITK.ReadImage(folder / f"a.{suffix}"), SimpleITK.ReadImage(folder / "labels.nrrd")
        )
    write_labels(folder / "volume.nrrd", [stack], whole.frame(0))
    np.testing.assert_array_equal(
        resampled(folder / "volume.nrrd", expected), SimpleITK.GetArrayFromImage(expected)
    )

    # Slicer makes a flat image a slice, and may save a segmentation turned and cut to its extent.
    volume = SimpleITK.JoinSeries([expected]) if expected.GetDimension() == 2 else expected
    SimpleITK.WriteImage(SimpleITK.DICOMOrient(volume, "ASL"), folder / "turned.nrrd")
    SimpleITK.WriteImage(SimpleITK.Mask(volume, volume > 1)[2:-2, 2:-2, :], folder / "cut.mha")
    for name in ("labels.nrrd", "volume.nrrd", "turned.nrrd"):
        np.testing.assert_array_equal(MaskFile(folder / name).regions(result.scan), LABELS[window])
    np.testing.assert_array_equal(
        MaskFile(folder / "cut.mha").regions(result.scan), (LABELS * (LABELS > 1))[window]
    )


@pytest.mark.parametrize(
    ("kind", "orientation"), [("RF_IQ_LINE", "FM"), ("RF_IQ_LINE", "NM"), ("RF_REAL", "NM")]
)
def test_labels_lie_on_the_voxels_of_joined_and_reversed_lines(
    store, known_result, rf, tmp_path, kind, orientation
):
    repeats, step = 1 + (kind != "RF_REAL"), 1 if orientation == "FM" else -1
    marks = {"UltrasoundImageType": kind, "UltrasoundImageOrientation": orientation}
    store.itk(tmp_path / "a.mha", np.repeat(rf.T, repeats, 1)[None], spacing=(0.02, 0.3, 1), marks=marks)
    scan = read_scan(tmp_path / "a.mha")
    sonobayes.export_result(replace(known_result(LABELS), scan=scan), tmp_path / "labels.nrrd")
    image = SimpleITK.ReadImage(tmp_path / "labels.nrrd")
    assert (*image.GetOrigin(), *image.GetSpacing()) == pytest.approx((0, 0, 0, 0.02, 0.3, 1))
    np.testing.assert_array_equal(
        SimpleITK.GetArrayFromImage(image)[0], np.repeat(LABELS[::step].T, repeats, 1)
    )
    np.testing.assert_array_equal(MaskFile(tmp_path / "labels.nrrd").regions(scan), LABELS)


def positions(kind, rng):
    """Each pixel's ``depth + 1j * lateral`` in mm."""
    along = rng.uniform(1, 9) + rng.uniform(0.1, 0.3) * np.arange(SHAPE[0])[:, None]
    across = rng.uniform(-3, 3) + rng.uniform(0.2, 0.5) * (np.arange(SHAPE[1]) - 20)
    angles, radius = across / 20, rng.uniform(10, 50)
    return {
        "parallel": along + 1j * across,
        "convex": (radius + along) * np.exp(1j * angles) - radius,
        "phased, off centre": 2j + along * np.exp(1j * angles),
        "trapezoid": 1j * across + along * np.exp(1j * np.arctan(angles)),
        "steered": 1j * across + along * np.exp(0.3j),
        "rotated": (5 + along + 1j * across) * np.exp(-0.2j),
    }[kind]


def write_grid(form, path, samples, places):
    z, x = places.real / 1e3, places.imag / 1e3
    if form == "mat":
        io.savemat(path, {"rf": samples, "x": x, "z": z})
        return
    with h5py.File(path, "w") as file:
        if form == "zea":
            file["data/beamformed_data/values"] = samples[None, ..., None]
            file["data/beamformed_data/coordinates"] = np.stack([x, 0 * x, z], axis=-1)
        else:
            file.update({"b/data": samples.T.ravel(), "b/scan/x": x.T.ravel(), "b/scan/z": z.T.ravel()})
            file["b"].attrs["class"] = np.bytes_("uff.beamformed_data")


KINDS = ["parallel", "convex", "phased, off centre", "trapezoid", "steered", "rotated"]


@pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning")
@pytest.mark.parametrize("kind", KINDS)
@seeded(8)
@given(
    seed=SEEDS, form=st.sampled_from(["mat", "zea", "uff"]), steps=st.tuples(*[st.sampled_from([1, -1])] * 2)
)
def test_each_sample_lies_where_its_file_says(rf, tmp_path, kind, seed, form, steps):
    places, stored = positions(kind, np.random.default_rng(seed)), np.s_[:: steps[0], :: steps[1]]
    samples = rf + np.arange(rf.size).reshape(SHAPE) / 1e4  # No two are alike.
    write_grid(form, tmp_path / "a.mat", samples[stored], places[stored])
    scan = read_scan(tmp_path / "a.mat")
    found = scan.position_mm(SAMPLES) @ [1, 1j]
    np.testing.assert_allclose(
        found.flat[scan.data.argsort(None)], places.flat[samples.argsort(None)], atol=1e-6
    )
    assert (scan.sector is None) == (kind == "parallel")
    assert found[-1, 20].real > found[0, 20].real


@pytest.mark.parametrize(("kind", "seed"), list(zip(KINDS, (5, 0, 7, 10, 13, 15), strict=True)))
@pytest.mark.slow
def test_a_scans_geometry_survives_every_writer(known_result, rf, tmp_path_factory, kind, seed):
    folder, places = tmp_path_factory.mktemp("writers"), positions(kind, np.random.default_rng(seed))
    write_grid("mat", folder / "a.mat", rf, places)
    window = np.s_[seed % 9 :, seed % 4 :]
    scan = (
        replace(read_scan(folder / "a.mat"), frame_times_s=(0.25,), slice_mm=0.5)
        .with_gain([3, 9])
        .crop(*window)
    )
    result, places, labels = (
        saved_and_loaded(known_result, scan, LABELS[window], folder),
        places[window],
        LABELS[window],
    )
    for suffix in ("mat", "nrrd", "tif"):
        sonobayes.export_result(result, folder / f"out.{suffix}")
        assert (MaskFile(folder / f"out.{suffix}").regions(result.scan) == labels).mean() > 0.995
    for again in (result.scan, read_scan(folder / "result.nc"), read_scan(folder / "out.mat")):
        np.testing.assert_allclose(
            again.position_mm(pixel_centres(labels.shape)) @ [1, 1j], places, atol=1e-6
        )
        assert (again.frame_times_s, again.slice_mm) == ((0.25,), 0.5)
        np.testing.assert_array_equal(again.gain_db, scan.gain_db)

    down, across = np.gradient(places)
    areas = abs((down.conj() * across).imag) * (labels == 2)
    centre = np.average(places, weights=areas)
    shapes = SimpleITK.LabelShapeStatisticsImageFilter()
    shapes.Execute(SimpleITK.ReadImage(folder / "out.nrrd"))
    row = sonobayes.measure(result, labels == 2).iloc[0]
    with tifffile.TiffFile(folder / "out.tif") as file:
        imagej = file.imagej_metadata
        pixel = ndimage.center_of_mass(file.asarray()[imagej["Labels"].index("labels")] == 2)[::-1]
        in_imagej = np.subtract(pixel, [imagej["xorigin"], imagej["yorigin"]]) / file.pages[0].resolution
    for found in (shapes.GetCentroid(2), (row.lateral_mm, row.depth_mm), in_imagej):
        assert found == pytest.approx((centre.imag, centre.real), abs=0.03)
    assert (shapes.GetPhysicalSize(2), row.area_mm2) == pytest.approx((areas.sum(),) * 2, rel=0.01)


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("step", [1, -1])
def test_a_position_leads_back_to_its_sample(kind, step):
    places = positions(kind, np.random.default_rng(0))[:, ::step]
    starts, ways = np.column_stack([places[0].real, places[0].imag]), places[1] - places[0]
    fan = Sector.of_lines(SHAPE[0], abs(ways[0]), starts, np.angle(ways))
    samples = np.random.default_rng(1).uniform(-0.5, np.subtract(SHAPE, 0.5), (500, 2))
    np.testing.assert_allclose(fan.from_mm(fan.to_mm(samples)), samples, atol=0.01)
    assert (fan.line_starts is None) == (kind == "convex")


def test_each_channel_of_a_tiff_has_its_own_display_range(known_result, tmp_path):
    sonobayes.export_result(known_result(LABELS), tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        names, ranges = file.imagej_metadata["Labels"], np.reshape(file.imagej_metadata["Ranges"], (-1, 2))
    shown = dict(zip(names, ranges.tolist(), strict=True))
    assert (shown["labels"], shown["label_probability_2"], shown["bmode"][1]) == ([0, 3], [0, 1], 0)
    assert -shown["trf_real"][0] == shown["trf_real"][1] > 0


def test_a_mask_without_a_place_goes_by_its_shape(rf, tmp_path):
    scan = Scan(rf, (0.1, 0.3), origin_mm=(4, -6))
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(LABELS.T), tmp_path / "bare.nrrd")
    np.testing.assert_array_equal(MaskFile(tmp_path / "bare.nrrd").regions(scan), LABELS)
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(LABELS[:50]), tmp_path / "other.nrrd")
    with pytest.raises(InputError, match="No array has the scan's shape"):
        MaskFile(tmp_path / "other.nrrd").regions(scan)


def test_a_mask_beside_a_reversed_scan_is_reversed_with_it(rf, tmp_path):
    x, z = -3e-4 * np.arange(SHAPE[1]), 5e-5 * np.arange(SHAPE[0])
    np.savez(tmp_path / "a.npz", rf=rf.T, labels=LABELS.T, x=x, z=z)
    scan = read_scan(tmp_path / "a.npz")
    np.testing.assert_array_equal(scan.data, rf[:, ::-1])
    for labels in (MaskFile(tmp_path / "a.npz").regions(scan), read_truth(tmp_path / "a.npz", SHAPE).labels):
        np.testing.assert_array_equal(labels, LABELS[:, ::-1])


def test_a_painted_mask_gives_its_numbers(rf, tmp_path):
    numbers, clear = LABELS - 1, (0, 0, 0, 0)

    def painted(*colours):
        return Image.fromarray(np.array(colours, np.uint8)[numbers])

    indexed = Image.fromarray(numbers, "P")
    indexed.putpalette([255, 255, 255, 200, 0, 0, 0, 90, 0])
    for picture, expected in (
        (indexed, numbers),
        (Image.fromarray(numbers.astype(np.uint16) * 300), numbers.astype(int) * 300),
        (painted(clear, (0, 0, 0, 255), (0, 0, 0, 255)), numbers > 0),
        (painted((255, 255, 255, 0), (0, 0, 255, 128), (255, 0, 0, 128)), numbers),
        (painted((0, 0, 0), (0, 255, 0), (255, 0, 0)), numbers),
    ):
        picture.save(tmp_path / "a.png")
        np.testing.assert_array_equal(MaskFile(tmp_path / "a.png").regions(Scan(rf)), expected)
    painted(clear, clear, clear).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="marks no region"):
        MaskFile(tmp_path / "a.png").regions(Scan(rf))
