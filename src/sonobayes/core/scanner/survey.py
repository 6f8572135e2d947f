"""What a scan tells before any label is known: its echo, a first level, and its cells."""

from dataclasses import dataclass

from sonobayes.core.arrays import Array
from sonobayes.core.scanner import level
from sonobayes.core.scanner.cells import Cells, make_cells
from sonobayes.core.scanner.echo import Echo, measure_echo
from sonobayes.core.scanner.given_labels import combined
from sonobayes.core.scanner.scene import Scene
from sonobayes.core.scanner.windows import windowed_level


@dataclass(frozen=True, eq=False)
class Survey:
    """A measured scene.

    Attributes
    ----------
    guide, doubt
        The log level under the windows, and its variance among them.
    level
        The log level, freed of the speckle's blur and of noise.
    held, given
        On the scan's grid, the labels that are fixed and those that the search starts from. 0 is open.
    """

    scene: Scene
    echo: Echo
    guide: Array
    doubt: Array
    level: Array
    cells: Cells
    held: Array | None
    given: Array

    @property
    def noise_variance(self) -> float:
        """The noise of the scan's samples at the middle row."""
        return float(self.echo.noise.receiver[len(self.level) // 2, 0]) / self.scene.baseband.share


def survey(scene: Scene, held: Array | None, initial: Array | None, *, fits_gain: bool) -> Survey:
    """Measure a scene. ``held`` and ``initial`` are the user's labels."""
    echo, given = measure_echo(scene), combined(held, initial, scene.baseband.shape)
    guide, doubt = windowed_level(echo)
    first = level.fit_level(echo, guide, guide, level.bonds_along(guide, echo.speckle)).mean
    return Survey(
        scene,
        echo,
        guide,
        doubt,
        first,
        make_cells(echo, first, held, given, fits_gain=fits_gain),
        held,
        given,
    )
