"""Whether a run must first compile its loops."""

from typing import Any

from sonobayes.core.loops import cells, field, filtering, law_moves, potts, reflecting, tally, windows
from sonobayes.core.loops.compiler import is_ready
from sonobayes.core.running.restore import restore
from sonobayes.core.simulation import simulate


def is_compiled() -> bool:
    """Whether an earlier run left the loops of a default run in memory or on disk."""
    return all(map(is_ready, default_loops()))


def warm_up() -> None:
    """Compile the loops of a default run, or load them from disk, so that the first run need not wait.

    They take flat arrays of single precision, so one scan, RF or IQ, compiles them for all. One class would
    leave out the labels' loops.
    """
    restore(
        simulate("group2", seed=0).scan, classes=2, chains=1, iterations=3, seed=0, scheduler="synchronous"
    )


def default_loops() -> list[Any]:
    """The compiled loops that a default run calls."""
    return [
        *(windows.window_misfit, windows.add_window, field.add_tension, field.solve_field),
        field.blur_separably,
        *(cells.class_misfits, cells.count_excess, cells.relax_labels, potts.potts_passes),
        *(law_moves.walk_laws, tally.add_visits),
        *(reflecting.fill_normal, filtering.filter_once, filtering.take_steps),
    ]
