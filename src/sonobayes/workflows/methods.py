"""A paragraph for the methods section of a paper, from what results store about how they were made."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Caliper, Marked, Outline, Track
from sonobayes.core.restoration import Restoration
from sonobayes.io.store.result_folder import loops, result_files
from sonobayes.io.store.series import is_series_file, load_series, tracks_of

PAPER = (
    "Zhao N, Basarab A, Kouamé D, Tourneret J-Y. Joint segmentation and deconvolution of ultrasound images using a "
    "hierarchical Bayesian model based on generalized Gaussian priors. IEEE Transactions on Image Processing "
    "2016;25(8):3736-3750. doi:10.1109/TIP.2016.2567074"
)
TRAINING_DATA = (
    "Pawłowska et al. 2024, doi:10.1038/s41597-024-02984-z; Vallez et al. 2025, doi:10.17632/7fvgj4jsp7.3; "
    "van den Heuvel et al. 2018, doi:10.5281/zenodo.1327317; Momot 2022, doi:10.17632/d4xt63mgjm.1; "
    "Kandaouroff 2025, github.com/tmkand/usgra-seg"
)
MODELS = {
    "scanner": "its model for real scans, which extends the joint deconvolution and segmentation of Zhao et al. [1]",
    "paper": "the joint deconvolution and segmentation model of Zhao et al. [1]",
}
KERNELS = {"reflection": "a reflection kernel", "hmc": "Hamiltonian Monte Carlo"}
# The steps of `PreparationSteps` that change samples.
MENDING = {
    "margins": "zero-padded margins",
    "offsets": "line offsets",
    "dead_lines": "dead lines",
    "clipping": "clipped samples",
    "line_timing": "mistimed lines",
}
SHARED = {"psf": "point spread function", "scale": "dB scale"}
MOST_SEEDS = 4


def methods(
    results: Restoration | Iterable[Restoration] | Mapping[int, Restoration],
    tracks: Track | Iterable[Track] | None = None,
) -> str:
    """A few sentences on how results were made, with the version, the seed and the citation.

    ``results`` is one result, those of a study, or a series by frame. ``tracks`` are by default the series' own.
    """
    several = results.values() if isinstance(results, Mapping) else results
    facts = _Facts()
    for result in several if isinstance(several, Iterable) else [several]:
        if not isinstance(result, Restoration):
            raise InputError("methods takes a Restoration, a list of them, or a series.")
        facts.add(result)
    if not facts.count:
        raise InputError("There is no result to describe.")
    followed = tracks_of(results, tracks)
    sentences = chain(
        _restoring(facts, "frame" if isinstance(results, Mapping) else "image"),
        _sampling(facts),
        _marking(facts, followed),
    )
    return f"{' '.join(sentences)}\n\n[1] {PAPER}" + f"\n[2] {TRAINING_DATA}" * _is_learned(facts, followed)


def stored_methods(paths: Iterable[Path]) -> str:
    """`methods` of result files, series files and folders."""
    files = result_files(paths)
    if len(loops(files)) == 1 and (len(files) > 1 or is_series_file(files[0])):
        return methods(load_series(files))
    tracks = [track for file in filter(is_series_file, files) for track in load_series(file).tracks]
    return methods((result for file in files for result in load_series(file).values()), tracks)


@dataclass
class _Facts:
    """Each fact's value in each result. The results themselves are not kept, since a series may be long."""

    count: int = 0
    values: dict[str, list[object]] = field(default_factory=dict)

    def add(self, result: Restoration) -> None:
        settings, given, self.count = result.settings, result.given, self.count + 1
        psf = "supplied" if given.get("psf") else "estimated from the echoes"
        is_chosen = settings.classes == "auto" or "classes" in given.get("left_open", "")
        own: dict[str, Iterable[object]] = {
            "kind": ["IQ" if np.iscomplexobj(result.scan.data) else "RF"],
            "version": [result.sonobayes_version],
            "model": [MODELS[settings.model]],
            "psf": [psf] if "psf" in given else [],
            "refined": [bool(settings.refine_psf)],
            "shared": [SHARED.get(name, name) for name in settings.shared],
            "own_psf": ["psf" not in settings.shared],
            "mended": [words for step, words in MENDING.items() if step in result.preparation.steps],
            "known_gain": [result.scan.gain_db is not None],
            "classes": [len(result.class_std)],
            "classes_by": ["chosen from the data" if is_chosen else "fixed"],
            "beta_along": [round(float(np.ravel(result.beta)[0]), 2)],
            "beta_across": [round(float(np.ravel(result.beta)[-1]), 2)],
            "region": [bool(given.get("region"))],
            "joint": [settings.model == "paper"],
            "beta_by": ["chosen from the data" if settings.beta == "auto" else "fixed"],
            "held": [bool(given.get("labels"))],
            "edited": [result.edited is not None and bool(result.edited.any())],
            "kernel": [KERNELS[settings.kernel]],
            "chains": [settings.chains],
            "sweeps": [result.sweeps],
            "burn_in": [] if settings.burn_in is None else [settings.burn_in],
            "seed": [settings.seed],
            "converged": [result.converged],
            "stopped": [result.status != "finished"],
            "marked": map(_how_marked, result.objects.values()),
            "learned": map(_has_learned_border, result.objects.values()),
        }
        for name, values in own.items():
            self.values.setdefault(name, []).extend(values)

    def distinct(self, name: str) -> list[str]:
        return list(dict.fromkeys(map(str, self.values[name])))

    def either(self, name: str) -> str:
        return " or ".join(self.distinct(name))

    def span(self, name: str) -> str:
        low, high = np.percentile(np.array(self.values[name], float), [0, 100])
        return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"

    def total(self, name: str) -> int:
        return sum(map(bool, self.values[name]))

    def where(self, name: str) -> str:
        """Words such as " in 3 of 5", or nothing if the fact holds for all results."""
        return "" if self.total(name) == self.count else f" in {self.total(name)} of {self.count}"


