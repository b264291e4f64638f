"""Tables as LaTeX that needs no package and fits the page, however long its names and many its rows."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

_ESCAPES = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
}
# Widths are in ems of the table's font. The page is that of the standard article, which is a narrow one.
_PAGE_WIDTH = 40.5
_NARROWEST_NAME = 11
_LETTER_WIDTHS = {
    **dict.fromkeys(" .,:;()il", 0.33),
    **dict.fromkeys("frst/", 0.42),
    **dict.fromkeys("+-<%mwABCDEFGHKLNOPQRSTUVXYZ", 0.8),
    **dict.fromkeys("MW@", 1.05),
}
_USUAL_WIDTH = 0.53
_LONGEST_WORD = 14
_LINES_ON_A_PAGE = 31
_CONTINUED = r"\addtocounter{table}{-1}\caption[]{Continued.}"


def _width(text: str) -> float:
    return sum(_LETTER_WIDTHS.get(letter, _USUAL_WIDTH) for letter in text)


def _escaped(text: str) -> str:
    """Escape text, and let a line end within a long word such as a path."""
    words = []
    for word in text.split():
        pieces = ["".join(_ESCAPES.get(letter, letter) for letter in piece) for piece in _pieces(word)]
        words.append(r"\allowbreak{}".join(pieces))
    return re.sub(r"-(?=-)", "-{}", " ".join(words))


def _pieces(word: str) -> list[str]:
    """Cut what is too long after its slashes, else after its other marks, else anywhere."""
    pieces = [word]
    for pattern in (r"[^/]*/|[^/]+", r"[^-_.:+]*[-_.:+]|[^-_.:+]+", r".{1,4}"):
        cut = [re.findall(pattern, piece) if len(piece) > _LONGEST_WORD else [piece] for piece in pieces]
        pieces = [part for parts in cut for part in parts]
    return pieces


def _lines_of(cell: str, is_narrow: bool) -> list[str]:
    """In a narrow table, part a heading before its last word, and an interval before its upper end."""
    first, _, last = cell.rpartition(" ")
    return [first, last] if first and is_narrow else [cell]


@dataclass(frozen=True)
class _Layout:
    """How a table's columns share the page. The first holds names, and takes what the numbers leave."""

    columns: Sequence[Sequence[str]]
    is_narrow: bool
    padding: float

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]]) -> "_Layout":
        """Choose the roomiest layout that leaves the names enough."""
        columns = list(zip(*rows, strict=True))
        layouts = [cls(columns, is_narrow, padding) for is_narrow in (False, True) for padding in (0.6, 0.3)]
        fitting = (one for one in layouts if one.room >= min(one.names_width, _NARROWEST_NAME))
        return next(fitting, layouts[-1])

    @property
    def names_width(self) -> float:
        return max(map(_width, self.columns[0]))

    @cached_property
    def room(self) -> float:
        """The width that is left for the names."""
        numbers = sum(map(self._column_width, self.columns[1:]))
        return _PAGE_WIDTH - numbers - 2 * self.padding * len(self.columns)

    @cached_property
    def wraps_names(self) -> bool:
        return self.names_width > self.room

    def _column_width(self, cells: Sequence[str]) -> float:
        return max(_width(line) for cell in cells for line in _lines_of(cell, self.is_narrow))

    def formats(self) -> str:
        taken = _PAGE_WIDTH - self.room + 0.5
        formats = [rf"p{{\dimexpr\linewidth-{taken:.1f}em\relax}}" if self.wraps_names else "l"]
        for cells in self.columns[1:]:
            wraps = self.is_narrow and any(" " in cell for cell in cells)
            formats.append(f"p{{{self._column_width(cells):.1f}em}}" if wraps else "l")
        return "".join(formats)

    def line(self, row: Sequence[str]) -> str:
        name, *numbers = row
        cells = [rf"\raggedright {_escaped(name)}" if self.wraps_names else _escaped(name)]
        for cell in numbers:
            text = r"\newline ".join(map(_escaped, _lines_of(cell, self.is_narrow)))
            cells.append(re.sub(r"-(?=\d)", "$-$", text))
        return " & ".join(cells) + r" \\"


def latex_comments(remarks: Sequence[str]) -> str:
    lines = [line for remark in remarks for line in textwrap.wrap(" ".join(remark.split()), 100)]
    return "".join(f"% {line}\n" for line in lines)


def latex_table(caption: str, rows: Sequence[Sequence[str]], name_column: int) -> str:
    """Set a table, whose first row holds the headings.

    What stands before the `name_column` becomes a line across the table. A table that is too long for a
    page goes on in another.
    """
    layout = _Layout.of([row[name_column:] for row in rows])
    floats: list[str] = []
    for page in _pages(rows[1:], name_column, layout):
        lines = [
            r"\begin{table*}",
            r"\centering\footnotesize",
            rf"\setlength{{\tabcolsep}}{{{layout.padding}em}}",
            _CONTINUED if floats else rf"\caption{{{_escaped(caption)}}}",
            r"\medskip",
            rf"\begin{{tabular}}{{{layout.formats()}}}",
            r"\hline",
            layout.line(rows[0][name_column:]),
        ]
        section = None
        for row in page:
            if row[:name_column] != section:
                section = row[:name_column]
                lines += [r"\hline", *_section_lines(section, rows[0], len(layout.columns))]
            lines.append(layout.line(row[name_column:]))
        floats.append("\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table*}", ""]))
    return "\n".join(floats)


def _section_lines(section: Sequence[str], headings: Sequence[str], column_count: int) -> list[str]:
    if not section:
        return []
    details = [f"({heading}: {cell})" for heading, cell in zip(headings[1:], section[1:], strict=False)]
    title = " ".join([section[0], *details])
    column = "l" if _width(title) < _PAGE_WIDTH / 2 else r"p{0.6\linewidth}"
    return [rf"\multicolumn{{{column_count}}}{{{column}}}{{\itshape {_escaped(title)}}} \\"]


def _pages(rows: Sequence[Sequence[str]], name_column: int, layout: _Layout) -> Iterator[list[Sequence[str]]]:
    """Share the rows out among pages, since LaTeX cuts off a table that is longer than one."""
    page: list[Sequence[str]] = []
    line_count = 0
    for row in rows:
        height = max(_line_count(row[name_column], layout.room), 2 if layout.is_narrow else 1)
        if page and line_count + height > _LINES_ON_A_PAGE:
            yield page
            page = []
            line_count = 0
        if not page or page[-1][:name_column] != row[:name_column]:
            height += _line_count(" ".join(row[:name_column]), _PAGE_WIDTH / 2)
        page.append(row)
        line_count += height
    yield page


def _line_count(text: str, room: float) -> int:
    # Lines are seldom full.
    return math.ceil(_width(text) / (0.75 * room))
