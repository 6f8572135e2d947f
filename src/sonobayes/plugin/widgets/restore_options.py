"""The folded-away settings of "Segment and deconvolve"."""

import secrets
from typing import Any

from magicgui.widgets import ComboBox, Container, LineEdit, SpinBox, Widget
from napari.layers import Labels, Layer, Shapes

from sonobayes import InputError
from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import Window
from sonobayes.core.settings import MAX_BETA, MAX_CHAINS, Settings
from sonobayes.plugin.controls.chooser import LayerChooser
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.panel import Panel, row
from sonobayes.plugin.document.request import Method, Request
from sonobayes.plugin.layers import drawings, scans
from sonobayes.plugin.layers.content import content_of
from sonobayes.plugin.layers.view import DocumentView

METHODS = {
    "SonoBayes": Method.SONOBAYES,
    "The paper's HMC (slow)": Method.HMC,
    "ℓ2 (Wiener filter)": Method.L2,
    "ℓ1 (sparse)": Method.L1,
    "EM (needs labels)": Method.EM,
}
PAPER_SWEEPS, PAPER_BETA = 6000, 1.0  # The paper's own run, which discards the first third of its sweeps.
MAX_SWEEPS = 1_000_000
DEFAULT_SEED, MAX_SEED = 0, 2**31 - 1  # It is fixed, so that pressing Run twice gives one answer.
BETA_STEP, SWEEP_STEP = 0.1, 50


