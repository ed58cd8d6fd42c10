"""What the reader has learnt about a file so far. It outlasts a reading that fails."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from mixloo_core.io.types import Stated

FIRST_LINES, LAST_LINES, MOST_CELLS = 60, 20, 60
Row = list[str]
Line = tuple[int, Row]
"""A line's number, as an editor or a spreadsheet shows it, and its cells."""


@dataclass
class Found:
    """`Layout` describes the fields that it shares with this."""

    options: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    sheet: str | None = None
    lines: dict[int, Row] = field(default_factory=dict)
    length: int = 0
    header_line: int | None = None
    skipped: dict[int, str] = field(default_factory=dict)
    named: list[int] = field(default_factory=list)
    """Further lines that a note or an error points to."""
    words: Counter[str] = field(default_factory=Counter)
    """How often each of the usual words for a missing value occurs."""
    decimal: str = "point"
    stated: dict[str, Stated] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def show(self, rows: Sequence[Row], lines: Iterable[int], first: int = 1) -> None:
        """Keep these lines for display, if they are among the `rows` that begin at line `first`."""
        for line in lines:
            if 0 <= line - first < len(rows):
                self.lines[line] = rows[line - first][:MOST_CELLS]

    @property
    def ends(self) -> list[int]:
        """The numbers of the first and the last lines."""
        return [*range(1, FIRST_LINES + 1), *range(self.length, self.length - LAST_LINES, -1)]
