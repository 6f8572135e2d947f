"""A spin box that can also say “choose for me”."""

from typing import Any

from magicgui.widgets import FloatSpinBox


class OptionalNumber(FloatSpinBox):
    """Rests one step under ``lowest``, where it reads ``text``. With a whole ``step`` it holds whole numbers."""

    def __init__(
        self, label: str, tooltip: str, *, lowest: float, highest: float, step: float = 1, text: str = "auto"
    ) -> None:
        # magicgui's spin box for whole numbers cannot show a text.
        rest = lowest - step
        super().__init__(label=label, tooltip=tooltip, value=rest, min=rest, max=highest, step=step)
        self._is_whole = step % 1 == 0
        self.native.setDecimals(0 if self._is_whole else 2)
        self.native.setSpecialValueText(text)

    def chosen(self, default: Any) -> Any:
        """The number, or ``default`` while the box rests."""
        if self.value == self.min:
            return default
        return int(self.value) if self._is_whole else self.value

    def show_number(self, number: float | None) -> None:
        """Show a number, or rest for one that is unknown or out of range."""
        self.value = number if number is not None and self.min < number <= self.max else self.min
