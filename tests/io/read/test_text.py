"""Tables as people save them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sonobayes import InputError, read_scan
from sonobayes.io.export.table import table_text
from sonobayes.io.read.curves import read_gain, read_times


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    marks=st.sampled_from(
        [(",", "."), (", ", "."), *((s, d) for s in (";", "\t", " ", "   ", " ; ") for d in ".,")]
    ),
    number=st.sampled_from(["{:.2f}", "{:.6e}", '"{:.2f}"', "{:+g}"]),
    has_trailing_separator=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    title=st.sampled_from(["", "Échographie du 12.03.2024\n\n", "# probe 2, 5 MHz\n", "32 12\n"]),
    names=st.sampled_from([None, "line{}", "Line {}", "{}"]),
    has_index=st.booleans(),
    footer=st.sampled_from(["", "\n\n", "\nEnd of export\n"]),
)
@pytest.mark.slow
def test_a_table_in_any_ordinary_form(
    make_rf,
    tmp_path_factory,
    marks,
    number,
    has_trailing_separator,
    newline,
    encoding,
    title,
    names,
    has_index,
    footer,
):
    separator, decimal = marks
    table = make_rf((32, 12)) / 4
    rows = [
        [str(i)] * has_index + [number.format(v).replace(".", decimal) for v in row]
        for i, row in enumerate(table)
    ]
    if names:
        rows.insert(0, [""] * has_index + [names.format(index) for index in range(12)])
    text = (
        title + "\n".join(separator.join(row) + separator * has_trailing_separator for row in rows) + footer
    )
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    np.testing.assert_array_equal(read_scan(path).data, table)


@pytest.mark.parametrize("spelling", ["{0.real:g}{0.imag:+g}i", "({0.real:g}{0.imag:+g}j)"])
def test_complex_numbers_as_matlab_and_numpy_write_them(tmp_path, rf, spelling):
    iq = rf + 1j * rf[::-1]
    (tmp_path / "a.txt").write_text("\n".join(",".join(map(spelling.format, row)) for row in iq))
    np.testing.assert_array_equal(read_scan(tmp_path / "a.txt", depth_axis=0).data, iq)


def test_columns_of_text_beside_the_table_are_skipped(tmp_path, rf):
    (tmp_path / "a.csv").write_text("\n".join(f"row,{','.join(map(str, row))},checked" for row in rf))
    np.testing.assert_array_equal(read_scan(tmp_path / "a.csv").data, rf)


@pytest.mark.parametrize("line", [2, 31, 97])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda cells: cells[:-1], "ragged: line {} has 39 values, but most lines have 40"),
        (lambda cells: [*cells, "1"], "ragged: line {} has 41 values"),
        (lambda cells: ["#N/A", *cells[1:]], "line {}, column 1 holds '#N/A'"),
        (lambda cells: ["#DIV/0!", *cells[1:]], "line {}, column 1 holds '#DIV/0!'"),
        (lambda cells: [cells[0], "", *cells[2:]], "line {}, column 2 is empty"),
        (lambda cells: ["1,961", *cells[1:]], "line {}, 1,961 may have a thousands separator"),
        (lambda cells: ["1,961.5", *cells[1:]], "line {}, column 1 .* without thousands separators"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, rf, line, spoil, cause):
    rows = [["A title"], *([f"{value:g}" for value in row] for row in rf)]
    rows[line - 1] = spoil(rows[line - 1])
    (tmp_path / "a.tsv").write_text("\n".join(map("\t".join, rows)))
    with pytest.raises(InputError, match=cause.format(line)):
        read_scan(tmp_path / "a.tsv")


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "curve.csv").write_bytes(text.encode(encoding))
    return tmp_path / "curve.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("text", "depths"),
    [
        ("0.5\n8.25\n20.5\n", None),
        ("0.5, 8.25, 20.5", None),
        ("0,5\n8,25\n20,5\n", None),
        ("Verstärkung\r\n0,5;8,25;20,5\r\n", None),
        (",gain\n0,0.5\n1,8.25\n2,20.5\n", None),
        ("0\t0,5\n30\t8,25\n60\t20,5\n", [0, 30, 60]),
        ("Probe of 4 cm\n0;0,5\n30;8,25\n60;20,5\n", [0, 30, 60]),
        ("Échographie\n\nDepth (cm),Gain (dB)\n0,0.5\n1,8.25\n2,20.5\n", [0, 10, 20]),
        ("# depth_m gain\n0 0.5\n0.03 8.25\n0.06 20.5\n", [0, 30, 60]),
        (",depth,gain\n0,0,0.5\n1,30,8.25\n2,60,20.5\n", [0, 30, 60]),
        ("gain_db,depth_mm\n0.5,0\n8.25,30\n20.5,60\n", [0, 30, 60]),
        ("gain,remark\n0.5,near\n8.25,mid\n20.5,far\n", None),
        ("5 MHz probe\n12.03.2024\ngain\n0.5\n8.25\n20.5\n", None),
        ("depth_mm,gain_db,note\n0,0.5,a\n30,8.25,b\n60,20.5,c\n", [0, 30, 60]),
        ("depth_cm,0,3,6\ngain,0.5,8.25,20.5\n", [0, 30, 60]),
    ],
)
def test_a_gain_curve_in_any_ordinary_form(tmp_path, text, depths, encoding):
    found, gains = read_gain(written(tmp_path, text, encoding))
    assert gains.tolist() == [0.5, 8.25, 20.5]
    assert found is None if depths is None else found.tolist() == pytest.approx(depths)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32", "cp1252"])
def test_a_short_file_keeps_its_signs(tmp_path, encoding):
    """By the look of its words, this would be in a Western code page even as UTF-8."""
    minus = "–" if encoding == "cp1252" else "−"
    depths, gains = read_gain(written(tmp_path, f"Tiefe [µm],Verstärkung\n0,{minus}1.5\n500,2.5\n", encoding))
    assert (depths.tolist(), gains.tolist()) == ([0, 0.5], [-1.5, 2.5])


@pytest.mark.parametrize("text", ["0,0\n30,8\n60,20\n", "depth,gain\n0,0\n30,8\n60,20\n"])
def test_whole_numbers_beside_a_comma_can_be_two_columns(tmp_path, text):
    assert [part.tolist() for part in read_gain(written(tmp_path, text))] == [[0, 30, 60], [0, 8, 20]]


@pytest.mark.parametrize(
    "text", ["0\n0,04\n0,08\n", "0,00\n0,04\n0,08\n", "frame;time [ms]\n1;0\n2;40\n3;80\n", "0 0.04 0.08"]
)
def test_frame_times_in_any_ordinary_form(tmp_path, text):
    assert read_times(written(tmp_path, text)).tolist() == pytest.approx([0, 0.04, 0.08])
    np.save(tmp_path / "a.npy", [0, 0.04])
    assert read_times(tmp_path / "a.npy").tolist() == [0, 0.04]


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_gain, "0,1\n10,5\n20,9\n", "20,9 may be a number with a decimal comma, or two"),
        (read_gain, "0 0\n1 8\n2 20\n", "number every row, or be depths"),
        (read_gain, "row,gain\n0,0.5\n500,8.5\n", "number every row, or be depths"),
        (read_gain, "5 2 3\n4 5 6\n7 8 9\n", "3×3 values"),
        (read_gain, "1\nhigh\n3\n", "line 2"),
        (read_gain, "depth,gain\nn/a,0.5\n30,8.5\n60,9.5\n", "Line 2"),
        (read_gain, "depth,gain\n,0.5\n30,8.5\n60,9.5\n", "[Ll]ine 2"),
        (read_gain, "depth,gain\n0,high\n30,8.5\n60,9.5\n", "Line 2"),
        (read_gain, "depth,gain\n0,0.5\n30,nan\n60,9.5\n", "NaN"),
        (read_times, "time\n#N/A\n0.04\n0.08\n", "Line 2"),
        (read_gain, "depth_mm\n0\n30\n", "no gains"),
        (read_gain, "depth_mm,gain_db\n0,\n30,\n", "no gains"),
        (read_gain, "gain\n", "no table"),
        (read_times, "0 5.5\n0.04 5.6\n0.08 5.1\n", "does not number the frames"),
    ],
)
def test_a_curve_that_is_ambiguous_or_none_is_refused(tmp_path, read, text, cause):
    with pytest.raises(InputError, match=rf"curve\.csv: .*{cause}"):
        read(written(tmp_path, text))


def test_a_name_that_a_spreadsheet_would_change_stays_text():
    changed = [
        "May 5",
        "5-Mar-2024",
        "SEPT2",
        "March 3, 2024",
        "1:30 PM",
        "(5)",
        "$5",
        "TRUE",
        "#N/A",
        "1e5",
        "=A1",
    ]
    kept = ["May", "Mayer 5", "marker 2", "object 1", "2 cysts", "true lumen", "#3 node"]
    lines = table_text(pd.DataFrame({"name": changed + kept}), "\t").splitlines()
    assert lines[1:] == [f"'{name}" for name in changed] + kept


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_gain, "depth,gain\n0.5 mm,1\n10.5 mm,3\n20 mm,8\n", "line 4, '20 mm' has a unit"),
        (read_times, "frame;time\n0;0ms\n1;41ms\n2;85ms\n", "line 4, '85ms' has a unit"),
        (read_times, "frame,time_s\n0,\n1,\n2,\n", "no times"),
        (read_times, "frame\n0\n1\n2\n", "no times"),
    ],
)
def test_a_curve_never_loses_a_column_without_a_word(tmp_path, read, text, cause):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "curve.csv")
