"""Masks make the round trip with 3D Slicer and other programs. slicerio and ITK are the judges."""

from dataclasses import replace

import h5py
import nrrd
import numpy as np
import pytest
import SimpleITK
import slicerio
import tifffile
from PIL import Image
from scipy import io

import sonobayes
from sonobayes import InputError, Outline, Scan, Track, read_scan
from sonobayes.io.read.masks import MaskFile
from sonobayes.io.read.scan_file import ReadingWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROW, LINE = np.indices((96, 40))
OUTER, INNER = (np.hypot(ROW - 40, LINE - 16) < radius for radius in (12, 5))
APART = (ROW > 80) & (LINE > 30)
MOVING = np.array([np.roll(OUTER, 9 * frame, axis=0) for frame in range(4)])


@pytest.fixture
def result(known_result):
    return known_result(1 + OUTER, spacing_mm=(0.04, 0.2), origin_mm=(5, -4))


def segments_of(path):
    """Each segment's ``(frame, depth, line)`` as slicerio finds it."""
    found = slicerio.read_segmentation(str(path))
    layers = found["voxels"] if found["voxels"].ndim == 4 else found["voxels"][None]
    return {each["name"]: (layers[each["layer"]] == each["labelValue"]).T for each in found["segments"]}


def assert_outlines(found, expected):
    assert [each.name for each in found] == list(expected)
    np.testing.assert_array_equal([each.mask for each in found], list(expected.values()))


def track_of(masks, name, frames=range(4)):
    return Track({frame: Outline.of(masks[frame]) for frame in frames}, name)


@pytest.mark.parametrize("spacing_mm", [(0.04, 0.2), None])
def test_overlapping_outlines_keep_their_pixels(result, tmp_path, spacing_mm):
    masks = {"core": INNER, "tumour": OUTER, "other": APART}
    result = replace(result, scan=replace(result.scan, spacing_mm=spacing_mm))
    result = result.with_objects(*(Outline.drawn(mask, name) for name, mask in masks.items()))
    sonobayes.export_result(result, path := tmp_path / "a.seg.nrrd")
    np.testing.assert_equal(segments_of(path), {name: mask[None] for name, mask in masks.items()})
    image = SimpleITK.ReadImage(path)
    assert (image.GetSize(), image.GetNumberOfComponentsPerPixel()) == ((40, 96, 1), 2)
    assert image.GetMetaData("Segment2_Extent") == "0 39 0 95 0 0"
    SimpleITK.WriteImage(image, tmp_path / "again.seg.nrrd")
    for name in ("a.seg.nrrd", "again.seg.nrrd"):
        assert_outlines(MaskFile(tmp_path / name).regions(result.scan), masks)
    assert_outlines(MaskFile(path).regions(result.scan.with_spacing(0.02, 0.1)), masks)


@pytest.mark.parametrize("name", ["Läsion", "病変 µ", r"left\new", "a:=b: c"])
def test_a_name_comes_back_as_it_was(result, tmp_path, name):
    sonobayes.export_result(result.with_objects(Outline.drawn(INNER, name)), path := tmp_path / "a.seg.nrrd")
    assert SimpleITK.ReadImage(path).GetMetaData("Segment0_Name") == name
    assert_outlines(MaskFile(path).regions(result.scan), {name: INNER})


def test_the_classes_are_segments_where_there_is_no_outline(result, tmp_path):
    sonobayes.export_result(result, tmp_path / "a.seg.nrrd")
    np.testing.assert_equal(
        segments_of(tmp_path / "a.seg.nrrd"), {"class 1": ~OUTER[None], "class 2": OUTER[None]}
    )


@pytest.mark.parametrize("first", [0, 1])
def test_a_loop_keeps_all_its_frames_and_objects(result, tmp_path, first):
    marked = result.with_objects(Outline.drawn(INNER, "own"))
    series = {frame: marked if frame == 2 else result for frame in range(first, 4)}
    absent = MOVING * (np.arange(4) != 3)[:, None, None]
    sonobayes.save_series(series, tmp_path / "a.nc", tracks=track_of(absent, "vessel", series))
    sonobayes.export_masks(sonobayes.load_series(tmp_path / "a.nc"), path := tmp_path / "a.seg.nrrd")
    own = INNER * (np.arange(4) == 2)[:, None, None]
    np.testing.assert_equal(segments_of(path), {"vessel": absent[first:], "own": own[first:]})
    masks = MaskFile(path)
    assert_outlines(masks.regions(result.scan, 1), {"vessel": MOVING[1]})
    assert_outlines(masks.regions(result.scan, 2), {"vessel": MOVING[2], "own": INNER})
    assert masks.regions(result.scan, 3) == []
    with pytest.raises(InputError, match="a mask for each of"):
        masks.regions(result.scan)


