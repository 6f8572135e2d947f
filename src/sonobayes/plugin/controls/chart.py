"""A small Matplotlib figure in the colours of napari's theme."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import matplotlib
from magicgui.widgets import Container, Widget
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget

from sonobayes.plugin.controls.panel import Panel

DOTS_PER_INCH = 96
WIDE_HEIGHT = 200  # Pixels.


class Chart(Container[Widget]):
    """Hidden until something is drawn in it. It redraws itself when the theme changes."""

    font_points = 7.5

    def __init__(self, viewer: Any, height: int, tooltip: str) -> None:
        super().__init__(labels=False, tooltip=tooltip)
        self.margins = (0, 0, 0, 0)
        self.figure = Figure(dpi=DOTS_PER_INCH, layout="constrained")
        self._viewer = viewer
        self._drawing: Callable[[Figure], object] | None = None
        self._canvas = _Canvas(self.figure)  # type: ignore[no-untyped-call]
        self._canvas.setFixedHeight(height)
        self.native.layout().addWidget(self._canvas)
        self.visible = False
        viewer.events.theme.connect(self.redraw)
        self.native.destroyed.connect(lambda: viewer.events.theme.disconnect(self.redraw))

    def draw(self, drawing: Callable[[Figure], object] | None) -> None:
        """Replace the figure by what ``drawing`` puts into an empty one; ``None`` hides it."""
        self._drawing = drawing
        self.visible = drawing is not None
        self.redraw()

    def redraw(self, _: object = None) -> None:
        """Draw the same again."""
        self.figure.clear()
        if self._drawing is None:
            return
        theme = get_theme(self._viewer.theme)
        background, text, faint = (c.as_hex() for c in (theme.background, theme.text, theme.secondary))
        style: dict[Any, Any] = {
            **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], text),
            **dict.fromkeys(["axes.edgecolor", "xtick.color", "ytick.color"], faint),
            **dict.fromkeys(["font.size", "axes.titlesize"], self.font_points),
            **dict.fromkeys(["axes.spines.top", "axes.spines.right", "legend.frameon"], False),
            "axes.facecolor": background,
            "lines.linewidth": 1.0,
            "text.parse_math": False,  # Layer names appear in legends.
        }
        self.figure.set_facecolor(background)
        with matplotlib.rc_context(style):
            self._drawing(self.figure)
            for axes in self.figure.axes:  # Ticks are made later, when the style no longer holds.
                axes.tick_params(labelsize=self.font_points, labelcolor=text, color=faint, length=2, pad=2)
        self._canvas.draw_idle()  # type: ignore[no-untyped-call]


class WideChart(Chart):
    """A panel's chart that lies under the picture and is as wide, since a dock is too narrow to read a curve in."""

    font_points = 9.0

    def __init__(self, panel: Panel, title: str, tooltip: str) -> None:
        super().__init__(panel.viewer, WIDE_HEIGHT, tooltip)
        self._panel, self._title = panel, title
        self.dock: QDockWidget | None = None
        panel.until_closed(self._close)

    def draw(self, drawing: Callable[[Figure], object] | None) -> None:
        """The dock comes and goes with the drawing, and the picture is fitted into what is left."""
        was_shown = self._drawing is not None
        if self.dock is None and drawing and (window := self._panel.window):
            self.dock = QDockWidget(self._title)
            self.dock.setObjectName(f"sonobayes {self._title}")
            self.dock.setFeatures(QDockWidget.DockWidgetFeature.DockWidgetFloatable)
            self.dock.setWidget(self.native)
            # Under the side docks too, it would make the window taller than a laptop's screen.
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.dock)
        super().draw(drawing)
        if self.dock is not None and was_shown != (drawing is not None):
            self.dock.setVisible(drawing is not None)
            self._panel.refit_soon()

    def _close(self) -> None:
        with suppress(RuntimeError):  # It has gone with the window.
            if self.dock is not None:
                self.dock.deleteLater()


class _Canvas(FigureCanvasQTAgg):
    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # The wheel scrolls the dock.
