"""Result files, exports, PSF files and checkpoints lose nothing."""

import json
import shutil
import threading
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from scipy import io, signal

import sonobayes
from sonobayes import InputError
from sonobayes.core.errors import Note, kind_of
from sonobayes.core.restoration import Preparation
from sonobayes.io.store.checkpoint import build
from sonobayes.io.store.layout import VARIABLES
from sonobayes.io.store.result import is_result_file
from sonobayes.io.writing import writing

FORMAT_1 = Path(__file__).with_name("format-1.nc")
FORMAT_2 = FORMAT_1.with_name("format-2.nc")  # IQ lines in a fan, with a painted square.
SHORT_RUN = {"classes": 2, "chains": 2, "iterations": 24, "seed": 3}


def small_simulation(is_iq=False):
    return sonobayes.simulate(labels=1 + (np.indices((48, 32))[1] >= 16), seed=0, iq=is_iq)


@pytest.fixture(scope="module", params=["RF", "IQ"])
def result(request):
    """A real result, with every optional field filled."""
    truth = small_simulation(request.param == "IQ")
    restored = sonobayes.restore(truth.scan, truth.psf, model="paper", **SHORT_RUN)
    kernel = truth.psf.at(0)
    return replace(
        restored,
        scan=sonobayes.Scan(
            *(
                truth.scan.data,
                (0.02, 0.1),
                40e6,
                5e6,
                1540.0,
                ("Lu à l'endroit.", Note("Made.", "beamformed")),
            ),
            origin_mm=(3, -1),
            demodulation_frequency=0.0,
            first_depth_mm=0.0,
            unknown=("gain_db",),
            flips=("transposed", "depth"),
        ),
        echogenicity=restored.bmode - 1,
        echogenicity_std=restored.bmode**2,
        label_draws=np.stack([restored.labels[::2]] * 3),
        trf_draws=np.stack([restored.trf, -restored.trf]),
        edited=restored.labels == 1,
        psf=sonobayes.Psf(np.array([kernel, -kernel]), (10.0, 30.5)),
        beta=(1.5, 0.5),
        warnings=("ξ is high.", "Two\nlines."),
        settings=replace(
            restored.settings,
            beta=(1.5, 0.5),
            shared=("psf", "gain"),
            prepare=sonobayes.PreparationSteps(edges=False),
        ),
        preparation=Preparation(
            {"offsets": "Removed.", "edges": "Padded."},
            np.linspace(2, 1, 48),
            7,
            np.ones(32),
            np.full((48, 32), 0.5),
        ),
        class_scores={2: 0.0, 3: -np.inf},
        state=None,
    )


def assert_same(first, second):
    if is_dataclass(first):
        for field in fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, xr.Dataset):
        xr.testing.assert_equal(first, second)
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    else:
        assert first == second


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    sonobayes.save_result(result, path := tmp_path_factory.mktemp("saved") / "résultat 1.nc")
    return path


def test_every_field_comes_back(result, saved):
    assert_same(result, loaded := sonobayes.load_result(saved))
    assert list(map(kind_of, loaded.scan.notes)) == ["", "beamformed"]
    assert_same(result.psf, sonobayes.read_psf(saved))
    np.testing.assert_array_equal(sonobayes.read_scan(saved).data, result.scan.data)


def test_other_programs_open_the_file(result, saved):
    parts = np.stack([result.trf.real, result.trf.imag], -1) if np.iscomplexobj(result.trf) else result.trf
    with xr.open_dataset(saved) as dataset, h5py.File(saved) as file:
        np.testing.assert_array_equal(dataset["trf"], parts)
        assert all(file[name].dtype.kind in "iuf" for name in dataset.variables)
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in dataset.variables.values())
        assert {field.name for field in fields(result)} - {*file, *dataset.attrs} == {
            "state",
            "superseded",
            "superseded_paint",
        }
        assert (dataset.format_version, dataset.sonobayes_version) == (4, sonobayes.__version__)
        nodes = [file, file["trace"], file["trf"], file["trace/class_std"]]
        texts = [node.attrs.get_id(name) for node in nodes for name in node.attrs if name != "DIMENSION_LIST"]
        assert not any(text.dtype.hasobject for text in texts)  # Octave reads characters only.


