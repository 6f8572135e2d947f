"""A small Matplotlib figure in the colours of napari's theme."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import matplotlib
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget

from sonobayes.plugin.controls.fields import Column
from sonobayes.plugin.controls.panel import Panel

DOTS_PER_INCH = 96
WIDE_HEIGHT = 200  # Pixels.


class Chart(Column):
    """Hidden until something is drawn in it. It redraws itself when the theme changes."""

    font_points = 7.5

    def __init__(self, panel: Panel, height: int, tooltip: str) -> None:
        super().__init__(tooltip=tooltip, visible=False)
        self.figure = Figure(dpi=DOTS_PER_INCH, layout="constrained")
        self._panel = panel
        self._key: object = None
        self._canvas = _Canvas(self.figure)  # type: ignore[no-untyped-call]
        self._canvas.setFixedHeight(height)
        self.native.layout().addWidget(self._canvas)
        panel.listen(panel.viewer.events.theme, self._redraw)

    def draw(self, key: object, drawing: Callable[[Figure], object] = Figure.clear) -> None:
        """Have ``drawing`` fill the figure anew if the ``key`` has changed, since that is slow. ``None`` hides it."""
        if key != self._key:
            self._key, self._drawing = key, drawing
            self._redraw()
            self._show(key is not None)

    def _show(self, is_shown: bool) -> None:
        self.visible = is_shown

    def _redraw(self) -> None:
        self.figure.clear()
        if self._key is None:
            return
        theme = get_theme(self._panel.viewer.theme)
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
        super().__init__(panel, WIDE_HEIGHT, tooltip)
        self._title = title
        self.dock: QDockWidget | None = None

    def _show(self, is_shown: bool) -> None:
        """The dock comes and goes with the drawing, and the picture is fitted into what is left."""
        if (window := self._panel.window) is None or is_shown != self.native.isHidden():
            return
        if self.dock is None:
            self.dock = QDockWidget(self._title)
            self.dock.setObjectName(f"sonobayes {self._title}")
            self.dock.setFeatures(QDockWidget.DockWidgetFeature.DockWidgetFloatable)
            self.dock.setWidget(self.native)
            # Under the side docks too, it would make the window taller than a laptop's screen.
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.dock)
            self._panel.until_closed(self._close)
        self.visible = is_shown
        self.dock.setVisible(is_shown)
        window.layout().activate()  # type: ignore[union-attr]  # So the canvas has its new size before the fit.
        self._panel.refit_soon()

    def _close(self) -> None:
        with suppress(RuntimeError):  # It has gone with the window.
            self.dock.deleteLater()  # type: ignore[union-attr]


class _Canvas(FigureCanvasQTAgg):
    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # The wheel scrolls the dock.
