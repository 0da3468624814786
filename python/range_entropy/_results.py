"""What comes back from an index or a session: tables and pictures."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from . import _arguments

if TYPE_CHECKING:
    import pandas
    import polars

# A table shows this many of its rows.
SHOWN_ROWS = 20


class Table:
    """Rows in Arrow's memory. Any library that reads `__arrow_c_stream__` takes one as it is.

    >>> table = range_entropy.connect().sql("SELECT 1 AS one, 'a' AS letter")
    >>> table
    one  letter
    1    a
    (1 row)
    >>> table.to_arrow().to_pylist()
    [{'one': 1, 'letter': 'a'}]
    """

    def __init__(self, rows: pa.Table) -> None:
        self._rows = rows

    @property
    def column_names(self) -> list[str]:
        """The names of the columns."""
        return list(self._rows.column_names)

    def to_arrow(self) -> pa.Table:
        """Return the rows as a pyarrow table, with no copy."""
        return self._rows

    def to_pandas(self) -> pandas.DataFrame:
        """Return the rows as a pandas frame. It needs pandas."""
        return self._rows.to_pandas()

    def to_polars(self) -> polars.DataFrame:
        """Return the rows as a Polars frame. It needs Polars."""
        import polars

        return polars.DataFrame(self._rows)

    def __arrow_c_stream__(self, requested_schema: object = None) -> Any:
        return self._rows.__arrow_c_stream__(requested_schema)

    # Without this, Python would try to loop over it by column number.
    __iter__ = None

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, name: str) -> pa.ChunkedArray:
        """Return one column, by its name."""
        if name not in self.column_names:
            raise KeyError(f"the table has no column {name!r}: use one of {self.column_names}")
        return self._rows.column(name)

    def __repr__(self) -> str:
        # A cell of several lines, as a plan is, goes on below its first.
        lines = []
        for row in self._shown():
            cells = [cell.splitlines() for cell in row]
            for at in range(max(map(len, cells), default=0)):
                lines.append([cell[at] if at < len(cell) else "" for cell in cells])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([*padded, self._size()])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            start = f'<{tag} style="white-space: pre-wrap">'
            return f"<tr>{''.join(f'{start}{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        names, *rows = self._shown()
        body = "".join(line("td", row) for row in rows)
        return (
            f"<table><thead>{line('th', names)}</thead><tbody>{body}</tbody></table>{self._size()}"
        )

    def _shown(self) -> list[list[str]]:
        """The names of the columns and then the first rows, as text."""
        first = self._rows.slice(0, SHOWN_ROWS)
        rows = [[_as_text(column[row]) for column in first.columns] for row in range(len(first))]
        return [self.column_names, *rows]

    def _size(self) -> str:
        shown = f", of which {SHOWN_ROWS} are shown" if len(self) > SHOWN_ROWS else ""
        return f"({len(self):,} row{'' if len(self) == 1 else 's'}{shown})"


def _as_text(cell: pa.Scalar) -> str:
    try:
        value = cell.as_py()
    except (ValueError, OverflowError):
        # Python's own times have neither nanoseconds nor years beyond 9999.
        return str(cell.cast(pa.string()))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


class Map:
    """A picture of an index, which shows in a notebook.

    >>> picture = range_entropy.Index({"x": [1, 2], "c": ["a", "b"]}, "x", "c").map()
    >>> picture.svg.startswith("<svg")
    True
    """

    def __init__(self, svg: str) -> None:
        self.svg = svg
        """The picture, as the text of an SVG file."""

    def save(self, path: _arguments.Path) -> None:
        """Write the picture to an SVG file."""
        name = _arguments.path("path", path)
        if name.lower().endswith((".png", ".jpg", ".jpeg", ".pdf")):
            raise ValueError(f"path is {name}, but a map is SVG: end it in .svg")
        with open(name, "w", encoding="utf-8") as file:
            file.write(self.svg)

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return f"<range_entropy.Map of {len(self.svg):,} characters of SVG: save it, or show it in a notebook>"
