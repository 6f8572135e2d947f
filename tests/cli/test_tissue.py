import numpy as np
import pytest

import sonobayes

QUICK = "--classes 2 --chains 1 --iterations 4 --seed 0 --scheduler synchronous"


@pytest.mark.parametrize("gain", ["0,47", "curve.txt", "curve.npy"])
def test_a_gain_curve_is_typed_or_read_from_a_file(command, gain):
    np.savetxt("curve.txt", np.arange(48))
    np.save("curve.npy", np.arange(48))
    command(f"run case.npz --variable rf -o out.nc --gain {gain} {QUICK}")
    np.testing.assert_allclose(sonobayes.load_result("out.nc").scan.gain_db, np.arange(48))


def test_a_gain_that_is_no_curve_is_refused(command):
    assert "--gain takes" in command("run case.npz --variable rf -o out.nc --gain missing.txt", 2).err
