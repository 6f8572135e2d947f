"""``measure``, and the options of geometry and of the figure."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import sonobayes

ROWS, LINES = np.indices((60, 40))


def square(top, side):
    return (abs(ROWS - top - (side - 1) / 2) < side / 2) & (abs(LINES - 10 - (side - 1) / 2) < side / 2)


@pytest.fixture
def study(folder, known_result):
    Path("results").mkdir()
    masks = {
        "=loop_frame0009": square(30, 10),
        "=loop_frame0010": square(30, 12) | square(5, 3),
        "007": square(9, 6),
    }
    for name, mask in masks.items():
        sonobayes.save_result(known_result(1 + mask, spacing_mm=(0.5, 0.2)), f"results/{name}.nc")


def test_one_table_follows_a_region_through_a_loop_and_keeps_names_as_text(command, study):
    assert "7 rows" in command("measure results results/007.nc -o study.csv").out
    table = pd.read_csv("study.csv")
    assert list(table)[:7] == ["name", "scan", "frame", "time_s", "area_mm2", "area_mm2_low", "area_mm2_high"]
    assert table.file.nunique() == 3 and set(table.scan) == {"'=loop", "'007"}
    lesion = table[(table.scan == "'=loop") & (table.region == 2)]
    assert list(lesion.frame) == [9, 10]
    assert list(lesion.area_mm2) == pytest.approx([10, 14.4])
    assert "--overwrite" in command("measure results -o study.csv", status=2).err
    assert ".csv" in command("measure results -o study.xlsx", status=2).err


def test_a_terminal_gets_the_main_figures_and_not_the_whole_table(command, study, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    printed = command("measure results")
    assert "region 2, scan =loop, frame 10\n  Area        14.4 mm²" in printed.out and "-o" in printed.err


def test_a_tiff_says_whether_it_holds_the_data_or_the_figure(command, study):
    assert "the data" in command("export results/007.nc -o a.tif").out
    assert "the figure" in command("export results/007.nc -o b.tif --panels scan --dpi 20").out


def test_a_bad_file_is_reported_and_the_others_are_measured(command, study):
    Path("results/cut.nc").write_bytes(Path("results/007.nc").read_bytes()[:5000])
    printed = command("measure results", status=2)
    assert "cut.nc" in printed.err
    assert pd.read_csv(io.StringIO(printed.out)).file.nunique() == 3
    scored = command("metrics results --json", status=2)
    assert len(json.loads(scored.out)) == 3 and "cut.nc" in scored.err


def test_own_regions_under_a_geometry_that_is_given_late(command, study):
    np.save("mine.npy", np.full((60, 40), 3))
    printed = command("measure results/007.nc --regions mine.npy --sector 20,39").out
    (row,) = pd.read_csv(io.StringIO(printed)).itertuples()
    assert (row.region, row.area_mm2) == (3, round(np.radians(40) / 2 * (49.75**2 - 19.75**2), 1))


def test_a_fan_from_the_command_line_reaches_the_result_and_info(command):
    assert "step between" in command("info loop.npy --sector 20,60", status=2).err
    assert "an angle" in command("info loop.npy --sector 20,600,1", status=2).err
    command("run case.npz -o a.nc --sector 20,62,0.5 --model paper --classes 1 --chains 1 --iterations 4")
    assert sonobayes.load_result("a.nc").scan.sector == sonobayes.Sector.centred((48, 32), 20, 62, 0.5)
    printed = command("info a.nc").out
    assert f"{np.radians(64) / 2 * (43.75**2 - 19.75**2):.4g} mm²" in printed and "62°" in printed
    assert "effective draws" in printed


@pytest.mark.slow
def test_the_options_of_the_figure(command, study):
    options = "--panels scan,echogenicity --outlines --crop 2:20,: --db-range -40:0"
    for dpi in (30, 60):
        command(f"export results/007.nc -o {dpi}.png {options} --dpi {dpi}")
    with Image.open("30.png") as small, Image.open("60.png") as large:
        assert large.width == pytest.approx(2 * small.width, abs=1)
    bad_options = {
        "a.png --crop 5": "TOP:BOTTOM",
        "a.png --db-range 0:-9": "black",
        "a.mat --dpi 99": "no picture",
    }
    for bad, cause in bad_options.items():
        assert cause in command(f"export results/007.nc -o {bad}", status=2).err


def test_a_true_label_of_0_is_unknown_except_in_a_mask(command, study):
    np.save("partial.npy", (1 + square(9, 6)) * (ROWS < 30))
    np.save("mask.npy", square(9, 5).astype(np.uint8))
    scores = [
        json.loads(command(f"metrics results/007.nc --truth {name}.npy --json").out)
        for name in ("partial", "mask")
    ]
    assert [each["overall_accuracy"] for each in scores] == pytest.approx([1, 1 - 11 / 2400])