def test_a_fan_is_saved_and_exported_as_a_fan(known_result, tmp_path):
    radius, angle = 40 + 0.25 * np.arange(400)[:, None], np.radians(np.linspace(-30, 30, 121))
    inside = np.hypot(radius * np.cos(angle) - 110, radius * np.sin(angle) - 20) < 13.5
    fan = sonobayes.Sector.centred((400, 121), 40, 60, 0.25).part((100, 10), (300, 111))
    result = known_result(1 + inside[100:, 10:], sector=fan)
    sonobayes.save_result(result, tmp_path / "a.nc")
    assert_same(result, sonobayes.load_result(tmp_path / "a.nc"))
    assert sonobayes.read_scan(tmp_path / "a.nc").sector == fan
    for suffix in ("tif", "nrrd", "mat"):
        sonobayes.export_result(result, tmp_path / f"a.{suffix}")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        lesion = np.argwhere(file.asarray()[file.imagej_metadata["Labels"].index("labels")] == 2)
        assert np.ptp(lesion, axis=0) / file.pages[0].resolution == pytest.approx([27, 27], abs=0.8)
    variables = io.loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert "spacing_mm" not in variables
    np.testing.assert_allclose(variables["sector_angle"], angle[10:], atol=1e-12)
    itk = pytest.importorskip("SimpleITK")
    shapes = itk.LabelShapeStatisticsImageFilter()
    shapes.Execute(itk.ReadImage(tmp_path / "a.nrrd"))
    assert shapes.GetPhysicalSize(2) == pytest.approx(np.pi * 13.5**2, rel=0.01)
    assert shapes.GetCentroid(2) == pytest.approx((20, 70), abs=0.1)


def test_labels_for_slicer_have_their_spacing(result, tmp_path):
    itk = pytest.importorskip("SimpleITK")
    sonobayes.export_result(result, tmp_path / "a.nrrd")
    image = itk.ReadImage(tmp_path / "a.nrrd")
    assert (image.GetSpacing(), image.GetOrigin()) == ((0.1, 0.02), (-1, 3))
    np.testing.assert_array_equal(itk.GetArrayFromImage(image), result.labels)


def viewed_format_1(path, view):
    with h5py.File(shutil.copyfile(FORMAT_1, path), "r+") as file:
        file.attrs["napari_layers"] = json.dumps(view)
    return sonobayes.load_result(path).scan


@pytest.mark.parametrize(("whole", "corner"), [((48, 32), (0, 0)), ((90, 61), (20, 7))])
def test_format_1_from_napari_keeps_its_fan(tmp_path, whole, corner):
    half, reach = np.radians(35), 20 + 0.5 * (whole[0] - 1)
    step, top, left = 2 * half / (whole[1] - 1), 20 * np.cos(half), -reach * np.sin(half)
    pixel = max(reach - top, -2 * left) / 899
    fields = {"shape": (48, 32), "radius_mm": 20 + 0.5 * corner[0], "depth_step_mm": 0.5, "angle_step": step}
    fields |= {"first_angle": corner[1] * step - half, "corner_mm": (top, left), "pixel_mm": pixel}
    fields["picture_shape"] = round((reach - top) / pixel) + 1, round(-2 * left / pixel) + 1
    scan = viewed_format_1(tmp_path / "fan.nc", {"sector": fields})
    radius, angle = fields["radius_mm"] + 5, fields["first_angle"] + 3 * step
    np.testing.assert_allclose(
        scan.position_mm([10, 3]), [radius * np.cos(angle) - 20, radius * np.sin(angle)]
    )


def test_format_1_from_napari_keeps_the_spacing_that_was_given_after_its_run(tmp_path):
    where = {"scale": [0.03, 0.25], "translate": [0, 0], "units": ["millimeter"] * 2}
    assert viewed_format_1(tmp_path / "a.nc", {"placement": where, "sector": None}).spacing_mm == (0.03, 0.25)


def test_every_variable_is_documented():
    page = (Path(__file__).parents[3] / "docs" / "result-file.md").read_text(encoding="utf-8")
    assert [name for name in VARIABLES if f"`{name}`" not in page] == []


def test_format_1_stays_readable():
    result = sonobayes.load_result(FORMAT_1)
    with h5py.File(FORMAT_1) as file:
        np.testing.assert_array_equal(result.trf, file["trf"])
    assert result.trf.shape == (48, 32)
    assert result.label_draws is result.edited is result.preparation.gain is None
    # The file has no echogenicity. It gets one that keeps each class's mean level, and is free of speckle.
    scan_db = 20 * np.log10(
        abs(signal.hilbert(result.scan.data, axis=0)) / result.preparation.depth_gain[:, None]
    )
    left, right = (result.labels == label for label in (1, 2))
    contrast_db = result.echogenicity[right].mean() - result.echogenicity[left].mean()
    assert contrast_db == pytest.approx(scan_db[right].mean() - scan_db[left].mean(), abs=0.5)
    assert result.echogenicity[right].std() < scan_db[right].std() / 3
    assert 0.5 < result.echogenicity_std[right].mean() < 2 and "no echogenicity" in result.warnings[-1]
    assert sonobayes.measure(result)["area_mm2"].sum() == pytest.approx(48 * 32 * 0.002)
    assert (result.status, result.settings.seed, result.scan.spacing_mm) == ("finished", 3, (0.02, 0.1))
    assert result.trace["class_shape"].dims == ("chain", "draw", "tissue")
    assert np.mean(result.labels == 1 + (np.arange(32) >= 16)) > 0.9


