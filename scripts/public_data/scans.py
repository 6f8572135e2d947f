"""The real scans, and Field II's cysts."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.io import loadmat

import sonobayes
from public_data import Get, Prepared, Recipe

GITHUB = "raw.githubusercontent.com"
PP_ULA = f"{GITHUB}/mccorbineau/PP-ULA/bc8071ed/data"
ITK = f"{GITHUB}/KitwareMedical/ITKUltrasound/66acb1bf/examples"
PLUS = f"{GITHUB}/PlusToolkit/PlusLibData/51dcbb76/TestImages"
DIFFUSION = f"{GITHUB}/Yuxin-Zhang-Jasmine/IUS2024_Diffusion/d65d782a/matlabfiles/data"
DRUS = f"{GITHUB}/Yuxin-Zhang-Jasmine/DRUS-v1/8f1c6786/MATLAB/workInthisDirectory/picmus"
PRBF = f"{GITHUB}/sbsean/PRBF/e6424c1a/RF_data"
STOLT = f"{GITHUB}/rehmanali1994/Plane_Wave_Ultrasound_Stolt_F-K_Migration.github.io/edb95814"
SHADOWING = f"{GITHUB}/ricky-hu/Acoustic-Shadowing/5bf9962f/Data/Raw/Linear"
NECK = f"{GITHUB}/ItsMoss/Ultrasound-B-Mode-Imaging/64ffed9b"
UN0RICK = f"{GITHUB}/kelu124/us_rf_processing/9ed378ab/data"
FIELD_II = f"{GITHUB}/itamarsalazar/LIM-ResourceHub/5e51be76/common"
PYMUST = f"{GITHUB}/creatis-ULTIM/PyMUST/c605195c/examples/data"

# By their diameter in mm.
CYSTS = {
    4: f"{FIELD_II}/simu00001_att_0.0_r_2.0_c_1580.0_latpos_6.0_axpos_55.0.mat",
    8: f"{FIELD_II}/simu00004_att_0.0_r_4.0_c_1460.0_latpos_-2.0_axpos_50.0.mat",
    16: f"{FIELD_II}/simu00002_att_0.0_r_8.0_c_1420.0_latpos_-4.0_axpos_40.0.mat",
}
CYST_DEPTHS = 0.031, 0.079  # Metres.
PULSE_PERIODS = 3  # From the start of Field II's pulse to its peak.
# The (row, line) of the lone wires, which a peak search found.
FOCUSED_WIRES = [
    *[(189, 119), (214, 99), (239, 78), (263, 58), (383, 38), (405, 17), (503, 21)],
    *[(507, 42), (507, 59), (756, 60), (1011, 61), (1268, 61), (1529, 62)],
]
PLANE_WAVE_WIRES = [(281, 138), (587, 139), (1097, 140)]
L7_4 = {
    "sampling_frequency": 20e6,
    "center_frequency": 5e6,
    "pitch": 298e-6,
}  # The probe of both sets of wires.
L7_4_STEP = 1540 / 20e6 / 2  # Metres between rows.


def _arrays(scan: sonobayes.Scan) -> dict:
    facts = "spacing_mm", "sampling_frequency", "center_frequency"
    return {"rf": scan.data} | {name: getattr(scan, name) for name in facts}


def as_it_is(*addresses: str) -> Recipe:
    return lambda get: map(get, addresses)


def neck(get: Get) -> Iterator[Prepared]:
    lines = np.fromfile(get(f"{NECK}/rfdat.bin"), "<i2").reshape(256, -1)
    yield {"rf": lines.T, "spacing_mm": (0.01925, 0.1175), "sampling_frequency": 40e6}


def elbow(get: Get) -> Iterator[Prepared]:
    for volunteer in range(2, 7):
        loop = sonobayes.read_scan(get(f"{SHADOWING}/uasd_{volunteer}_l_rjoint_1.rf"))
        for frame in range(loop.frame_count):
            yield {"rf": np.array(loop.frame(frame).data), "sampling_frequency": 40e6}


def tank(get: Get) -> Iterator[Prepared]:
    for probe in ("hp2121", "kretzaw145ba", "brd35", "brd35_66lpi", "atl3_31c"):
        yield {"rf": np.load(get(f"{UN0RICK}/{probe}.npusz.npz"))["signal"].T.astype(np.float32)}


def carotid_long(get: Get) -> Iterator[Prepared]:
    layout = sonobayes.RawLayout((256, 256), order="F")
    scan = sonobayes.read_scan(
        get(f"{DRUS}/BH/yd/expe_long.mat"), layout=layout, depth_axis=0, assume_rf=True
    )
    yield {"rf": np.asarray(scan.data), "spacing_mm": (36 / 255,) * 2}


def wire_phantom(get: Get) -> Iterator[Prepared]:
    """Each line has a file of 128 channels that are centred on it. Along its own beam, a focused wave is plane."""
    grid, lines = (
        {"depths": L7_4_STEP * np.arange(1700), "lines": np.array([0, L7_4["pitch"], 2 * L7_4["pitch"]])},
        [],
    )
    for number in range(1, 129):
        channels = np.fromfile(get(f"{PRBF}/scanline_phantom{number:03}.bin"), "<f8").reshape(128, -1).T
        scan = sonobayes.beamform(channels - channels.mean(axis=0), **L7_4, **grid)
        lines.append(scan.data[:, 0])
    yield _arrays(scan) | {"rf": np.transpose(lines), "wires": FOCUSED_WIRES}


def plane_wave_wires(get: Get) -> Iterator[Prepared]:
    stored = loadmat(get(f"{STOLT}/RFdata1.mat"), simplify_cells=True)
    channels, angles = np.moveaxis(stored["RF1"], -1, 0), stored["param1"]["TXangle"]
    half_width = 63.5 * L7_4["pitch"]
    scan = sonobayes.beamform(
        channels - channels.mean(),
        angles=angles,
        start_time=-half_width * abs(np.sin(angles)) / 1540,  # Time counts from when the first element fires.
        depths=L7_4_STEP * np.arange(1350),
        lines=np.linspace(-half_width, half_width, 255),
        **L7_4,
    )
    yield _arrays(scan) | {"wires": PLANE_WAVE_WIRES}


def cyst(address: str, get: Get) -> Iterator[Prepared]:
    center, rate, radius, speed, elements, across, deep, channels, start = loadmat(
        get(address), squeeze_me=True
    )["x"]
    step = speed / rate / 2
    depths = CYST_DEPTHS[0] + step * np.arange(np.ceil(np.ptp(CYST_DEPTHS) / step))
    lines = np.linspace(elements[0], elements[-1], 255)
    scan = sonobayes.beamform(
        channels,
        sampling_frequency=rate,
        center_frequency=center,
        pitch=elements[1] - elements[0],
        sound_speed=speed,
        start_time=start - PULSE_PERIODS / center,
        depths=depths,
        lines=lines,
    )
    is_cyst = np.hypot(depths[:, None] - deep, lines - across) < radius
    yield _arrays(scan) | {"labels": np.where(is_cyst, 1, 2).astype(np.uint8)}


RECIPES: dict[str, Recipe] = {
    "scans/Bladder.mat": as_it_is(f"{PP_ULA}/Bladder.mat"),
    "scans/Thyroid.mat": as_it_is(f"{PP_ULA}/Thyroid.mat"),
    "psf/psf_simu.mat": as_it_is(f"{PP_ULA}/psf_simu.mat"),
    "scans/MouseLiverRF.mha": as_it_is(f"{ITK}/MouseLiverRF.mha"),
    "scans/BkCurvilinearRfData.igs.mhd": as_it_is(f"{PLUS}/BkCurvilinearRfData.igs.mhd"),
    "scans/BkCurvilinearRfData.raw": as_it_is(f"{PLUS}/BkCurvilinearRfData.raw"),
    "scans/carotid_cross.mat": as_it_is(
        *(
            f"{DIFFUSION}/{name}.mat"
            for name in ("DAS75/carotid_cross", "By/carotid_cross_das", "By/carotid_cross0")
        )
    ),
    "channels/PWI_disk.mat": as_it_is(f"{PYMUST}/PWI_disk.mat"),
    "channels/field2_cyst.mat": as_it_is(CYSTS[8]),
    **{
        f"scans/{it.__name__}.npz": it
        for it in (neck, elbow, tank, carotid_long, wire_phantom, plane_wave_wires)
    },
    **{f"field2/cyst_{size}mm.npz": partial(cyst, address) for size, address in CYSTS.items()},
}