class RestoreOptions(Container[Widget]):
    """A form, and the request that it stands for."""

    def __init__(self, panel: Panel) -> None:
        self.region = panel.layer_list(
            LayerChooser,
            "Region",
            "Work only on the rectangle around the last shape in this layer. Smaller is faster.",
            "Whole scan",
            accepts=lambda layer: isinstance(layer, Shapes),
        )
        self.label_layer = panel.layer_list(
            LayerChooser,
            "Labels",
            "Tissue that you have painted, a number for each class. Unpainted pixels stay free.",
            "None painted",
            accepts=lambda layer: isinstance(layer, Labels),
        )
        self.label_use = ComboBox(
            label="Use them",
            choices=[("To start from", "initial_labels"), ("Held fixed", "labels")],
            tooltip="The run may correct labels that it starts from. It never changes those that are held.",
        )
        self.method = ComboBox(
            label="Method",
            choices=list(METHODS.items()),
            tooltip="SonoBayes sharpens and segments. The others are there to compare it with; each gets "
            "layers of its own. ℓ2, ℓ1 and EM only sharpen.",
        )
        self.model = ComboBox(
            label="Model",
            choices=[("Real scanner", "scanner"), ("The paper's", "paper")],
            tooltip="“Real scanner” allows for offsets, clipping and fading with depth. “The paper's” takes "
            "the samples as they are, which suits simulations.",
        )
        self.weight = LineEdit(
            label="Weight", tooltip="How strongly ℓ2 or ℓ1 holds noise down, at the cost of sharpness."
        )
        self.weight.native.setPlaceholderText("auto")
        self.chains = SpinBox(
            label="Chains",
            value=Settings().chains,
            min=1,
            max=MAX_CHAINS,
            tooltip="Independent runs from different starts. Their agreement shows that a result is sound.",
        )
        tip = "Passes over the image in each chain. On “auto” the run ends once the chains agree."
        self.sweeps = OptionalNumber("Sweeps", tip, lowest=SWEEP_STEP, highest=MAX_SWEEPS, step=SWEEP_STEP)
        tip = (
            "How strongly neighbouring pixels share a class. Higher gives smoother regions; 1 to 2 is usual."
        )
        self.beta = OptionalNumber("Smoothing β", tip, lowest=0, highest=MAX_BETA, step=BETA_STEP)
        tip = "The same seed gives the same result. One step under 0, each run draws its own."
        self.seed = OptionalNumber("Seed", tip, lowest=0, highest=MAX_SEED, text="random")
        self.seed.value = DEFAULT_SEED
        self.cluster = LineEdit(
            label="Cluster",
            tooltip="The address of a Dask scheduler to run the chains on, as tcp://host:port. The scan is "
            "sent there.",
        )
        self.cluster.native.setPlaceholderText("this computer")
        fields = [self.label_layer, self.label_use, self.method, self.model, self.weight, self.chains]
        fields += [self.sweeps, self.beta, self.seed, self.cluster]
        draw_region = panel.draw_button(
            self.region, "Region", "add_rectangle", "Drag a rectangle on the scan."
        )
        super().__init__()
        self.extend([row(self.region, draw_region, label="Region"), *fields])
        self.margins = (0, 0, 0, 0)
        self.method.changed.connect(self._show_what_applies)
        self.label_layer.changed.connect(self._show_what_applies)
        self._show_what_applies()

    @property
    def scheduler(self) -> str | None:
        """The cluster's address, if any."""
        return str(self.cluster.value).strip() or None

    def request(
        self, view: DocumentView, psf_layer: Layer | None, classes: int | str, *, all_frames: bool
    ) -> Request:
        """What Run asks for with these settings."""
        document, shapes, method = view.document, self.region.value, self.method.value
        region = None if shapes is None else drawings.window_on(view.scan_layer, shapes)
        count = document.leading[-1] if document.leading and all_frames else 1
        first = view.frame - view.frame % count
        has_labels = self.label_layer.value is not None and method not in (Method.L2, Method.L1)
        labels = self._painted(view, region, is_loop=count > 1) if has_labels else None
        if method.samples:
            options = self.settings(classes) | ({} if labels is None else {self.label_use.value: labels})
        elif method is not Method.EM:
            options = {"weight": self._weight()}
        elif labels is None:
            raise InputError("EM needs to be told the classes. Choose a Labels layer under More options.")
        else:
            options = {"labels": labels}
        return Request(
            method,
            document.scan,
            tuple(range(first, first + count)),
            is_loop=count > 1,
            region=region,
            psf=None if psf_layer is None else scans.psf_of(psf_layer),
            options=options,
            scan_code=scans.scan_code(document, view.scan_layer),
            psf_code=content.code if (content := content_of(psf_layer)) else None,
        )

    def settings(self, classes: int | str) -> dict[str, Any]:
        """Those of a method with chains, without the labels."""
        sweeps, beta = self.sweeps.chosen(None), self.beta.chosen("auto")
        arguments = {"classes": classes, "beta": beta, "model": self.model.value, "iterations": sweeps}
        if self.method.value is Method.HMC:
            sweeps = sweeps or PAPER_SWEEPS
            arguments |= {"model": "paper", "kernel": "hmc", "iterations": sweeps, "burn_in": sweeps // 3}
            arguments["beta"] = self.beta.chosen(PAPER_BETA)
        return arguments | {
            "chains": self.chains.value,
            "seed": self.seed.chosen(secrets.randbelow(MAX_SEED)),
        }

    def _painted(self, view: DocumentView, region: Window | None, *, is_loop: bool) -> Array:
        layer = self.label_layer.value
        if is_loop and layer.ndim > 2:
            raise InputError("For all frames at once, the labels must be one 2-D layer that holds for each.")
        labels = drawings.labels_on(view.viewer, view.scan_layer, layer)
        if not labels[region or ...].any():
            raise InputError(f"Nothing of “{layer.name}” is painted on the scan. Paint it, or choose none.")
        return labels

    def _weight(self) -> float | None:
        text = str(self.weight.value).strip()
        try:
            return None if text in ("", "auto") else float(text)
        except ValueError:
            raise InputError(f"The weight must be a number such as 0.01, or empty, not “{text}”.") from None

    def _show_what_applies(self) -> None:
        method = self.method.value
        for field in (self.chains, self.sweeps, self.beta, self.seed, self.cluster):
            field.visible = method.samples
        self.weight.visible = method in (Method.L2, Method.L1)
        self.model.visible = method is Method.SONOBAYES
        self.label_use.visible = method.samples and self.label_layer.value is not None
