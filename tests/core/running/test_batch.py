"""Restoring many frames."""

import gc
import threading
import weakref

import numpy as np
import pytest

import sonobayes
from sonobayes.core.running import batch, request


@pytest.fixture(scope="module")
def stack(halves):
    return np.stack([halves(seed=seed).scan.data for seed in range(3)])


@pytest.fixture
def many(truth, brief):
    def restore_many(scans, psf=truth.psf, **options):
        return sonobayes.restore_many(scans, psf, **{**brief, "model": "paper", "iterations": 6, **options})

    return restore_many


class LazyStack:
    """A stack that notes which frames are read."""

    def __init__(self, frames):
        self.frames, self.shape, self.ndim, self.reads = frames, frames.shape, frames.ndim, []

    def __getitem__(self, index):
        self.reads.append(index)
        return self.frames[index]


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    """How many frames are in flight depends on the number of cores."""
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "chains"), [("paper", 1), ("scanner", 2)])
def test_each_frame_gets_the_result_of_restore(many, run, stack, model, chains, assert_same):
    results = dict(
        many(
            sonobayes.Scan(stack, spacing_mm=(0.1, 0.3)),
            share_psf=False,
            model=model,
            chains=chains,
            scheduler="threads",
        )
    )
    assert sorted(results) == [0, 1, 2]
    for index, result in results.items():
        assert_same(result, run(stack[index], chains=chains, iterations=6))
        assert result.scan.spacing_mm == (0.1, 0.3)


def test_scans_may_differ_in_size_and_come_from_a_generator(many, stack):
    results = many(scan for scan in (stack[0], sonobayes.Scan(stack[1, :40])))
    assert {index: result.trf.shape for index, result in results} == {0: (48, 32), 1: (40, 32)}


def test_frames_are_read_when_their_turn_comes_and_skipped_ones_never(many, stack):
    lazy = LazyStack(stack)
    results = many(lazy, skip={1}, share_psf=False)
    assert lazy.reads == []
    assert (next(results)[0], lazy.reads) == (0, [0])
    assert ([index for index, _ in results], lazy.reads) == ([2], [0, 2])


@pytest.mark.slow
def test_nothing_of_a_finished_frame_is_kept(many, stack):
    arrays = []
    for _, result in many(np.tile(stack, (2, 1, 1))[:4], scheduler="threads"):
        state = result.state.job.survey.level
        arrays.append([weakref.ref(array) for array in (result.trf, result.scan.data, state)])
        gc.collect()
        assert all(array() is None for frame in arrays[:-2] for array in frame)
    assert len(arrays) == 4


@pytest.fixture
def hold_up(monkeypatch):
    """Makes one frame wait to begin, until the event that it returns is set."""

    def hold(frame):
        may_begin, begin = threading.Event(), request.begin

        def waiting(scan, *others):
            assert not np.array_equal(scan.data, frame) or may_begin.wait(60)
            return begin(scan, *others)

        monkeypatch.setattr(request, "begin", waiting)
        return may_begin

    return hold


@pytest.mark.slow
def test_no_frame_waits_for_another(many, stack, hold_up):
    may_begin, results = hold_up(stack[0]), many(stack, share_psf=False, scheduler="threads")
    assert [next(results)[0] for _ in range(2)] == [1, 2]
    may_begin.set()
    assert [index for index, _ in results] == [0]


@pytest.mark.slow
def test_frames_take_turns_if_two_would_not_fit_in_memory(many, stack, monkeypatch):
    monkeypatch.setattr(batch, "free_bytes", lambda: (10**6, ""))  # A frame may take 0.7 MB.
    lazy = LazyStack(stack)
    assert [lazy.reads[-1] - index for index, _ in many(lazy, share_psf=False, scheduler="threads")] == [
        0
    ] * 3


