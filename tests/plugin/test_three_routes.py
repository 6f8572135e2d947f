"""One job gives the same table and the same file in Python, on the command line and in the viewer."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sonobayes

pytestmark = pytest.mark.slow

DISTANCE = np.hypot(*np.indices((96, 64)) - np.reshape((48, 32), (2, 1, 1)))


def taken():
    """What a route wrote, which then makes way for the next. Only the viewer notes how its layers lie."""
    table, groups = Path("table.csv").read_text("utf-8-sig"), xr.load_datatree("sweep.nc", engine="h5netcdf")
    groups.attrs.pop("napari_layers", None)
    for name in ("table.csv", "sweep.nc"):
        Path(name).unlink()
    return table, groups.to_dict()


def test_a_loop_is_restored_followed_saved_and_measured(command, folder, user):
    labels = (1 + (radius < DISTANCE) for radius in (16, 18, 20))
    frames = [sonobayes.simulate(labels=x, classes=[(2, 0.02), (2, 1)], seed=1).scan.data for x in labels]
    # With a power of two for a pixel's size, a click comes back from the viewer's millimetres unrounded.
    np.savez("sweep.npz", rf=frames, spacing_mm=(0.125, 0.125))

    results = sonobayes.restore_many(
        sonobayes.read_scan("sweep.npz"), classes=2, chains=2, iterations=6, seed=1
    )
    sonobayes.save_series(results, "sweep.nc")
    series = sonobayes.load_series("sweep.nc")
    track = sonobayes.follow(series, frame=0, inside=[(48, 32)], name="cyst")
    sonobayes.save_series(series, "sweep.nc", tracks=track, overwrite=True)
    sonobayes.save_table(table := sonobayes.measure_loop(series, track), "table.csv")
    np.testing.assert_allclose(table["area_mm2"], np.pi * np.square([2.0, 2.25, 2.5]), rtol=0.2)
    python = taken()

    command("run sweep.npz -o sweep.nc --classes 2 --chains 2 --iterations 6 --seed 1")
    command("follow sweep.nc --frame 0 --inside 48,32 --name cyst")
    command("measure sweep.nc --objects -o table.csv")
    terminal = taken()

    restorer = user.open("Segment and deconvolve")
    restorer.open_file(folder / "sweep.npz")
    restorer.classes.value, restorer.frames.value = 2, True
    for name, value in {"chains": 2, "sweeps": 6, "seed": 1}.items():
        getattr(restorer.advanced, name).value = value
    user.run(restorer)
    user.viewer.dims.set_point(0, 0)
    measurer = restorer.open_measure()
    user.settle(measurer)
    measurer.point_at((48, 32), "cyst")
    user.settle(measurer)
    user.press(measurer, "Follow")
    user.settle(measurer)
    user.save(user.saver, "Save…", folder / "sweep.nc")
    user.save(user.saver, "Save table…", folder / "table.csv")

    for other_table, other_file in (terminal, taken()):
        assert other_table == python[0]
        assert sorted(other_file) == sorted(python[1])  # Frames are written as they finish.
        for name, group in other_file.items():
            assert group.attrs == python[1][name].attrs, name
            xr.testing.assert_identical(group, python[1][name])
