"""The "Estimate PSF" widget."""

from dataclasses import replace
from typing import Any

from magicgui.widgets import ComboBox, Slider
from matplotlib.figure import Figure
from napari.layers import Layer, Points, Shapes
from napari.viewer import Viewer

from sonobayes import plots
from sonobayes.core.errors import InputError
from sonobayes.core.preparation.carrier import require_rf
from sonobayes.core.psf.estimate import estimate_psf
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.measures import PsfMeasures, measure_psf
from sonobayes.core.scan import Scan
from sonobayes.io.psf_file import save_psf
from sonobayes.plugin.controls.chart import Chart
from sonobayes.plugin.controls.chooser import LayerChooser, scan_chooser
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.files import ask_to_save
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, Watch, column, row
from sonobayes.plugin.controls.text import Text, TextTable, number
from sonobayes.plugin.layers import drawings, scans
from sonobayes.plugin.layers.content import KEY, Role, family_of, is_from, sector_of
from sonobayes.plugin.layers.looks import contrast_for, layer_data
from sonobayes.plugin.layers.placement import keep_over, placement, shown_frame
from sonobayes.plugin.layers.results import run_of, scan_name, show_content, shown_position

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
        self._used: tuple[Psf | None, Psf | None] = None, None
        self._job = Job(self.native, on_end=self._on_end, on_error=self.explain)
        self._asked: tuple[Layer, str | None, int] | None = None
        self._timer = self.timer(self._present)
        self._watch = Watch(self, self.on_layers_changed)
        self._build()
        self.listen(self.scan.changed, self.on_layers_changed)
        self.listen(self.source.changed, self.on_layers_changed)
        self.listen(self.depth.changed, lambda: self._timer.start(DELAY_MS))

    def _build(self) -> None:
        self.scan = scan_chooser(self.viewer)
        self.source = ComboBox(
            label="From",
            choices=[("The whole scan", "scan"), ("A drawn rectangle", "region"), ("A wire's echo", "wire")],
            tooltip="Speckle tells the PSF of any scan. A wire, scanned with the same settings, measures it.",
        )
        self.region = LayerChooser(
            self.viewer,
            label="Rectangle",
            tooltip="The last shape in this layer is used.",
            accepts=lambda layer: isinstance(layer, Shapes),
            nothing="None drawn",
        )
        self.wire = LayerChooser(
            self.viewer,
            label="Echo",
            tooltip="The last point in this layer is used.",
            accepts=lambda layer: isinstance(layer, Points),
            nothing="None clicked",
        )
        self.draw_button = self.button("Draw", "Drag a rectangle on the scan.", self._draw)
        self.pick_button = self.button("Pick", "Click on the echo in the scan.", self._pick)
        self._region_row = row(self.region, self.draw_button, label="Rectangle")
        self._wire_row = row(self.wire, self.pick_button, label="Echo")
        tip = "The blur changes with depth. This many kernels are estimated, each for a band of depths."
        self.bands = OptionalNumber("Depth bands", tip, lowest=1, highest=MAX_BANDS)
        self.estimate_button = self.button("Estimate", "Add the PSF as a layer.", self._estimate)
        self.save_button = self.button("Save…", "Write the PSF to a file, for other scans.", self._save)
        self.depth = Slider(label="At row", tooltip="Step through depth to see the PSF change.")
        self.hint, self.title, self.table = Text(), Text(), TextTable()
        self.chart = Chart(self.viewer, 300, "A good PSF follows the scan's spectrum down to the noise.")
        form = column(self.scan, self.source, self._region_row, self._wire_row, self.bands, labels=True)
        buttons, depth = row(self.estimate_button, self.save_button), column(self.depth, labels=True)
        self.lay_out(
            [self.hint, form, buttons, self.message, self.title, depth, self.table, self.chart],
            [self.scan, self.region, self.wire],
        )

    def on_layers_changed(self) -> None:
        """Show the fields that apply, and the PSF that the scan now has."""
        source, layer = self.source.value, self._psf_layer()
        self._watch.follow([each.events.metadata for each in self.viewer.layers if run_of(each)])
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

    def on_close(self) -> None:
        """Nothing is left to show the estimate."""
        self._job.abandon()

    def _psf_layer(self) -> Layer | None:
        return next((x for x in reversed(self.viewer.layers) if is_from(x, self.scan.value, Role.PSF)), None)

    def _psf_of_result(self) -> tuple[Psf | None, str]:
        """That of the scan's topmost result, with its rows counted from the top of the scan."""
        for layer in reversed(self.viewer.layers):
            run = run_of(layer)
            if run and run.restorations and is_from(layer, self.scan.value, layer.metadata[KEY].role):
                if run.is_running:
                    break
                used = run.restorations.get(shown_position(self.viewer, layer) or 0, run.result).psf  # type: ignore[union-attr]
                if self._used[0] is not used:
                    self._used = used, Psf(used.kernels, tuple(at + run.window[0].start for at in used.rows))
                return self._used[1], f"The PSF of the result “{scan_name(layer)}”"
        return None, ""

    def _set_row(self, at: int | None) -> None:
        if self._shown is not None:
            rows = scans.scan_of(self.scan.value).data.shape[-2]
            self.depth.max = rows - 1
            self.depth.value = rows // 2 if at is None else at
        self._timer.start(0)

    def _draw(self) -> None:
        self.region.value = drawings.start_drawing(
            self.viewer, self.scan.value, self.region.value, "PSF region", "add_rectangle"
        )

    def _pick(self) -> None:
        self.wire.value = drawings.start_drawing(self.viewer, self.scan.value, self.wire.value, "Wire", "add")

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
        layer = self.scan.value
        scan, frame, options = scans.scan_of(layer), shown_frame(self.viewer, layer), self._options(layer)
        source, code = scans.scan_code(layer), None
        if "viewer.layers" not in source and len(frame) < 2:
            arguments = "".join(f", {name}={value!r}" for name, value in options.items())
            code = f"sonobayes.estimate_psf({source}{f'.frame({frame[0]})' if frame else ''}{arguments})"
        rows = options["region"][0] if "region" in options else slice(0, scan.data.shape[-2])
        self._asked = (layer, code, options.get("position", [(rows.start + rows.stop) // 2])[0])

        def estimate(_: object) -> Psf:
            samples = scans.frame_of(scan, frame)
            if "position" not in options:  # A scan of wires is mostly noise, which has no carrier.
                require_rf(samples.data)
            return estimate_psf(samples, **options)

        self._job.start(estimate)
        self.on_layers_changed()

    def _on_end(self, psf: Psf | None) -> None:
        assert self._asked is not None
        scan_layer, code, at = self._asked
        if psf is not None and scan_layer in self.viewer.layers:
            content = scans.psf_content(psf, at, family_of(scan_layer), sector_of(scan_layer), code)
            name = f"{scan_layer.name} {Role.PSF}"
            if name in self.viewer.layers and is_from(self.viewer.layers[name], scan_layer, Role.PSF):
                show_content(self.viewer.layers[name], content)
            else:
                added = Layer.create(*layer_data(content, name, placement(scan_layer)))
                keep_over(self.viewer.add_layer(added), scan_layer)
        self.on_layers_changed()
        if psf is not None and scan_layer is self.scan.value:
            self._set_row(at)

    def _present(self) -> None:
        layer, psf, at = self._psf_layer(), self._shown, self.depth.value
        self.table.fill([], [])
        self.chart.draw(None)
        if psf is None:
            return
        if layer is not None:
            content = layer.metadata[KEY]
            kernel = scans.psf_content(psf, at, content.family, None, None).image
            show_content(layer, replace(content, image=kernel, contrast=contrast_for(Role.PSF, kernel)))
        scan_layer = self.scan.value
        scan = scans.frame_of(scans.scan_of(scan_layer), shown_frame(self.viewer, scan_layer))
        scan = scans.scan_at_row(scan, at)
        self.table.fill([""], _measure_rows(measure_psf(psf.at(at), scan)))
        self.chart.draw(lambda figure: _draw_spectra(figure, psf, scan, at))

    def _save(self) -> None:
        formats = "PSF (*.npz *.mat *.nc *.h5 *.npy *.tif *.csv)"
        if (path := ask_to_save(self, "Save the PSF", "psf.npz", formats)) and self._shown:
            save_psf(self._shown, path, overwrite=True)
            self.message.say(f"Saved {path.name}.")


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
