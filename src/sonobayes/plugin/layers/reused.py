"""One set of layers that shows one saved result after another."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Layer

from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.io.store.result import saved_view
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.content import KEY, Content, Role, content_of
from sonobayes.plugin.layers.looks import LayerData
from sonobayes.plugin.layers.placement import PLACING, fit_view, place
from sonobayes.plugin.layers.results import members_of, run_of, show_content, with_role
from sonobayes.plugin.layers.saved import run_layers
from sonobayes.plugin.runs.notebook import Notebook
from sonobayes.plugin.runs.run import Run

UNPLACED = {"rotate": 0, "shear": [0], "affine": None}


class ReusedLayers:
    """napari takes seconds to remove a result's layers and add the next one's, and no time to fill them anew."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._family: str | None = None
        self._scan: Content | None = None
        self._notebook = Notebook()
        self._hidden: list[Layer] = []

    @property
    def layer(self) -> Layer | None:
        """One that shows the present result, or a run that the user has made in its place."""
        layers = self._viewer.layers
        return next((x for x in layers if (run := run_of(x)) and run.notebook is self._notebook), None)

    @property
    def run(self) -> Run | None:
        """What that shows."""
        return run_of(self.layer)

    def clear(self) -> None:
        """Show nothing until the next result comes, so that no click falls on the last one."""
        self._scan, self._notebook = None, Notebook()
        waiting = Run(None, is_running=True, notebook=self._notebook)
        for layer in self._own():
            if run_of(layer):
                layer.metadata[KEY] = replace(layer.metadata[KEY], run=waiting)
            if layer.visible:
                self._hidden.append(layer)
            layer.visible = False
            layer.events.metadata()

    def give_up(self) -> None:
        """No further estimate is coming. The one that there is stays."""
        run = self.run
        ended = run.ended() if run and run.results else None
        for layer in (
            members_of(self._viewer.layers, run) if run and run.is_running and not run.request else ()
        ):
            layer.metadata[KEY] = replace(layer.metadata[KEY], run=ended)
            layer.events.metadata()

    @property
    def scan_layer(self) -> Layer | None:
        """The layer of the present scan."""
        return with_role(self._own(), Role.SCAN)

    def set_spacing(self, spacing_mm: tuple[float, float]) -> None:
        """Give the present scan a pixel size."""
        where = scans.scan_placement(scans.scan_of(self.scan_layer).with_spacing(*spacing_mm))
        for layer in self._own():
            place(layer, where)
        fit_view(self._viewer)

    def show(self, result: Restoration, file: Path) -> Iterator[None]:
        """Show a result, or a later estimate of the same one, with a pause after each layer that is added."""
        is_first, view = self._scan is None, {}
        if self._scan is None:
            scan = scans.scan_content(result.scan, f"sonobayes.load_result({str(file)!r}).scan")
            self._scan = replace(scan, family=self._family or scan.family)
            self._family = self._scan.family
        else:
            self._scan = content_of(self.scan_layer) or self._scan  # The user may have made it a fan.
        with suppress(InputError):  # It is not saved yet.
            view = {"selected": saved_view(file).get("selected")} if is_first else {}
        run = Run(
            None, {0: result}, is_running=result.status == "running", file=file, notebook=self._notebook
        )
        made = run_layers(run, self._scan, view | {"name": file.stem})
        layers, known = [], self._own()
        for data in made:
            layers.append(self._fill(data, is_first=is_first))
            if layers[-1] not in known:
                yield
        for stale in set(self._own()) - set(layers) if is_first else ():
            self._viewer.layers.remove(stale)
        for layer in layers:
            layer.visible |= layer in self._hidden
            layer.events.metadata()
        self._hidden = []
        if is_first:
            self._viewer.layers.selection.active = with_role(self._own(), Role.LEVEL, Role.BMODE)
            fit_view(self._viewer)

    def _own(self) -> list[Layer]:
        return [
            x for x in self._viewer.layers if (content := content_of(x)) and content.family == self._family
        ]

    def _fill(self, data: LayerData, *, is_first: bool) -> Layer:
        options, content = data[1], data[1]["metadata"][KEY]
        if (layer := with_role(self._own(), content.role)) is None:
            return self._viewer.add_layer(Layer.create(*data))
        if is_first or content.role is not Role.SCAN:
            show_content(layer, content)
        if is_first:
            layer.name, layer.metadata[KEY] = content.named, replace(layer.metadata[KEY], named=content.named)
            place(layer, UNPLACED | {key: options[key] for key in PLACING if key in options})
        if "features" in options:
            layer.features = options["features"]
        return layer
