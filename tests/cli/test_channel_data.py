"""The commands warn of bare channel data, and beamform them when they are given the geometry."""

import numpy as np
import pytest

import sonobayes


@pytest.mark.slow
def test_a_bare_array_is_warned_of_and_then_beamformed(command, echoes):
    elements = echoes.array(3e-4)
    points = np.random.default_rng(0).uniform((-0.007, 0.004), (0.007, 0.029), (60, 2))
    delays = [echoes.plane(elements, angle) for angle in np.deg2rad([-8, 0, 8])]
    np.save("waves.npy", channels := echoes.record(elements, delays, points, start=2e-6))
    assert "Warning: waves.npy: Its echoes are not focused" in command("psf waves.npy -o a.npz").err
    assert "--sampling-frequency" in command("info waves.npy --pitch 0.3 --angles -8,0,8", status=2).err
    assert "FIRST:LAST:COUNT" in command("info waves.npy --angles 8°", status=2).err

    geometry = "--pitch 0.3 --angles -8:8:3 --sampling-frequency 16e6 --start-time 2e-6 --depths 10,15"
    printed = command(
        f"run waves.npy -o a.nc {geometry} --sound-speed 1500 --f-number 2 --classes 2 --iterations 4 --chains 1"
    )
    assert "3 plane waves, compounded" in printed.err
    expected = sonobayes.beamform(
        channels,
        pitch=3e-4,
        angles=np.deg2rad([-8, 0, 8]),
        sampling_frequency=16e6,
        start_time=2e-6,
        depths=(0.01, 0.015),
        sound_speed=1500,
        f_number=2,
    )
    scan = sonobayes.load_result("a.nc").scan
    np.testing.assert_allclose(scan.data, expected.data, atol=1e-4 * expected.data.max())
    assert scan.origin_mm[0] == 10


def test_a_folder_of_clarius_files_stands_for_its_rf(command, folder, simulations):
    rf = simulations[0].scan.data
    (folder / "capture").mkdir()
    for name, samples in (
        ("a_rf.raw", (999 * rf / rf.max()).astype("<i2")),
        ("a_env.raw", abs(rf).astype("u1")),
    ):
        header = np.array([2, 1, *rf.T.shape, samples.itemsize, 0, 0], "<u4")
        (folder / "capture" / name).write_bytes(header.tobytes() + samples.T.tobytes())
    assert "1 frame restored." in command("run capture -o out --classes 2 --iterations 4 --chains 1").out
    assert [file.name for file in (folder / "out").iterdir()] == ["a_rf.nc"]