def test_format_2_stays_readable():
    result = sonobayes.load_result(FORMAT_2)
    assert result.trf[5, 7] == pytest.approx(0.5136 + 0.5512j, abs=1e-4)  # As Octave reads them.
    assert result.echogenicity[5, 7] == pytest.approx(-26.932, abs=1e-3)
    assert result.echogenicity_std.shape == result.preparation.gain.shape == (48, 32)
    assert result.edited.sum() == result.edited[4:8, 4:8].sum() == 16 and len(result.label_draws) > 1
    fan_mm2 = np.radians(30) * 32 / 31 * (51.875**2 - 39.875**2) / 2
    assert sonobayes.measure(result)["area_mm2"].sum() == pytest.approx(fan_mm2)


def test_format_3_stays_readable():
    """Lines a quarter of a millimetre apart, all steered by 0.2 radians, across a disc of 9 and then 10 pixels."""
    result = sonobayes.load_result(FORMAT_1.with_name("format-3.nc"))
    table = sonobayes.measure(result, result.objects).set_index("name")
    assert table.area_mm2["cyst"] == pytest.approx(table.pixels["cyst"] * np.cos(0.2) / 16, rel=1e-3)
    assert table.pixels["cyst"] == pytest.approx(np.pi * 9**2, rel=0.2)
    assert table.length_mm["depth"] == pytest.approx(18 / 4)
    series = sonobayes.load_series(FORMAT_1.with_name("series-3.nc"))
    np.testing.assert_array_equal(series[0].trf, result.trf)
    curve = sonobayes.measure_loop(series, series.tracks)
    assert curve.time_s.tolist() == [0, 0.5] and series[1].settings.shared == ("psf", "gain", "scale")
    assert curve.pixels.tolist() == pytest.approx(np.pi * np.array([9, 10]) ** 2, rel=0.2)


@pytest.mark.parametrize("file", [FORMAT_1, FORMAT_2], ids=lambda file: file.stem)
def test_a_stored_file_loses_nothing_when_it_is_saved_again_or_exported(file, tmp_path):
    result = sonobayes.load_result(file)
    sonobayes.save_result(result, tmp_path / "a.nc")
    for suffix in ("mat", "tif", "nrrd"):
        sonobayes.export_result(result, tmp_path / f"a.{suffix}")
    stored, again = xr.load_dataset(file), xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_equal(again[list(stored.variables)], stored)
    assert set(stored.data_vars) <= set(io.loadmat(tmp_path / "a.mat"))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        channels = set(tiff.imagej_metadata["Labels"])
    assert {"labels", "bmode", "echogenicity", "echogenicity_std"} & set(stored) <= channels


def test_a_newer_format_and_other_files_get_a_clear_message(tmp_path):
    newer = shutil.copyfile(FORMAT_1, tmp_path / "newer.nc")
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 5
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes(FORMAT_1.read_bytes()[:9000])
    for name, cause in (
        ("newer", "version 5.*Upgrade"),
        ("other", "not a SonoBayes result"),
        ("cut", "truncated"),
    ):
        with pytest.raises(InputError, match=cause):
            sonobayes.load_result(tmp_path / f"{name}.nc")
    assert [is_result_file(tmp_path / f"{name}.nc") for name in ("newer", "other", "absent")] == [
        True,
        False,
        False,
    ]


def test_a_file_is_replaced_only_when_asked(result, saved, tmp_path):
    saved = shutil.copy(saved, tmp_path)
    with pytest.raises(InputError, match="overwrite"):
        sonobayes.save_result(replace(result, sweeps=1), saved)
    assert sonobayes.load_result(saved).sweeps == result.sweeps
    sonobayes.save_result(replace(result, sweeps=1), saved, overwrite=True)
    assert sonobayes.load_result(saved).sweeps == 1


@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(28, "No space"), InputError), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, raised):
    (tmp_path / "a.nc").write_text("old")
    with pytest.raises(raised), writing(tmp_path / "a.nc", overwrite=True) as scratch:
        scratch.write_text("half")
        raise failure
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.nc": "old"}


def test_what_a_killed_write_left_is_cleared_by_the_next(tmp_path):
    with writing(tmp_path / "a.nc") as killed:
        killed.write_text("first")
    killed.write_text("half")
    with writing(tmp_path / "a.nc", overwrite=True) as scratch:
        scratch.write_text("second")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.nc": "second"}