def _restoring(facts: _Facts, unit: str) -> Iterable[str]:
    kind = " and ".join(facts.distinct("kind"))
    subject = f"The {kind} {unit} was" if facts.count == 1 else f"The {facts.count} {kind} {unit}s were"
    yield (
        f"{subject} restored and segmented with SonoBayes {_listed(facts.distinct('version'))}, using "
        f"{facts.either('model')}."
    )
    if facts.total("region"):
        yield f"Only a region chosen by the user was restored{facts.where('region')}."
    if facts.values["mended"]:
        yield f"Where found, {_listed(facts.distinct('mended'))} were corrected for."
    if facts.total("known_gain"):
        yield f"The scanner's known gain was taken out{facts.where('known_gain')}."
    if facts.values["psf"]:
        refined = f", and refined during the run{facts.where('refined')}" if facts.total("refined") else ""
        yield f"The point spread function was {facts.either('psf')}{refined}."
    if facts.values["shared"]:
        apart = facts.total("own_psf") if SHARED["psf"] in facts.values["shared"] else 0
        exception = f", but {apart} had a point spread function of their own" if apart else ""
        yield f"The {unit}s shared one {_listed(facts.distinct('shared'))}{exception}."
    beta = facts.span("beta_along")
    if facts.values["beta_along"] != facts.values["beta_across"]:
        beta += f" along depth and {facts.span('beta_across')} across lines"
    yield (
        f"The number of tissue classes was {facts.span('classes')} ({facts.either('classes_by')}), and the Potts "
        f"granularity {beta} ({facts.either('beta_by')})."
    )
    if facts.total("held"):
        yield f"Labels given by the user were held fixed{facts.where('held')}."
    if facts.total("edited"):
        yield f"Labels were corrected by hand afterwards{facts.where('edited')}."


def _sampling(facts: _Facts) -> Iterable[str]:
    seeds, chains = facts.distinct("seed"), facts.span("chains")
    named = _listed(seeds) if len(seeds) <= MOST_SEEDS else "as stored with each result"
    has_burn_in = len(facts.values["burn_in"]) == facts.count
    burn_in = f", the first {facts.span('burn_in')} discarded" if has_burn_in else ""
    run = (
        f"{chains} Markov chain{'s' * (chains != '1')} of {facts.span('sweeps')} sweeps{burn_in} "
        f"(seed{'s' * (len(seeds) > 1)} {named})"
    )
    if facts.total("joint") == facts.count:
        yield f"The joint posterior was sampled by {run}, with {facts.either('kernel')} for the reflectivity."
    else:
        apart = f" in {facts.count - facts.total('joint')} of {facts.count}" * bool(facts.total("joint"))
        yield f"The labels and the classes' parameters were sampled by {run}."
        yield f"Each chain then sampled the reflectivity given its own draw of the labels and the echo level{apart},"
        yield f"with {facts.either('kernel')}."
    verdict = f"were met{facts.where('converged')}" if facts.total("converged") else "were not met"
    yield (
        "The criteria of convergence (potential scale reduction factors under 1.2, 95% agreement between the "
        f"chains' labels, and a Monte Carlo error under 14% of the reflectivity's norm) {verdict}."
    )
    if facts.total("stopped"):
        yield f"The run was stopped before its end{facts.where('stopped')}."


def _marking(facts: _Facts, tracks: list[Track]) -> Iterable[str]:
    if facts.values["marked"]:
        yield f"Objects were {_listed(facts.distinct('marked'))}."
    if tracks:
        marked = len({frame for track in tracks for frame in track.marked})
        subject = "one object was" if len(tracks) == 1 else f"{len(tracks)} objects were"
        yield f"From the user's marks in {marked} of the frames, {subject} followed through the others."
    if _is_learned(facts, tracks):
        yield (
            "Closed borders came from a network that was trained on simulated RF: of synthetic lesions and vessels, "
            "and of breast lesions, fetal heads, vessels and nerves that were outlined in public B-mode images [2]."
        )


def _is_learned(facts: _Facts, tracks: list[Track]) -> bool:
    followed = (track.objects[frame] for track in tracks for frame in track.marked)
    return bool(facts.total("learned") or any(map(_has_learned_border, followed)))


def _has_learned_border(found: Marked) -> bool:
    return isinstance(found, Outline) and bool(found.inside or found.box) and not found.along


def _how_marked(found: Marked) -> str:
    if isinstance(found, Caliper):
        return (
            "measured with calipers that snapped to borders" if found.snap else "measured with free calipers"
        )
    if not (found.inside or found.box or found.along):
        return "drawn by hand"
    return "outlined from the user's marks" + " and corrected by hand" * (found.painted is not None)


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
