"""The parsers that we wrote give a scan or an `InputError`, whatever the bytes: no crash, hang or flood of memory."""

import struct
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import io, sparse

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to a cap on memory"),
]


def write_examples(folder, store, rf):
    """Uncompressed, so that an edit reaches the parser and not only a checksum."""
    rows, lines = rf.shape
    text = "\n".join(" ".join(map(str, row)) for row in rf)
    listed = "".join(f"  - {{rx element: {n}, angle: {n - 12} °}}\n" for n in range(lines))
    raw = struct.pack("<5I", 0, 2, lines, rows, 2) + b"".join(
        struct.pack("<Q", n) + rf.T.tobytes() for n in (5, 9)
    )
    files = {
        "octave.mat": "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n# name: t\n# type: range\n"
        f"# base, limit, increment\n0 4 1\n# name: rf\n# type: matrix\n# rows: {rows}\n# columns: {lines}\n{text}\n",
        "plus.mha": f"NDims = 3\nDimSize = {rows} {lines} 2\nElementSpacing = 0.02 0.3 1\nOffset = 1 2 3\n"
        "TransformMatrix = 0 1 0 1 0 0 0 0 1\nUltrasoundImageType = RF_I_LINE_Q_LINE\nSeq_Frame0000_Timestamp = 1.5\n"
        "Seq_Frame0001_Timestamp = 1.6\nElementType = MET_SHORT\nElementDataFile = LOCAL\n".encode()
        + 2 * rf.T.tobytes(),
        "slicer.nrrd": f"NRRD0004\ntype: int16\ndimension: 4\nsizes: {lines} {rows} 1 2\nendian: little\n"
        "encoding: raw\nspace: RAS\nspace directions: (0.3,0,0) (0,0.02,0) (0,0,1) none\n"
        'space origin: (1,2,3)\nlabels: "" "" "" "time"\naxis 3 index values:=0 0.1\n\n'.encode()
        + 2 * rf.tobytes(),
        "a_rf.raw": raw,
        "b_rf.raw": raw,
        "b_rf.yml": "probe: {elements: 24, pitch: 200, radius: 0}\nsampling rate: 30 MHz\ndelay samples: 9\n"
        f"tgc: {{ 0mm, 23dB }}{{ 30mm, 26dB }}\nlines:\n{listed}",
    }
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    variables = {
        "s": {"m": sparse.eye(3).tocsc(), "name": "a", "z": 5e-5 * np.arange(rows), "dx": 0.3, "rf": rf}
    }
    io.savemat(folder / "struct.mat", variables)
    stored = [store(folder, form, rf) for form in ("tagged.rf", "commas.csv", "packed.mha")]
    return [*(folder / name for name in (*files, "struct.mat") if name != "b_rf.raw"), *stored]


def test_damage_never_gives_more_than_an_input_error(store, make_rf, tmp_path, processes):
    from tests.io.read import fuzz

    paths = write_examples(tmp_path, store, make_rf((48, 24)).astype(np.int16))
    with ProcessPoolExecutor(1, processes) as other:
        scans, refusals = other.submit(fuzz.main, 40, 0, *paths).result()
    assert scans + refusals == 40 * len(paths)
    assert min(scans, refusals) > 60
