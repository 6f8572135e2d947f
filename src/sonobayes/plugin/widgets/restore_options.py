"""The folded-away settings of "Segment and deconvolve"."""

import secrets
from typing import Any

from napari.layers import Labels, Layer

from sonobayes import InputError, Settings
from sonobayes.plugin.controls.fields import Choice, Column, LayerChoice, OptionField, form
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.pointer import Drawing
from sonobayes.plugin.document.runs import Method, Request
from sonobayes.plugin.layers import inputs
from sonobayes.plugin.layers.content import content_of
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.workflows.options import OPTIONS, Option

METHODS = {
    "SonoBayes": Method.SONOBAYES,
    "The paper's HMC (slow)": Method.HMC,
    "ℓ2 (Wiener filter)": Method.L2,
    "ℓ1 (sparse)": Method.L1,
    "EM (needs labels)": Method.EM,
}
MODELS = {"Real scanner": "scanner", "The paper's": "paper"}
LABEL_USES = {"To start from": "initial_labels", "Held fixed": "labels"}
WEIGHT = Option("How strongly ℓ2 or ℓ1 holds noise down, at the cost of sharpness.", float, "Weight", "auto")
PAPER_SWEEPS, PAPER_BETA = 6000, 1.0  # The paper's own run, which discards the first third of its sweeps.
DEFAULT_SEED = 0  # It is fixed, so that pressing Run twice gives one answer.


class RestoreOptions(Column):
    """A form, and the request that it stands for."""

    def __init__(self, panel: Panel) -> None:
        tip = "Work only on the rectangle around the last shape in this layer. Smaller is faster."
        self.region = Drawing(panel, "Region", tip, "Region")
        tip = "Tissue that you have painted, a number for each class. Unpainted pixels stay free."
        self.label_layer = LayerChoice("Labels", tip, "None", lambda layer: isinstance(layer, Labels))
        self.label_use = Choice("Use them", "The run may correct labels that it starts from.", LABEL_USES)
        tip = "The others are there to compare SonoBayes with. Each gets layers of its own."
        self.method, self.weight = Choice("Method", tip, METHODS), OptionField(WEIGHT)
        self.model = Choice("Model", OPTIONS["model"].help, MODELS)
        self.chains, self.sweeps = OptionField(OPTIONS["chains"]), OptionField(OPTIONS["iterations"])
        self.beta, self.seed = OptionField(OPTIONS["beta"]), OptionField(OPTIONS["seed"], str(DEFAULT_SEED))
        self.draws, self.cluster = OptionField(OPTIONS["draws"]), OptionField(OPTIONS["scheduler"])
        self._of_chains = self.chains, self.sweeps, self.beta, self.seed, self.draws, self.cluster
        given = self.region.row, self.label_layer, self.label_use
        super().__init__(form(*given, self.method, self.model, self.weight, *self._of_chains))

    def show_what_applies(self) -> None:
        """Hide the fields that the method does not take."""
        method = self.method.value
        for field in self._of_chains:
            field.visible = method.has_chains
        self.weight.visible, self.model.visible = method in (Method.L2, Method.L1), method is Method.SONOBAYES
        self.label_use.visible = method.has_chains and self.label_layer.value is not None

    def request(self, view: DocumentView, psf: Layer | None, classes: int | str, all_frames: bool) -> Request:
        """What Run asks for with these settings."""
        document, shapes, method = view.document, self.region.value, self.method.value
        region = shapes and inputs.window_on(view.scan_layer, shapes)
        count = document.stack[-1] if document.stack and all_frames else 1
        options = self.settings(classes) if method.has_chains else {}
        if method in (Method.L2, Method.L1):
            options["weight"] = self.weight.read()
        elif layer := self.label_layer.value:
            if count > 1 and layer.ndim > 2:
                raise InputError("To hold for all frames, the labels must be one 2-D layer.")
            if not (labels := inputs.labels_on(view.viewer, view.scan_layer, layer))[region or ...].any():
                raise InputError(f"“{layer.name}” has no paint on the scan. Paint it, or choose None.")
            options[self.label_use.value if method.has_chains else "labels"] = labels
        elif method is Method.EM:
            raise InputError("EM needs to be told the classes. Choose a Labels layer under More options.")
        frames = tuple(range(first := view.frame - view.frame % count, first + count))
        kernels, codes = psf and inputs.psf_of(psf), (view.code, content_of(psf).code)
        return Request(method, document.scan, frames, count > 1, region, kernels, options, *codes)

    def settings(self, classes: int | str) -> dict[str, Any]:
        """The arguments of `restore`, without the labels. A seed is drawn here, so that the script has it."""
        sweeps, seed = self.sweeps.read(), self.seed.read(secrets.randbits(31))
        arguments = {"classes": classes, "beta": self.beta.read("auto"), "model": self.model.value}
        arguments |= {"iterations": sweeps, "chains": self.chains.read(Settings.chains), "seed": seed}
        arguments["draws"] = self.draws.read(Settings.draws)
        if self.method.value is Method.HMC:
            sweeps = sweeps or PAPER_SWEEPS
            arguments |= {"model": "paper", "kernel": "hmc", "iterations": sweeps, "burn_in": sweeps // 3}
            arguments["beta"] = self.beta.read(PAPER_BETA)
        Settings(**arguments)  # It refuses what is out of range, before any layer is added.
        return arguments
