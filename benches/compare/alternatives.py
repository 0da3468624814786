"""The best that DuckDB can do for many boxes, which is better than a scan for each."""

from functools import partial

import duckdb

from .data import Boxes
from .ours import Run, Shell, quoted, seconds
from .peers import check
from .report import Row, table

# DuckDB's time grows in step with the boxes, so it is given only this many.
JOINED_BOXES = 50
SLIDING_ROWS = 200_000


def range_joins(run: Run) -> list[Row]:
    """A table of boxes, which both engines join to the rows with the same text."""
    rows: list[Row] = []
    for workload, d in (("few", 1), ("many", 1), ("few", 2), ("many", 2)):
        inside = " AND ".join(f"{axis} BETWEEN {axis}_lo AND {axis}_hi" for axis in "xy"[:d])
        per_box = f"SELECT entropy(color) AS h FROM boxes JOIN t ON {inside} GROUP BY x_lo"
        sql = f"SELECT avg(h) FROM ({per_box})"
        path = run.points(workload)
        with Shell(run.binary, path) as shell, duckdb.connect() as duck:
            build = shell.index(d).seconds
            shell.batch_of(Boxes(d), JOINED_BOXES)
            ours = shell.time(sql, 5)
            duck.execute(f"CREATE TABLE t AS SELECT x, y, color FROM {quoted(path)} ORDER BY x")
            duck.execute(f"CREATE TABLE boxes AS FROM {quoted(shell.boxes_path)}")
            theirs = seconds(partial(duck.execute, sql))
            check(shell.value(sql), duck.fetchall()[0][0], sql)
        name = f"{JOINED_BOXES} boxes by a range join, {d}-D {workload}"
        rows.append([name, theirs * 1e3, ours * 1e3, build * 1e3, theirs / (ours + build)])
    return rows


def sliding_windows(run: Run) -> list[Row]:
    """The entropy of the last so many rows, at every row."""
    rows: list[Row] = []
    for workload, width in (("few", 100), ("few", 10_000), ("many", 100), ("many", 10_000)):
        path = run.folder / "sliding.parquet"
        numbered = f"SELECT row_number() OVER () AS x, color FROM {quoted(run.points(workload))}"
        frame = f"ORDER BY x ROWS {width - 1} PRECEDING"
        window = f"SELECT avg(h) FROM (SELECT entropy(color) OVER ({frame}) AS h FROM t)"
        boxes = f"SELECT avg(box_shannon('i', x - {width - 1}, x)) FROM t"
        with duckdb.connect() as duck:
            duck.execute(f"CREATE TABLE t AS {numbered} LIMIT {min(SLIDING_ROWS, run.rows)}")
            duck.execute(f"COPY t TO {quoted(path)}")
            theirs = seconds(partial(duck.execute, window))
            expected = duck.fetchall()[0][0]
        with Shell(run.binary, path, in_memory=True) as shell:
            build = shell.index(1).seconds
            for name, sql, built in (("window", window, 0.0), ("`box_shannon`", boxes, build)):
                check(shell.value(sql), expected, sql)
                ours = shell.time(sql, 3)
                name = f"The last {width:,} rows, {workload}, by our {name}"
                rows.append(
                    [name, theirs * 1e3, ours * 1e3, built * 1e3 or "", theirs / (ours + built)]
                )
    return rows


def alternatives(run: Run) -> None:
    """DuckDB's range join and its window."""
    header = ["", "DuckDB, ms", "Ours, ms", "Our build, ms", "DuckDB ÷ ours with its build"]
    table("Beside DuckDB's best", header, range_joins(run) + sliding_windows(run))
