"""The options with which a command is told where an object is."""

from typing import Annotated, Any

from sonobayes.cli.options import in_panel, parse_numbers
from sonobayes.core.errors import InputError

PANEL = "Marks, in rows and lines from 0"
MOST_PLACES = 10_000
CLICKS = {"inside", "outside"}
NO_MARKS = "Point at the object with --inside, --box, --along or --caliper."

Inside = Annotated[
    list[str] | None, in_panel(PANEL, "ROW,LINE of a click in the object. It can be repeated.")
]
Outside = Annotated[list[str] | None, in_panel(PANEL, "ROW,LINE of a click outside it. It can be repeated.")]
Box = Annotated[str | None, in_panel(PANEL, "ROW,LINE,ROW,LINE: two opposite corners of a box around it.")]
Along = Annotated[
    list[str] | None, in_panel(PANEL, "ROW,LINE,ROW,LINE...: a stroke that runs within a layer.")
]
Ends = Annotated[str | None, in_panel(PANEL, "ROW,LINE,ROW,LINE: the ends of a caliper.", "--caliper")]
Snap = Annotated[bool, in_panel(PANEL, "Move a caliper's ends to the nearest borders.")]


def parse_marks(
    inside: list[str] | None,
    outside: list[str] | None,
    box: str | None,
    along: list[str] | None,
    ends: str | None = None,
    snap: bool = True,
) -> dict[str, Any]:
    """The keyword arguments of `outline`, or with ``ends`` those of `caliper`. `follow` takes both."""
    typed = {"inside": inside, "outside": outside, "box": box and [box], "along": along}
    marks = {
        name: _places(texts, name, 2 if name == "box" else None) for name, texts in typed.items() if texts
    }
    if ends is None:
        return marks
    if marks:
        raise InputError(f"--caliper marks a distance, and --{min(marks)} an outline. Give one at a time.")
    start, end = _places([ends], "caliper", 2)
    return {"start": start, "end": end, "snap": snap}


def mended(earlier: dict[str, Any], marks: dict[str, Any]) -> dict[str, Any]:
    """Clicks alone add to an outline's earlier marks. Anything else takes their place."""
    if not set(marks) <= CLICKS <= set(earlier):
        return marks
    return earlier | {side: [*earlier[side], *clicks] for side, clicks in marks.items()}


def _places(texts: list[str], name: str, count: int | None) -> list[tuple[float, ...]]:
    example = "410,80" if name in ("inside", "outside") else "380,60,450,100"
    counts = (2 * count,) if count else tuple(range(2, MOST_PLACES, 2))
    numbers = [
        n for text in texts for n in parse_numbers(text.replace(";", ","), f"--{name}", example, counts)
    ]
    return list(zip(numbers[::2], numbers[1::2], strict=True))
