"""The commands other than ``run``."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io

import sonobayes
from sonobayes.cli import demonstration, viewing

HEAVY = {"numpy", "scipy", "numba", "dask", "xarray", "matplotlib", "h5py", "napari", "skimage", "pandas"}


@pytest.fixture(scope="module")
def result(simulations, restored):
    truth = simulations[0]
    return restored(truth.scan, truth.psf, model="paper", classes=2, chains=2, iterations=30)


@pytest.fixture
def saved(result, folder):
    sonobayes.save_result(result, "a.nc")


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"]])
@pytest.mark.slow
def test_help_imports_nothing_heavy(arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sonobayes", *arguments],
        capture_output=True,
        encoding="utf-8",
    )
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "Usage" in run.stdout
    assert "typer" in imported and not HEAVY & imported


@pytest.mark.slow
def test_the_demo_ends_with_a_measured_lesion_and_a_command_and_can_be_run_twice(command, monkeypatch):
    stored = cache(
        lambda: sonobayes.restore(sonobayes.simulate("anatomy").scan, chains=1, iterations=10, seed=0)
    )
    monkeypatch.setattr(demonstration, "restore", lambda *_, **__: stored())
    printed = command("demo -o 'a b'")
    assert len((printed.out + printed.err).splitlines()) < 40
    assert f'sonobayes view "{Path("a b/demo.nc")}"' in printed.out
    scores = json.loads(command("metrics 'a b/demo.nc' --truth 'a b/demo-scan.npz' --json").out)
    assert f"{scores['overall_accuracy']:.0%} of the pixels" in printed.out
    table = pd.read_csv("a b/demo.csv")
    nodule = table.set_index("name").loc["nodule"]
    assert f" {nodule.area_mm2:.2f} mm²" in printed.out and "true area is 1.67 mm²" in printed.out
    assert nodule.area_mm2_low < 1.67 < nodule.area_mm2_high
    assert list(sonobayes.load_result("a b/demo.nc").objects) == ["nodule", "lumen"]
    np.testing.assert_array_equal(sonobayes.read_scan("a b/demo-scan.npz").data, stored().scan.data)
    command("demo -o 'a b'")
    assert {path.name for path in Path("a b").glob("*.png")} == {"demo.png", "demo-2.png"}


def test_info_shows_how_a_file_would_be_read(command, simulations):
    rf = simulations[0].scan.data
    io.savemat("a.mat", {"one": rf.T, "two": rf, "fs": 40e6, "pitch": 2e-4})
    printed = command("info a.mat").out
    for fact in (
        "32×48 float64",
        "--variable two",
        "48×32 (depth × line)",
        "40 MHz",
        "0.01925×0.2 mm",
        "axis 1",
    ):
        assert fact in printed
    rf.astype("<f4").tofile("a.bin")
    assert "48×32 (depth" in command("info a.bin --shape 48x-1 --dtype float32 --order c").out
    np.save("envelope.npy", abs(rf))
    assert "envelope or B-mode" in command("info envelope.npy", status=2).err
    assert "assumed" in command("info envelope.npy --assume-rf").out


@pytest.mark.slow
def test_info_describes_a_result(command, saved):
    assert "2 classes, finished after 30 sweeps" in command("info a.nc").out


@pytest.mark.slow
def test_psf_writes_what_the_estimator_gives(command, simulations):
    assert "-6 dB widths" in command("psf loop.npy --frame 2 -o p.npy --region 4:,: --figure p.png").out
    expected = sonobayes.estimate_psf(simulations[2].scan, region=np.s_[4:48, 0:32], depth_bands=1)
    np.testing.assert_array_equal(np.load("p.npy"), expected.at(0))
    assert Path("p.png").exists()
    assert "is an input" in command("psf case.npz -o case.npz --overwrite", status=2).err
    assert ".npz" in command("psf case.npz -o q.npy --depth-bands 2", status=2).err


@pytest.mark.slow
def test_metrics_against_the_truth(command, saved, result, simulations):
    truth = simulations[0]
    scores = json.loads(command("metrics a.nc --truth case.npz --json").out)
    assert scores["nrmse"] == pytest.approx(
        np.linalg.norm(truth.trf - result.trf) / np.linalg.norm(truth.trf)
    )
    assert scores["overall_accuracy"] == pytest.approx(np.mean(truth.labels == result.labels))
    np.save("drawn.npy", truth.labels.T)
    from_labels = json.loads(command("metrics a.nc --truth drawn.npy --json").out)
    assert from_labels["overall_accuracy"] == scores["overall_accuracy"] and "nrmse" not in from_labels
    assert (
        scores["cnr"] > 0
        and "CNR" not in (plain := command("metrics a.nc").out)
        and "Resolution gain" in plain
    )
    assert "scan's shape" in command("metrics a.nc --truth loop.npy", status=2).err
    assert "not a SonoBayes result" in command("metrics case.npz", status=2).err


def test_export(command, saved, result):
    command("export a.nc -o a.mat")
    np.testing.assert_array_equal(io.loadmat("a.mat")["labels"], result.labels)
    assert "--overwrite" in command("export a.nc -o a.mat", status=2).err


def test_view_says_what_it_lacks(command, monkeypatch):
    assert "no such file" in command("view absent.npy", status=2).err
    monkeypatch.setattr(viewing, "find_spec", lambda name: None)
    assert "napari-sonobayes[gui]" in command("view", status=2).err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.slow
def test_view_without_a_display(command, monkeypatch):
    pytest.importorskip("napari")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "needs a display" in command("view", status=2).err
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    assert "Qt cannot open one" in command("view", status=2).err