def test_the_matlab_export(result, tmp_path):
    sonobayes.export_result(result, tmp_path / "a.MAT")
    variables = io.loadmat(tmp_path / "a.MAT", simplify_cells=True)
    for name in ("trf", "trf_std", "labels", "label_probability", "class_shape", "echogenicity"):
        np.testing.assert_array_equal(variables[name], getattr(result, name))
    np.testing.assert_array_equal(variables["trace"]["class_std"], result.trace["class_std"])
    assert json.loads(variables["warnings"]) == list(result.warnings)


def test_the_tiff_export(result, tmp_path):
    sonobayes.export_result(result, tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        channels = dict(zip(file.imagej_metadata["Labels"], file.asarray(), strict=True))
        assert file.pages[0].resolution == pytest.approx((10, 50))
    trf = channels["trf"] if "trf" in channels else channels["trf_real"] + 1j * channels["trf_imag"]
    np.testing.assert_allclose(trf, result.trf, rtol=1e-6)
    np.testing.assert_array_equal(channels["labels"], result.labels)
    np.testing.assert_allclose(channels["echogenicity_std"], result.echogenicity_std)
    with pytest.raises(InputError, match=r"\.mat, \.tif"):
        sonobayes.export_result(result, tmp_path / "a.xlsx")


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc", ".npy", ".tif", ".csv"])
def test_a_psf_comes_back(result, tmp_path, suffix):
    single = sonobayes.Psf(result.psf.kernels[0])
    sonobayes.save_psf(single, tmp_path / f"one{suffix}")
    assert_same(single, sonobayes.read_psf(tmp_path / f"one{suffix}"))
    if suffix in (".npz", ".mat", ".nc"):
        sonobayes.save_psf(result.psf, tmp_path / f"two{suffix}")
        assert_same(result.psf, sonobayes.read_psf(tmp_path / f"two{suffix}"))
    else:
        with pytest.raises(InputError, match=r"2 kernels.*\.npz"):
            sonobayes.save_psf(result.psf, tmp_path / f"two{suffix}")


@pytest.mark.parametrize("model", ["paper", "scanner"])
@pytest.mark.slow
def test_a_checkpoint_from_any_stage_resumes_to_the_unbroken_result(tmp_path, monkeypatch, model):
    monkeypatch.setattr("sonobayes.core.running.driver.UPDATE_SECONDS", 0)
    truth, updates = small_simulation(), []
    unbroken = sonobayes.restore(truth.scan, truth.psf, model=model, on_update=updates.append, **SHORT_RUN)
    for update in (updates[0], updates[len(updates) // 2], updates[-1]):
        sonobayes.save_checkpoint(update, tmp_path / "checkpoint")
        resumed = sonobayes.restore(truth.scan, resume=sonobayes.load_checkpoint(tmp_path / "checkpoint"))
        assert_same(replace(unbroken, state=None), replace(resumed, state=None))


def test_a_checkpoint_cannot_claim_more_than_its_file_holds(tmp_path):
    index = json.dumps({"version": sonobayes.__version__, "build": build(), "tree": None}).encode()
    np.savez_compressed(
        tmp_path / "a.npz", sonobayes_checkpoint=np.frombuffer(index, "u1"), a=np.zeros(10**5)
    )
    with pytest.raises(InputError, match="truncated"):
        sonobayes.load_checkpoint(tmp_path / "a.npz")


def test_a_run_stopped_at_once_can_be_saved(tmp_path):
    stop = threading.Event()
    stop.set()
    stopped = sonobayes.restore(small_simulation().scan, stop=stop)
    sonobayes.save_result(stopped, tmp_path / "a.nc")
    assert_same(replace(stopped, state=None), sonobayes.load_result(tmp_path / "a.nc"))


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        ({"version": "0.0.1", "tree": None}, "of SonoBayes 0.0.1"),
        ({"version": sonobayes.__version__, "tree": ["sonobayes.core.gone:Stage", {}]}, "another build"),
        ({"version": sonobayes.__version__, "build": "0" * 16, "tree": None}, "another build"),
        (
            {"version": sonobayes.__version__, "build": build(), "tree": ["pathlib:Path", {}]},
            "no part of a checkpoint",
        ),
        (None, "not a SonoBayes checkpoint"),
    ],
)
def test_a_foreign_checkpoint_is_refused(tmp_path, index, cause):
    members = {"sonobayes_checkpoint": np.frombuffer(json.dumps(index).encode(), "u1")} if index else {"a": 1}
    np.savez(tmp_path / "a.npz", **members)
    with pytest.raises(InputError, match=cause):
        sonobayes.load_checkpoint(tmp_path / "a.npz")
