"""How long the viewer stops answering during a run, and how soon a click gives an outline.

python benchmarks/viewer.py [NAME ...]

It opens napari, presses Run, and clicks on the picture as soon as the run has one. It runs on the simulated anatomy,
and on those of the real scans that are there (see common.py). Run it with nothing else on the machine. Without a
display, put `xvfb-run -a -s "-screen 0 1500x1000x24"` before it.
"""

import sys
import time
from dataclasses import dataclass, field

import numpy as np
from common import SCANS, command_line, data_file, hardware, real_scan, require, require_known, table

import sonobayes
from sonobayes.cli.viewing import NODULE, PLUGIN, SAMPLE, WIDGET, open_viewer, require_viewer
from sonobayes.core import warm_up

REAL = ("bladder", "thyroid", "liver", "wire_phantom")
TICK_MS = 5
SETTLED_DB = (
    0.1  # An echogenicity that differs from the last by less than this, but for a constant, is final.
)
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
        sys.exit("The viewer never came to rest.")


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
        result = widget.run and widget.run.restorations.get(0)
        if result and result.echogenicity is not None:
            if not record.pictures or record.pictures[-1][1] is not result.echogenicity:
                record.pictures.append((now, result.echogenicity))
            if measurer is None:
                measurer = widget.open_measure()
                measurer.point_at(place)
                return False
        if measurer is not None and measurer.rows:
            record.outlined = np.fmin(record.outlined, now)
        if not widget.is_running:
            record.ended = np.fmin(record.ended, now)
        return not (widget.is_running or (measurer is not None and measurer.is_busy))

    turn_events_until(tick)
    if not record.pictures:
        sys.exit(f"The run gave no picture. {widget.message.value}")
    return record


def opened(viewer, widget, name: str) -> tuple[float, float]:
    """Show a scan in place of the last one, and return a place to click on."""
    viewer.layers.clear()
    if name == SAMPLE:
        widget.scan.value = viewer.open_sample(PLUGIN, SAMPLE)[0]
        return NODULE
    from napari.layers import Layer

    from sonobayes.plugin.layers import looks, scans

    scan = real_scan(name).frame(0)
    data = looks.layer_data(scans.scan_content(scan), name, scans.scan_placement(scan))
    widget.scan.value = viewer.add_layer(Layer.create(*data))
    return tuple(np.divide(scan.data.shape, 2))


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("names", nargs="*", default=[SAMPLE, *(x for x in REAL if data_file(SCANS[x][0]))])
    names = parser.parse_args().names
    require_known(names, [SAMPLE, *SCANS])
    require(files=[SCANS[name][0] for name in names if name != SAMPLE])
    try:
        require_viewer()
    except sonobayes.InputError as error:
        sys.exit(f"{error}\n\n{__doc__}")
    warm_up()  # The first run on a machine also compiles, which `speed.py start` times.
    viewer, rows = open_viewer(None, demo=False), []
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)
    for name in names:
        place, shown = opened(viewer, widget, name), time.monotonic()
        viewer.reset_view()
        turn_events_until(lambda shown=shown: time.monotonic() > shown + 1)  # The user reaches for Run.
        rows.append([name, *watched_run(widget, place).row()])
    viewer.close()
    freezing = "Longest freeze, s", "Over the run", "Most work in one, CPU s"
    moments = "Clicks are taken from", "The outline is measured at", "The echogenicity is final at"
    print(hardware(), table(["Scan", "Run, s", *freezing, *moments], rows), sep="\n\n")


if __name__ == "__main__":
    main()
