"""Whether a run must first compile its loops."""

from pathlib import Path
from typing import Any

from sonobayes.core.loops.reflecting import take_steps
from sonobayes.core.running.restore import restore
from sonobayes.core.simulation import simulate


def is_compiled() -> bool:
    """Whether an earlier run left the compiled loops in memory or on disk."""
    loop: Any = take_steps
    if loop.signatures or not loop.stats.cache_path:
        return bool(loop.signatures)
    written = Path(loop.py_func.__code__.co_filename).stat().st_mtime
    return any(
        index.stat().st_mtime >= written
        for index in Path(loop.stats.cache_path).glob(f"*.{loop.__name__}-*.nbi")
    )


def warm_up() -> None:
    """Compile the loops of a default run, or load them from disk, so that the first run need not wait."""
    restore(simulate("group2", seed=0).scan, chains=1, iterations=3, seed=0, scheduler="synchronous")
