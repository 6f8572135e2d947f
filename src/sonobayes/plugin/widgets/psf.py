"""The "Estimate PSF" widget."""

from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Slider
from matplotlib.figure import Figure
from napari.layers import Layer, Points, Shapes
from napari.viewer import Viewer

from sonobayes import InputError, Psf, PsfMeasures, estimate_psf, measure_psf, plots, save_psf
from sonobayes.core.preparation.carrier import require_rf
from sonobayes.core.scan import Scan, pixel_proportions
from sonobayes.plugin.controls.chart import Chart
from sonobayes.plugin.controls.chooser import LayerChooser
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.files import FileWriter
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.text import Text, TextTable, number
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers import drawings, scans
from sonobayes.plugin.layers.content import KEY, Role, is_from
from sonobayes.plugin.layers.looks import contrast_for, layer_data, show_content
from sonobayes.plugin.layers.view import DocumentView

DELAY_MS = 50  # The slider's steps within this time are drawn as one.
MAX_BANDS = 16
HINTS = {
    "scan": "The PSF is how the scanner smears a single point. The speckle of any tissue tells it.",
    "region": "Draw a rectangle over even tissue, clear of fluid and of bright edges.",
    "wire": "Click on the echo of a thin wire that lies alone in water.",
}


class PsfWidget(Panel):
    """Estimates a scan's PSF in the background, and shows the scan's topmost PSF layer, or else its result's PSF."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self._shown: Psf | None = None
        self._job, self._writer, self._timer = self.job(), FileWriter(self), self.timer(self._present)
        self._build()
        self.listen(self.source.changed, self.refresh)
        self.listen(self.depth.changed, lambda: self._timer.start(DELAY_MS))

    def _build(self) -> None:
        self.source = ComboBox(
            label="From",
            choices=[("The whole scan", "scan"), ("A drawn rectangle", "region"), ("A wire's echo", "wire")],
            tooltip="Speckle tells the PSF of any scan. A wire, scanned with the same settings, measures it.",
        )
        self.region = self.layer_list(
            LayerChooser,
            "Rectangle",
            "The last shape in this layer is used.",
            "None drawn",
            accepts=lambda layer: isinstance(layer, Shapes),
        )
        self.wire = self.layer_list(
            LayerChooser,
            "Echo",
            "The last point in this layer is used.",
            "None clicked",
            accepts=lambda layer: isinstance(layer, Points),
        )
        draw = self.draw_button(self.region, "PSF region", "add_rectangle", "Drag a rectangle on the scan.")
        pick = self.draw_button(self.wire, "Wire", "add", "Click on the echo in the scan.")
        self._region_row = row(self.region, draw, label="Rectangle")
        self._wire_row = row(self.wire, pick, label="Echo")
        tip = "The blur changes with depth. This many kernels are estimated, each for a band of depths."
        self.bands = OptionalNumber("Depth bands", tip, lowest=1, highest=MAX_BANDS)
        self.estimate_button = self.button("Estimate", "Add the PSF as a layer.", self._estimate)
        self.save_button = self.button("Save PSF…", "Write the PSF to a file, for other scans.", self._save)
        self.depth = Slider(label="At row", tooltip="Step through depth to see the PSF change.")
        self.hint, self.title, self.table = Text(), Text(), TextTable()
        self.chart = Chart(self.viewer, 300, "A good PSF follows the scan's spectrum down to the noise.")
        form = column(self.scan, self.source, self._region_row, self._wire_row, self.bands, labels=True)
        buttons, depth = row(self.estimate_button, self.save_button), column(self.depth, labels=True)
        self.lay_out(self.hint, form, buttons, self.message, self.title, depth, self.table, self.chart)

    def refresh(self) -> None:
        """Show the fields that apply, and the PSF that the scan now has."""
        source, layer = self.source.value, self._psf_layer()
        self.hint.say(HINTS[source])
        self._region_row.visible, self._wire_row.visible = source == "region", source == "wire"
        self.bands.visible = source != "wire"
        self.estimate_button.enabled = not self._job.running
        self.estimate_button.text = "Estimating…" if self._job.running else "Estimate"
        psf, title = (scans.psf_of(layer), layer.name) if layer else self._psf_of_result()
        self.save_button.enabled = psf is not None
        self.title.say(title, "heading")
        self.depth.visible = psf is not None and len(psf.rows) > 1
        if psf is not self._shown:
            self._shown = psf
            self._set_row(None)

    def _psf_layer(self) -> Layer | None:
        document = self.workspace.document
        return next((x for x in reversed(self.viewer.layers) if is_from(x, document, Role.PSF)), None)

    def _psf_of_result(self) -> tuple[Psf | None, str]:
        view = self.workspace.view
        if view is None or (run := view.document.run) is None or run.is_running:
            return None, ""
        frame = view.frame if view.frame in run.results else max(run.results)
        return run.results[frame].psf, f"The PSF of the result “{view.document.name}”"

    def _set_row(self, at: int | None) -> None:
        if self._shown is not None and (document := self.workspace.document):
            rows = document.scan.data.shape[-2]
            self.depth.max = rows - 1
            self.depth.value = rows // 2 if at is None else at
        self._timer.start(0)

    def _options(self, layer: Layer) -> dict[str, Any]:
        if self.source.value == "wire":
            if self.wire.value is None:
                raise InputError("No echo is chosen yet. Press Pick, and click on the echo of a wire.")
            return {"method": "wire", "position": drawings.position_on(layer, self.wire.value)}
        options = {"depth_bands": self.bands.chosen("auto")}
        if self.source.value == "scan":
            return options
        if self.region.value is None:
            raise InputError("No rectangle is drawn yet. Press Draw, and drag over even tissue.")
        return options | {"region": drawings.window_on(layer, self.region.value)}

    def _estimate(self) -> None:
        view = self.workspace.require_view()
        scan, frame, options = view.document.scan, view.frame, self._options(view.scan_layer)
        arguments = "".join(f", {name}={value!r}" for name, value in options.items())
        source = view.document.code
        code = source and f"sonobayes.estimate_psf({source}.frame({frame}){arguments})"
        rows = options["region"][0] if "region" in options else slice(0, scan.data.shape[-2])
        at = options.get("position", [(rows.start + rows.stop) // 2])[0]

        def estimate(_: object) -> Psf:
            samples = scan.frame(frame)
            if "position" not in options:  # A scan of wires is mostly noise, which has no carrier.
                require_rf(samples.data)
            return estimate_psf(samples, **options)

        self._job.start(estimate, partial(self._add, view, view.document, at, code))
        self.refresh()

    def _add(
        self, view: DocumentView, document: Document, at: int, code: str | None, psf: Psf | None
    ) -> None:
        if psf is None or view.document is not document:  # A study has moved on.
            return
        content, name = scans.psf_content(psf, at, view.document, code), f"{view.document.name} {Role.PSF}"
        if earlier := next(
            (x for x in view.layers if x.name == name and is_from(x, view.document, Role.PSF)), None
        ):
            show_content(earlier, content)
        else:
            view.add(layer_data(content, name, {}))
        self.refresh()
        self._set_row(at)

    def _present(self) -> None:
        layer, psf, at = self._psf_layer(), self._shown, self.depth.value
        self.table.fill([], [])
        self.chart.draw(None)
        if psf is None or (view := self.workspace.view) is None:
            return
        if layer is not None:
            content = layer.metadata[KEY]
            kernel = scans.psf_content(psf, at, None, None).image
            show_content(layer, replace(content, image=kernel, contrast=contrast_for(Role.PSF, kernel)))
        scan = view.document.scan.frame(view.frame)
        if scan.sector:  # Its lines spread with depth.
            scan = scan.with_spacing(*pixel_proportions(scan, at))
        self.table.fill([""], _measure_rows(measure_psf(psf.at(at), scan)))
        self.chart.draw(lambda figure: _draw_spectra(figure, psf, scan, at))

    def _save(self) -> None:
        formats = "PSF (*.npz *.mat *.nc *.h5 *.npy *.tif *.csv)"
        if (psf := self._shown) and (path := self._writer.ask("Save the PSF", "psf.npz", formats)):
            self._writer.write(path, lambda: save_psf(psf, path, overwrite=True))


def _draw_spectra(figure: Figure, psf: Psf, scan: Scan, at: int) -> None:
    """The library's figure, with the kernel beside the narrow spectrum and the wide one below them."""
    picture, axial, lateral = plots.psf_spectrum(psf, scan, at, figure=figure).axes
    grid = figure.add_gridspec(2, 2)
    for axes, cell in ((picture, grid[0, 0]), (lateral, grid[0, 1]), (axial, grid[1, :])):
        axes.set_subplotspec(cell)
    picture.set_aspect("auto")
    lateral.set_xlabel(lateral.get_xlabel().removeprefix("Frequency (").removesuffix(")"))


def _measure_rows(measures: PsfMeasures) -> list[tuple[str, list[str]]]:
    def width(pixels: float, mm: float | None) -> list[str]:
        return [f"{number(pixels)} pixels" if mm is None else f"{number(mm)} mm"]

    def frequency(cycles: float, hz: float | None) -> list[str]:
        return [f"{number(cycles)} cycles a sample" if hz is None else f"{number(hz / 1e6)} MHz"]

    return [
        ("Axial width, −6 dB", width(measures.axial_pixels, measures.axial_mm)),
        ("Lateral width, −6 dB", width(measures.lateral_pixels, measures.lateral_mm)),
        ("Centre frequency", frequency(measures.center_cycles, measures.center_hz)),
        ("Bandwidth, −6 dB", frequency(measures.bandwidth_cycles, measures.bandwidth_hz)),
    ]