@pytest.mark.slow
def test_each_new_tissue_has_one_number_however_the_loop_is_run(
    many, model, hold_up, every_update, assert_same, tmp_path
):
    """A bright lesion appears, then a dark one in its place, and then the bright one again."""
    inside = np.hypot(*np.indices((96, 64)) - np.reshape((48, 32), (2, 1, 1))) < 22
    loop = np.stack(
        [
            sonobayes.simulate(labels=1 + inside, classes=[(2, 1), (2, power)], seed=seed).scan.data
            for seed, power in enumerate((1, 16, 1 / 16, 16))
        ]
    )
    options = {"model": model, "classes": "auto", "iterations": 12}
    results = dict(many(loop, **options))
    assert [result.labels[48, 32] for result in results.values()] == [1, 2, 3, 2]
    dark = results[2]
    assert dark.class_std[2] < dark.class_std[0] < dark.class_std[1] == results[1].class_std[1]
    np.testing.assert_array_equal(dark.label_probability.argmax(axis=0) + 1, dark.labels)
    np.testing.assert_allclose(dark.trace.class_std.mean(["chain", "draw"]), dark.class_std)
    assert set(np.unique(dark.label_draws)) == {1, 3}
    assert sonobayes.restore(dark.scan, resume=dark).labels[48, 32] == 3

    sonobayes.save_series({index: results[index] for index in (0, 1)}.items(), tmp_path / "loop.nc")
    assert_same(next(many(loop, skip=sonobayes.load_series(tmp_path / "loop.nc"), **options))[1], dark)

    may_begin = hold_up(loop[1])
    late = {"scheduler": "threads", "on_update": lambda index, _: index == 3 and may_begin.set()}
    for index, result in many(loop, **options, **late):
        assert_same(result, results.pop(index))
    assert not results


@pytest.mark.slow
def test_a_bad_frame_is_named_and_the_others_can_go_on(many, stack):
    scans, errors = [stack[0], np.zeros((48, 32)), stack[2]], {}
    assert sorted(dict(many(scans, on_error=errors.__setitem__))) == [0, 2]
    assert list(errors) == [1] and "constant" in str(errors[1])
    results = many(scans, chains=1)
    assert next(results)[0] == 0
    with pytest.raises(sonobayes.InputError, match=r"Scan 1: .*constant"):
        next(results)


def test_a_refusal_on_a_worker_spares_the_other_frames(many, stack):
    earlier, errors = dict(many(stack[:1], iterations=9, chains=1)), {}
    assert sorted(dict(many(stack, chains=1, resume=earlier.get, on_error=errors.__setitem__))) == [1, 2]
    assert "must be over 9" in str(errors[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scans": np.ones((2, 2, 9, 9))}, "3 axes"),
        ({"scans": "loop.mat"}, "read_scan"),
        ({"psf": [[0]]}, "PSF is zero"),
        ({"classes": 0}, "classes must"),
    ],
)
def test_what_no_frame_could_use_is_refused_at_the_call(many, stack, arguments, message):
    with pytest.raises(sonobayes.InputError, match=message):
        many(**{"scans": stack, **arguments})


def test_a_misspelt_option_is_refused(many, stack):
    with pytest.raises(TypeError, match="clases"):
        many(stack, clases=2)


@pytest.mark.slow
def test_a_loop_shares_its_psf_and_class_numbers(many, halves, model, assert_same):
    """The tissues change sides from frame to frame, and the first frame is blank."""
    sides = halves((96, 64)).labels
    truths = [sonobayes.simulate(labels=labels, seed=seed) for seed, labels in enumerate([sides, 3 - sides])]
    scans, errors = [np.zeros(sides.shape), *(truth.scan for truth in truths)], {}
    options = {"share_psf": True, "classes": "auto", "model": model, "on_error": errors.__setitem__}
    results = dict(many(scans, None, **options))
    assert list(errors) == [0]
    np.testing.assert_array_equal(results[1].psf.kernels, results[2].psf.kernels)
    for index, truth in enumerate(truths, start=1):
        assert np.mean(results[index].labels == truth.labels) > 0.9
    [(index, rerun)] = many(scans, None, skip={0, 1}, **options)
    assert_same(rerun, results[index])