@pytest.mark.parametrize("name", ["a.seg.nrrd", "a.nrrd"])
@pytest.mark.parametrize("source", ["fan", "sequence", "flat sequence", "slices", "bare"])
def test_a_loops_masks_come_back_whatever_its_source(result, make_rf, tmp_path, source, name):
    stack = np.array([make_rf(seed=seed) for seed in range(4)])
    loop = {
        "fan": Scan(stack).with_sector(20, 50, 0.2),
        "slices": Scan(stack, (0.04, 0.2), slice_mm=0.7),
    }.get(source)
    if "sequence" in source:
        count = 2 if source == "flat sequence" else 3
        ways = [*np.diag([0.2, 0.04, 1][:count]), [np.nan] * count]
        header = {"kinds": ["domain"] * count + ["list"], "space dimension": count, "space directions": ways}
        nrrd.write(
            str(tmp_path / "in.nrrd"), stack if count == 2 else stack[:, None], header, index_order="C"
        )
        loop = read_scan(tmp_path / "in.nrrd")
    series = {frame: replace(result, scan=(loop or Scan(stack)).frame(frame)) for frame in (1, 2, 3)}
    sonobayes.export_masks(series, tmp_path / name, tracks=track_of(MOVING, "vessel", series))
    for frame, each in series.items():
        assert_outlines(MaskFile(tmp_path / name).regions(each.scan, frame), {"vessel": MOVING[frame]})


def test_what_a_file_of_masks_lacks_is_said(result, tmp_path):
    series, whole = dict.fromkeys(range(4), result), track_of(MOVING, "whole")
    with pytest.warns(UserWarning, match="short was not followed through 2 of the frames, from 2 on"):
        sonobayes.export_masks(series, tmp_path / "a.seg.nrrd", tracks=track_of(MOVING, "short", (0, 1)))
    with pytest.warns(UserWarning, match=r"overlap in .* end the name in \.seg\.nrrd"):
        sonobayes.export_masks(series, tmp_path / "a.nrrd", tracks=[whole, track_of([INNER] * 4, "core")])


@pytest.mark.parametrize(
    "typed",
    [
        lambda scan: replace(scan, slice_mm=0.7),
        lambda scan: scan.with_spacing(0.1, 0.3),
        lambda scan: scan.with_sector(40, 60, 0.1),
    ],
)
@pytest.mark.parametrize("spacing", [(0.2, 0.04, 1), (1, 1, 1), (2e-4, 4e-5, 5e-4)])
def test_masks_lie_on_their_source_whatever_the_user_typed(result, make_rf, tmp_path, typed, spacing):
    source = SimpleITK.GetImageFromArray(np.array([make_rf(seed=seed) for seed in range(4)]))
    source.SetSpacing(spacing)
    SimpleITK.WriteImage(source, tmp_path / "sweep.nrrd")
    sweep = typed(read_scan(tmp_path / "sweep.nrrd"))
    series = {frame: replace(result, scan=sweep.frame(frame)) for frame in (1, 2, 3)}
    sonobayes.export_masks(series, path := tmp_path / "a.seg.nrrd", tracks=track_of(MOVING, "lump", series))
    laid = SimpleITK.Resample(SimpleITK.ReadImage(path), source, interpolator=SimpleITK.sitkNearestNeighbor)
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(laid), [0 * OUTER, *MOVING[1:]])
    assert_outlines(MaskFile(path).regions(series[2].scan, 2), {"lump": MOVING[2]})


def test_masks_lie_on_slices_that_came_in_files_of_their_own(result, rf, tmp_path):
    sources = [SimpleITK.GetImageFromArray(rf[None]) for _ in MOVING]
    for frame, source in enumerate(sources):
        source.SetSpacing((0.2, 0.04, 1))
        source.SetOrigin((3, 0, 20 + 2.5 * frame))
        SimpleITK.WriteImage(source, tmp_path / f"{frame}.mha")
    series = {frame: replace(result, scan=read_scan(tmp_path / f"{frame}.mha")) for frame in range(4)}
    sonobayes.export_masks(series, path := tmp_path / "a.seg.nrrd", tracks=track_of(MOVING, "lump"))
    for frame, source in enumerate(sources):
        laid = SimpleITK.Resample(
            SimpleITK.ReadImage(path), source, interpolator=SimpleITK.sitkNearestNeighbor
        )
        np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(laid)[0], MOVING[frame])
        assert_outlines(MaskFile(path).regions(series[frame].scan, frame), {"lump": MOVING[frame]})


