"""The top of the window: the state in large letters, and the readouts."""

from PySide6.QtWidgets import QFrame

from rtripple.monitor import theme
from rtripple.monitor.summary import READOUTS, Look, Readout, State

# Background, text and border: no two differ by colour alone, even before the words are read.
_LOOKS: dict[Look, tuple[str, str, str]] = {
    "calibrating": ("#12304a", "#cfe8ff", "4px dotted #56b4e9"),
    "monitor": ("#123b2e", "#c8f5e2", "4px solid #123b2e"),
    "sham": ("#38265a", "#eadcff", "4px dashed #c9a0ff"),
    "armed": ("#b3261e", "#ffffff", "4px solid #ffffff"),
    "disarmed": ("#272d36", "#dfe4ea", "4px double #98a3b0"),
    "tripped": ("#4a2f08", "#ffd9a0", "4px double #ffa630"),
    "alarm": ("#f2c230", "#000000", "4px dashed #000000"),
}


class Banner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.words = theme.label(style="font-size: 34px; font-weight: bold;")
        self.meaning = theme.label(style="font-size: 16px;", elastic=True)
        self.meaning.setWordWrap(True)
        self.clock = theme.label(style="font-size: 26px;")
        layout = theme.row(self.words, (self.meaning, 1), self.clock)
        layout.setContentsMargins(14, 0, 14, 0)
        layout.setSpacing(24)
        self.setLayout(layout)
        self.setFixedHeight(66)

    def present(self, state: State, clock: str) -> None:
        background, text, border = _LOOKS[state.look]
        theme.restyle(
            self,
            f"Banner {{ background: {background}; border: {border}; }} QLabel {{ color: {text}; }}",
        )
        self.words.setText(state.words)
        self.meaning.setText(state.meaning)
        self.clock.setText(clock)


class Readouts(QFrame):
    def __init__(self) -> None:
        super().__init__()
        dim = f"color: {theme.DIM};"
        self.values = {name: theme.label(elastic=True) for name in READOUTS}
        self._details = {name: theme.label(style=dim, elastic=True) for name in READOUTS}
        layout = theme.row()
        for name in READOUTS:
            tile = theme.column(theme.label(name, dim), self.values[name], self._details[name])
            tile.setSpacing(0)
            layout.addLayout(tile, 1)
        layout.setContentsMargins(14, 4, 14, 4)
        self.setLayout(layout)
        self.setStyleSheet(f"Readouts {{ background: {theme.PANEL}; }}")

    def present(self, readouts: list[Readout] | None) -> None:
        """None says that they are unknown."""
        for name, readout in zip(READOUTS, readouts or [Readout("?")] * len(READOUTS), strict=True):
            colour, sign = (theme.WORRY, "! ") if readout.worrying else (theme.TEXT, "")
            theme.restyle(
                self.values[name], f"font-size: 21px; font-weight: bold; color: {colour};"
            )
            self.values[name].setText(sign + readout.value)
            self._details[name].setText(readout.detail)