@pytest.mark.slow
def test_unchanged_tissue_keeps_its_level_through_a_stack_but_separate_scans_share_nothing(many):
    """A lesion is dark in one frame and bright in the next."""
    labels = 1 + (np.hypot(*np.indices((128, 96)) - np.reshape((64, 48), (2, 1, 1))) > 24)
    frames = [
        sonobayes.simulate(labels=labels, classes=[(2, level), (2, 1)], seed=seed).scan.data
        for seed, level in ((1, 0.02), (2, 20))
    ]
    loop, apart = (dict(many(scans, None, model="scanner")) for scans in (np.stack(frames), frames))
    assert np.ptp([result.echogenicity[4:20].mean() for result in loop.values()]) < 3
    assert np.ptp([result.echogenicity[4:20].mean() for result in apart.values()]) > 6
    assert [result.settings.shared for result in apart.values()] == [(), ()]


@pytest.mark.slow
def test_a_frame_with_labels_of_its_own_takes_the_loops_psf_and_scale(many, stack, truth):
    first = dict(many(stack, None, model="scanner", skip={1, 2}))[0]
    strokes = truth.labels * (np.arange(48) < 8)[:, None]
    painted, plain = (
        result for _, result in many(stack, None, model="scanner", skip={0}, labels={1: strokes})
    )
    np.testing.assert_array_equal(painted.psf.kernels, first.psf.kernels)
    assert painted.settings.shared == first.settings.shared != ()
    assert painted.given["labels"] and not plain.given["labels"]


@pytest.mark.slow
def test_a_region_gives_the_result_of_its_crop_on_the_whole_grid(run, many, halves, stop_at, tmp_path):
    truth, block = halves((80, 48)), np.s_[20:68, 8:40]
    scan = truth.scan.with_spacing(0.1, 0.2)
    result, cropped = run(scan, region=block), run(scan.crop(*block))
    for name in ("trf", "labels", "echogenicity", "bmode"):
        np.testing.assert_array_equal(getattr(result, name)[block], getattr(cropped, name))
    assert result.labels.shape == (80, 48) and np.count_nonzero(result.labels) == cropped.labels.size
    columns = ["area_mm2", "depth_mm", "lateral_mm", "level_db"]
    np.testing.assert_allclose(*(sonobayes.measure(each)[columns] for each in (result, cropped)), rtol=1e-6)

    sonobayes.save_checkpoint(run(scan, region=block, **stop_at(1)), tmp_path / "run")
    resumed = sonobayes.restore(scan, resume=sonobayes.load_checkpoint(tmp_path / "run"))
    np.testing.assert_array_equal(resumed.trf, result.trf)
    for _, frame in many(np.stack([scan.data] * 2), None, model=result.settings.model, region=block):
        assert np.count_nonzero(frame.labels[block]) == np.count_nonzero(frame.labels) > 0
    with pytest.raises(sonobayes.InputError, match="rows and lines"):
        run(scan, region=np.s_[90:, :])


@pytest.mark.slow
def test_a_stopped_batch_yields_what_it_has_and_can_go_on(many, stack, stop_at, assert_same):
    lazy = LazyStack(stack)
    stopped = dict(many(lazy, chains=1, share_psf=False, scheduler="threads", **stop_at(0)))
    assert {index: result.status for index, result in stopped.items()} == {0: "stopped", 1: "stopped"}
    assert lazy.reads == [0, 1]
    unbroken = dict(many(stack, chains=1, share_psf=False))
    for index, result in many(stack, chains=1, share_psf=False, resume=stopped.get):
        assert_same(result, unbroken.pop(index))
    assert not unbroken


def test_a_stop_between_frames_begins_no_other(many, stack):
    lazy, stop = LazyStack(stack), threading.Event()
    results = many(lazy, stop=stop, share_psf=False)
    assert next(results)[1].status == "finished"
    stop.set()
    assert (list(results), lazy.reads) == ([], [0])