def test_a_segmentation_of_an_old_slicer_that_is_cut_to_its_extent_is_read(result, tmp_path):
    header = {
        "space": "right-anterior-superior",
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": np.array([[np.nan] * 3, *np.diag([-0.2, -0.04, 1])]),
        "space origin": (4 - 2 * 0.2, -5 - 20 * 0.04, 0),
        "Segment0_Name": "tumour",
        "Segment1_Name": "core",
    }
    voxels = np.stack([OUTER, INNER], axis=-1)[None, 20:60, 2:30].astype(np.uint8)
    nrrd.write(str(tmp_path / "a.seg.nrrd"), voxels, header, index_order="C")
    assert_outlines(MaskFile(tmp_path / "a.seg.nrrd").regions(result.scan), {"tumour": OUTER, "core": INNER})


def write_h5(path, masks):
    with h5py.File(path, "w") as file:
        file["masks"] = masks


STACK_WRITERS = {
    "bool.npy": np.save,
    "nan.npy": lambda path, masks: np.save(path, np.where(masks, 1, np.nan)),
    "beside.npz": lambda path, masks: np.savez(path, rf=1.5 * masks, masks=masks),
    "last.mat": lambda path, masks: io.savemat(path, {"m": masks.transpose(1, 2, 0)}),
    "bool.h5": write_h5,
    "pages.tif": lambda path, masks: tifffile.imwrite(path, np.uint8(masks), photometric="minisblack"),
    "bare.mha": lambda path, masks: SimpleITK.WriteImage(SimpleITK.GetImageFromArray(np.uint8(masks)), path),
    "bare.nrrd": lambda path, masks: nrrd.write(str(path), np.uint8(masks)),
}


@pytest.mark.parametrize("name", STACK_WRITERS)
def test_one_mask_for_each_frame_works_in_any_format(rf, tmp_path, name):
    STACK_WRITERS[name](tmp_path / name, MOVING)
    masks, scan = MaskFile(tmp_path / name), Scan(rf, (0.04, 0.2))
    np.testing.assert_array_equal([masks.regions(scan, frame) for frame in range(4)], MOVING)
    with pytest.raises(InputError, match="none for frame 4"):
        masks.regions(scan, 4)


def test_a_mask_in_another_file_is_reversed_as_its_scan_was(result, rf, tmp_path):
    np.savez(tmp_path / "a.npz", rf=rf, z=5e-5 * np.arange(96)[::-1], x=2e-4 * np.arange(40))
    np.save(tmp_path / "mask.npy", OUTER)
    sonobayes.save_result(replace(result, scan=read_scan(tmp_path / "a.npz")), tmp_path / "a.nc")
    saved = sonobayes.load_result(tmp_path / "a.nc")
    with pytest.warns(ReadingWarning, match="The mask is reversed"):
        np.testing.assert_array_equal(MaskFile(tmp_path / "mask.npy").regions(saved.scan), OUTER[::-1])
    for name in ("own.mat", "own.tif", "own.nrrd"):  # These are upright already.
        sonobayes.export_result(saved, tmp_path / name)
    for name in ("own.mat", "own.tif", "own.nrrd", "a.nc"):
        np.testing.assert_array_equal(MaskFile(tmp_path / name).regions(saved.scan), saved.labels)


def test_a_square_mask_is_turned_as_its_scan_was(make_rf, tmp_path):
    np.save(tmp_path / "a.npy", make_rf((40, 40)).T)
    np.save(tmp_path / "mask.npy", OUTER[20:60].T)
    np.testing.assert_array_equal(
        MaskFile(tmp_path / "mask.npy").regions(read_scan(tmp_path / "a.npy")), OUTER[20:60]
    )


def test_matlab_gets_doubles(result, tmp_path):
    sonobayes.export_result(result.with_objects(Outline.drawn(INNER)), tmp_path / "a.mat")
    assert {kind for _, _, kind in io.whosmat(tmp_path / "a.mat")} == {"double", "char", "struct"}


@pytest.mark.parametrize("name", ["masks.gif", "masks.png"])
def test_an_animated_picture_has_a_mask_for_each_frame(rf, tmp_path, name):
    first, *others = (Image.fromarray(255 * mask.astype(np.uint8)) for mask in MOVING)
    first.save(tmp_path / name, save_all=True, append_images=others)
    masks = MaskFile(tmp_path / name)
    np.testing.assert_array_equal([masks.regions(Scan(rf), frame) > 0 for frame in range(4)], MOVING)
