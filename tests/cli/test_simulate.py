"""sonobayes simulate."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

import sonobayes
from sonobayes import phantoms

pytestmark = pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning")

LABELS = np.zeros((40, 50), np.uint8)
LABELS[10:30, 10:30], LABELS[:, 40:] = 1, 2
LEVELS = np.array([0.0, -15, 8])[LABELS]


@pytest.mark.parametrize("file", ["scene.npz", "scene.MAT"])
def test_a_scene_s_file_reads_as_its_scan(command, file):
    assert "128×32" in command(f"simulate pairs --seed 6 --shape 128,32 -o {file}").out
    made = phantoms.make("pairs", 6, scanner=replace(phantoms.Scanner.random(6), shape=(128, 32))).scan
    read = sonobayes.read_scan(file)
    np.testing.assert_array_equal(read.data, made.data)
    for fact in ("spacing_mm", "origin_mm", "sampling_frequency", "center_frequency"):
        assert getattr(read, fact) == pytest.approx(getattr(made, fact))
    assert "exists" in command(f"simulate pairs -o {file}", 2).err


def test_the_channel_data_give_the_scan_again(command):
    assert "one name" in command("simulate uniform -o scan.npz --channels ./scan.npz", 2).err
    command("simulate uniform --shape 64,16 -o scan.npz --channels waves.npz")
    arguments = {name: values[()] for name, values in np.load("waves.npz").items()}
    np.testing.assert_allclose(sonobayes.beamform(**arguments).data, np.load("scan.npz")["rf"], atol=1e-5)


@pytest.mark.parametrize(
    "source",
    [
        "map.npy --spacing 0.1",
        "map.csv --spacing 0.1,0.1",
        "map.mat",
        "map.tif",
        "map.png --spacing 0.1 --levels 0,-15,8",
        "labels.npz --levels '0, −15, 8'",
    ],
)
def test_a_map_gives_one_scan_however_it_is_saved(command, source):
    np.save("map.npy", LEVELS)
    np.savetxt("map.csv", LEVELS, delimiter=",")
    savemat("map.mat", {"level_db": LEVELS, "other": LABELS, "spacing_mm": [0.1, 0.1]})
    tifffile.imwrite("map.tif", np.float32(LEVELS), imagej=True, resolution=(10, 10), metadata={"unit": "mm"})
    Image.fromarray(100 * LABELS).save("map.png")
    np.savez("labels.npz", labels=LABELS, spacing_mm=0.1)
    command(f"simulate {source} -o own.npz --center-frequency 5e6 --angles -5:5:2 --pitch 0.25")
    made = phantoms.scan(LEVELS, 0.1, scanner=phantoms.Scanner(5e6, angles=(-5, 5), pitch_mm=0.25), seed=0)
    with np.load("own.npz") as stored:
        np.testing.assert_array_equal(stored["rf"], made.scan.data)
        np.testing.assert_array_equal(stored["labels"], made.labels)


@pytest.mark.slow
def test_metrics_reads_the_truth(command):
    np.savez("map.npz", level_db=LEVELS, labels=LABELS + 1, scatterers=250, spacing_mm=0.15)
    command("simulate map.npz -o own.mat")
    command("run own.mat -o own.nc --seed 0 --classes 3 --chains 1 --iterations 20")
    scores = json.loads(command("metrics own.nc --truth own.mat --json").out)
    assert scores["overall_accuracy"] > 0.8 and scores["level_error"] < 3.5 < scores["scan_level_error"] < 6


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("liver -o x.npz", "anatomy, lesions"),
        ("absent.npy -o x.npz", "absent.npy"),
        ("uniform -o x.png", ".npz or .mat"),
        ("uniform -o x.npz --spacing 0.1", "describe a map"),
        ("uniform -o x.npz --center-frequency 5", "7.5e6 Hz"),
        ("uniform -o x.npz --shape 100000,100000", "GiB of memory"),
        ("map.npz -o x.npz", "--spacing"),
        ("map.npz -o x.npz --spacing 0.1 --shape 64,64", "as large as the map"),
        ("map.npz -o map.npz --spacing 0.1 --overwrite", "never overwritten"),
        ("labels.npy -o x.npz --spacing 0.1", "--levels"),
        ("labels.npy -o x.npz --spacing 0.1 --levels 1,2,3,4", "3 different values"),
        ("labels.npy -o x.npz --spacing 0.1 --levels 0,nan", "NaN"),
        ("case.npz -o x.npz --spacing 0.1", "name the map level_db"),
        ("loop.npy -o x.npz --spacing 0.1", "stack"),
    ],
)
def test_refusals(command, line, words):
    np.savez("map.npz", LEVELS)
    np.save("labels.npy", LABELS)
    assert words in command(f"simulate {line}", 2).err
    assert not list(Path().glob("x.*"))
