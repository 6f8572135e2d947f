"""How long the viewer stops answering during a run, and how soon a click gives an outline.

Without a display, put `xvfb-run -a -s "-screen 0 1500x1000x24"` before the command.
"""

import time
from dataclasses import dataclass, field

import numpy as np
from common import Bench, alone, table
from tools import data

import sonobayes
from sonobayes.cli.viewing import NODULE, PLUGIN, SAMPLE, WIDGET, open_viewer, require_viewer
from sonobayes.core.running.compilation import warm_up

REAL = ("bladder", "thyroid", "liver", "wire_phantom")
TICK_MS = 5
SETTLED_DB = 0.1  # An echogenicity this near to the last, but for a constant, is final.
PATIENCE_S = 600


@dataclass
class Record:
    """What happened when, in seconds since Run was pressed."""

    ticks: list[tuple[float, float]] = field(default_factory=list)  # And the CPU time of the viewer's thread.
    pictures: list[tuple[float, np.ndarray]] = field(default_factory=list)
    outlined: float = np.nan
    ended: float = np.nan

    def row(self) -> list:
        gaps, work = np.diff(self.ticks, axis=0).T
        final = next(at for at, level in self.pictures if np.std(level - self.pictures[-1][1]) < SETTLED_DB)
        moments = (f"{at / self.ended:.0%}" for at in (self.pictures[0][0], self.outlined, final))
        return [self.ended, gaps.max(), f"{gaps.max() / self.ended:.0%}", work.max(), *moments]


def turn_events_until(is_done) -> None:
    """Run Qt's event loop, and ask ``is_done`` whenever that has time."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer, deadline = QEventLoop(), QTimer(), time.monotonic() + PATIENCE_S
    timer.timeout.connect(lambda: (time.monotonic() > deadline or is_done()) and loop.quit())
    timer.start(TICK_MS)
    loop.exec()
    timer.stop()
    if time.monotonic() > deadline:
        raise TimeoutError("The viewer never came to rest.")


def watched_run(widget, place) -> Record:
    """Press Run, click at ``place`` as soon as there is a picture, and wait until all is done."""
    record, start, measurer = Record(), None, None

    def tick() -> bool:
        nonlocal start, measurer
        if start is None:
            start = time.perf_counter()
            record.ticks.append((0, time.thread_time()))
            widget.start()
            return False
        record.ticks.append((now := time.perf_counter() - start, time.thread_time()))
        result = widget.run and widget.run.results.get(0)
        if result and result.echogenicity is not None:
            if not record.pictures or record.pictures[-1][1] is not result.echogenicity:
                record.pictures.append((now, result.echogenicity))
            if measurer is None:
                measurer = widget.open_measure()
                measurer.point_at(place)
                return False
        if measurer is not None and measurer.rows:
            record.outlined = np.fmin(record.outlined, now)
        if not (is_running := bool(widget.run and widget.run.is_running)):
            record.ended = np.fmin(record.ended, now)
        return not (is_running or (measurer is not None and measurer.is_busy))

    turn_events_until(tick)
    if not record.pictures:
        raise RuntimeError(f"The run gave no picture. {widget.message.value}")
    return record


@alone
def freezes(bench: Bench) -> str:
    try:
        require_viewer()
    except sonobayes.InputError as error:
        raise data.MissingError(str(error)) from error
    from sonobayes.plugin.document.document import Document

    scans = {SAMPLE: sonobayes.simulate(SAMPLE).scan}
    scans |= {name: data.real_scan(name).frame(0) for name in (() if bench.quick else REAL)}
    warm_up()  # The first run on a machine also compiles.
    viewer, rows = open_viewer(None, demo=False), []
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)
    for name, scan in scans.items():
        widget.workspace.open(Document(name, scan))
        place, shown = NODULE if name == SAMPLE else tuple(np.divide(scan.data.shape, 2)), time.monotonic()
        turn_events_until(lambda shown=shown: time.monotonic() > shown + 1)  # The user reaches for Run.
        rows.append([name, *watched_run(widget, place).row()])
    viewer.close()
    freezing = "Longest freeze, s", "Over the run", "Most work in one, CPU s"
    moments = "Clicks are taken from", "The outline is measured at", "The echogenicity is final at"
    return table(["Scan", "Run, s", *freezing, *moments], rows)
