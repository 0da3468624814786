"""The Python package, beside what people do in a notebook today."""

from collections.abc import Callable, Sequence
from functools import partial

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import range_entropy
from scipy import stats

from .data import BOXES, Box, Boxes
from .ours import Run, Shell, seconds
from .peers import check, sql_ways
from .report import Row, table

# Prefix counts are kept at every so many rows.
BLOCK_ROWS = 1024

Way = Callable[[float, float], float | None]


class PrefixCounts:
    """Exact counts by color in a range, from counts at every block and the rows beyond those."""

    def __init__(self, x: np.ndarray, color: np.ndarray) -> None:
        """The rows must be sorted by `x`."""
        self.x = x
        self.color = color
        self.colors = int(color.max()) + 1
        block = np.arange(len(x)) // BLOCK_ROWS + 1
        cells = (len(x) // BLOCK_ROWS + 2) * self.colors
        counts = np.bincount(block * self.colors + self.color, minlength=cells)
        self.before = counts.reshape(-1, self.colors).cumsum(axis=0)

    def up_to(self, rank: int) -> np.ndarray:
        block = rank // BLOCK_ROWS
        rest = self.color[block * BLOCK_ROWS : rank]
        return self.before[block] + np.bincount(rest, minlength=self.colors)

    def entropy(self, lo: float, hi: float) -> float | None:
        start = int(self.x.searchsorted(lo, "left"))
        end = int(self.x.searchsorted(hi, "right"))
        if end <= start:
            return None
        counts = self.up_to(end) - self.up_to(start)
        shares = counts[counts > 0] / (end - start)
        return -float(shares @ np.log2(shares))


def per_box(way: Way, boxes: Sequence[Sequence[float]]) -> float:
    return seconds(lambda: [way(lo, hi) for lo, hi in boxes], 3) / len(boxes)


def duckdb_per_box(rows: pa.Table, boxes: Sequence[Sequence[float]], ours: Way) -> float:
    """Seconds per box of DuckDB's quicker way, with its table in memory and sorted."""

    def ask(way: Callable[[Box], float | None], lo: float, hi: float) -> float | None:
        return way([(lo, hi)])

    with duckdb.connect() as connection:
        connection.from_arrow(rows).order("x").create("t")
        ways = sql_ways(lambda sql: connection.execute(sql).fetchall()[0][0], "t", native=True)
        times = []
        for name, way in ways.items():
            for lo, hi in boxes:
                check(ours(lo, hi), way([(lo, hi)]), name)
            times.append(per_box(partial(ask, way), boxes))
        return min(times)


def python(run: Run) -> None:
    """The Python package, one box at a time and in arrays"""
    rows = pq.read_table(run.points("few"), columns=["x", "color"])
    x, color = (column.to_numpy() for column in rows.columns)
    boxes = Boxes(1)
    sides = boxes.sides()[:, 0]
    lo, hi = np.ascontiguousarray(sides.T)
    typical = [box[0] for box in boxes.typical(25)]

    build = seconds(lambda: range_entropy.Index(rows, "x", "color"), 3)
    index = range_entropy.Index(rows, "x", "color")
    sort = seconds(lambda: color[np.argsort(x)])
    by_x = rows.sort_by("x")
    in_order = [by_x[name].to_numpy() for name in ("x", "color")]
    prefix_build = seconds(lambda: PrefixCounts(*in_order), 3)
    prefixes = PrefixCounts(*in_order)
    print(f"\nSorting the rows for the prefix counts takes {sort:.2f} s more.")

    def ours(lo: float, hi: float) -> float:
        return index.entropy({"x": (lo, hi)})

    def masked(lo: float, hi: float) -> float:
        return stats.entropy(np.bincount(color[(x >= lo) & (x <= hi)]), base=2)

    for box in typical:
        check(ours(*box), masked(*box), "mask")
        check(ours(*box), prefixes.entropy(*box), "prefix counts")
    with Shell(run.binary, run.points("few")) as shell:
        shell_build = shell.index(1).seconds
        in_sql = shell.per_box(boxes)
    duck = duckdb_per_box(rows, typical, ours)
    times: list[tuple[str, float, float | None]] = [
        ("`Index.entropy`, one box a call", per_box(ours, sides.tolist()), build),
        (
            "`Index.entropy`, arrays",
            seconds(lambda: index.entropy({"x": (lo, hi)}), 9) / BOXES,
            build,
        ),
        ("`box_shannon` in the shell", in_sql, shell_build),
        (
            "Prefix counts in NumPy",
            per_box(prefixes.entropy, sides[:10_000].tolist()),
            prefix_build,
        ),
        ("DuckDB, one query a box", duck, None),
        ("A mask and `scipy.stats.entropy`", per_box(masked, typical), None),
    ]
    lines: list[Row] = [[name, 1e6 * took, duck / took, built or ""] for name, took, built in times]
    table(
        "From Python, on `few` in one coordinate",
        ["", "µs a box", "DuckDB ÷ this", "Build, s"],
        lines,
    )
