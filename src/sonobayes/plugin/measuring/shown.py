"""The frame that the "Measure" widget works on."""

from dataclasses import dataclass, replace

from napari.layers import Layer

from sonobayes.core.marked import Marked
from sonobayes.core.restoration import Restoration
from sonobayes.plugin.runs.notebook import Frame, Notebook
from sonobayes.plugin.runs.run import Run


@dataclass(frozen=True, eq=False)
class Shown:
    """One frame of a run, and one of that run's layers. ``position`` is ``None`` where the run has no frame."""

    layer: Layer
    run: Run
    position: int | None

    @property
    def notebook(self) -> Notebook:
        """The objects of all frames."""
        return self.run.notebook

    @property
    def frame(self) -> Frame:
        """Its index in the scan."""
        return self.run.frames[self.position or 0]

    @property
    def has_picture(self) -> bool:
        """Whether there is enough of a result to outline on."""
        if self.position is None or self.position not in self.run.results:
            return False
        return not self.run.is_running or self.run.restorations[self.position].echogenicity is not None

    @property
    def result(self) -> Restoration:
        """With its objects."""
        return self.run.marked(self.position or 0)

    @property
    def identity(self) -> tuple[object, ...]:
        """It changes when the objects are to be measured again. The updates of a run that is going do not count."""
        return self.notebook, self.frame, self.notebook.state, self.run.is_running or self.run

    def at(self, position: int | None) -> "Shown":
        """Another frame of the run."""
        return replace(self, position=position)

    def take_provisional(self) -> dict[str, Marked]:
        """The objects that were marked while the run was going. They count as final from now on."""
        page, objects = self.notebook.page(self.frame), self.result.objects
        names = [name for name, entry in page.items() if entry.is_provisional and name in objects]
        if names:
            self.notebook.put(
                self.frame, [replace(page[x], is_provisional=False) for x in names], is_edit=False
            )
        return {name: objects[name] for name in names}
