"""The "Estimate PSF" widget."""

from functools import partial
from typing import Any

from magicgui.widgets import Slider
from matplotlib.figure import Figure
from napari.layers import Layer

from sonobayes import Psf, estimate_psf, measure_psf, plots, save_psf
from sonobayes.core.preparation.carrier import require_rf
from sonobayes.core.scan import Scan, pixel_proportions
from sonobayes.plugin.controls.chart import Chart
from sonobayes.plugin.controls.fields import Button, Choice, Column, OptionField, form, row
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.pointer import Drawing
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.geometry import call_code
from sonobayes.plugin.layers import inputs
from sonobayes.plugin.layers.content import Role, content_of
from sonobayes.plugin.layers.images import psf_content
from sonobayes.workflows.options import OPTIONS

SOURCES = {"The whole scan": "scan", "A drawn rectangle": "region", "A wire's echo": "wire"}
HINTS = {
    "scan": "The PSF is how the scanner smears a single point. The speckle of any tissue tells it.",
    "region": "Draw a rectangle over even tissue, clear of fluid and of bright edges.",
    "wire": "Click on the echo of a thin wire that lies alone in water.",
}
FORMATS = "PSF (*.npz *.mat *.nc *.h5 *.npy *.tif *.csv)"


class PsfWidget(Panel):
    """Estimates a scan's PSF in the background, and shows the scan's topmost PSF layer, or else its result's PSF."""

    def build(self) -> Column:
        self._job = BackgroundJob(self)
        self._shown: tuple[Psf | None, int] = None, 0  # The PSF that is shown, and at which row.
        tip = "Speckle tells the PSF of any scan. A wire, scanned with the same settings, measures it."
        self.source, self.bands = Choice("From", tip, SOURCES), OptionField(OPTIONS["depth_bands"])
        self.region = Drawing(self, "Rectangle", "The last shape in this layer is used.", "PSF region")
        self.wire = Drawing(self, "Echo", "The last point in this layer is used.", "Wire", "add")
        self.estimate_button = Button("Estimate", "Add the PSF as a layer.", self._estimate)
        self.save_button = Button("Save PSF…", "Write the PSF to a file, for other scans.", self._save)
        self.depth = Slider(label="At row", tooltip="Step through depth to see the PSF change.")
        self.hint, self.title, self.measures = Text(), Text(), Text()
        self.chart = Chart(self, 300, "A good PSF follows the scan's spectrum down to the noise.")
        fields = form(self.scan, self.source, self.region.row, self.wire.row, self.bands)
        buttons, depth = row(self.estimate_button, self.save_button), form(self.depth)
        return Column(self.hint, fields, buttons, self.message, self.title, depth, self.measures, self.chart)

    def refresh(self) -> None:
        """Show the fields that apply, and the PSF that the scan now has."""
        self.hint.say(HINTS[source := self.source.value])
        self.region.row.visible, self.wire.row.visible = source == "region", source == "wire"
        self.bands.visible = source != "wire"
        self.estimate_button.enabled = not self._job.running
        self.estimate_button.text = "Estimating…" if self._job.running else "Estimate"
        view, layers = self.workspace.view, reversed(self.viewer.layers)
        layer = next((layer for layer in layers if self.workspace.is_own(layer, Role.PSF)), None)
        psf, title = content_of(layer).psf, layer.name if layer else ""
        if view and not psf and (run := view.document.run) and not run.is_running:
            psf, title = run.results[run.frame_near(view.frame)].psf, f"The PSF of “{view.document.name}”"
        self.title.say(title, "heading")
        self.save_button.enabled, self.depth.visible = psf is not None, psf is not None and len(psf.rows) > 1
        if view and psf and psf is not self._shown[0]:
            self._turn_to(view.document.scan.data.shape[-2] // 2)
        if self._shown != (psf, self.depth.value):
            self._shown = psf, self.depth.value
            self._present(layer, *self._shown)

    def _turn_to(self, at: int) -> None:
        self.depth.max = self.workspace.require_view().document.scan.data.shape[-2] - 1
        self.depth.value = at

    def _options(self, layer: Layer) -> dict[str, Any]:
        if self.source.value == "wire":
            return {"method": "wire", "position": inputs.position_on(layer, self.wire.value)}
        region = (
            {"region": inputs.window_on(layer, self.region.value)} if self.source.value == "region" else {}
        )
        return {"depth_bands": self.bands.read("auto"), **region}

    def _estimate(self) -> None:
        view = self.workspace.require_view()
        document, options = view.document, self._options(view.scan_layer)
        scan = document.scan.frame(view.frame)
        code = document.code and call_code("estimate_psf", f"{document.code}.frame({view.frame})", options)
        rows = options["region"][0] if "region" in options else slice(0, len(scan.data))
        at = options.get("position", [(rows.start + rows.stop) // 2])[0]
        if "position" not in options:  # A scan of wires is mostly noise, which has no carrier.
            require_rf(scan.data)

        def add(psf: Psf) -> None:
            if view.document is not document:  # A study has moved on.
                return
            content = psf_content(psf, at, document, code)
            if earlier := next(
                (x for x in view.layers if x.name == content.name and content_of(x).psf), None
            ):
                content.show_in(earlier)
            else:
                view.add(content)
            if view is self.workspace.view:
                self._turn_to(at)
                self._shown = psf, -1

        self._job.start(lambda _: estimate_psf(scan, **options), add)

    def _present(self, layer: Layer | None, psf: Psf | None, at: int) -> None:
        self.measures.say("")
        self.chart.draw(None)
        if psf is None or (view := self.workspace.view) is None:
            return
        if layer is not None:
            psf_content(psf, at, view.document, content_of(layer).code).show_in(layer)
        scan = view.document.scan.frame(view.frame)
        if scan.sector:  # Its lines spread with depth.
            scan = scan.with_spacing(*pixel_proportions(scan, at))
        self.measures.say(str(measure_psf(psf.at(at), scan)), "reading")
        self.chart.draw(at, partial(_draw_spectra, psf, scan, at))

    def _save(self) -> None:
        if (psf := self._shown[0]) and (path := self.ask_for_file("Save the PSF", "psf.npz", FORMATS)):
            self.write(path, partial(save_psf, psf, path, overwrite=True))


def _draw_spectra(psf: Psf, scan: Scan, at: int, figure: Figure) -> None:
    """The library's figure, with the kernel beside the narrow spectrum and the wide one below them."""
    picture, axial, lateral = plots.psf_spectrum(psf, scan, at, figure=figure).axes
    grid = figure.add_gridspec(2, 2)
    for axes, cell in ((picture, grid[0, 0]), (lateral, grid[0, 1]), (axial, grid[1, :])):
        axes.set_subplotspec(cell)
    picture.set_aspect("auto")
    lateral.set_xlabel("cycles a mm" if scan.spacing_mm else "cycles a line")
