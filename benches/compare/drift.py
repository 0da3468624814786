"""Many windows, each compared with one baseline."""

from collections.abc import Sequence

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .data import Boxes
from .ours import Run, Shell, quoted, seconds
from .peers import check
from .report import Row, table

WINDOWS = 1000
# The baseline is the rows whose x is up to this.
BASELINE = 0.1
# A way that takes a scan for each window is timed on this many, and scaled up.
SAMPLED = 25
# Running counts have a row for each color at each end of a window, and so need few colors.
MOST_RUNNING_COUNTS = 10_000_000
METHODS = ["jensen_shannon", "kullback_leibler", "psi", "bray_curtis", "jaccard"]

# Seconds for all the windows, and the divergence of some of them by their ids.
Timed = tuple[float, dict[int, float]]


def jensen_shannon(counts: str) -> str:
    """The divergence of each window, from a query for `id`, `color` and its rows `n`.

    It reads only the window's own colors. The rest of the baseline adds half of its share.
    """
    shares = (
        f"SELECT id, n / sum(n) OVER (PARTITION BY id) AS p, coalesce(q, 0) AS q "
        f"FROM ({counts}) LEFT JOIN baseline USING (color) WHERE n > 0"
    )
    term = "p * log2(2 * p / (p + q)) + if(q > 0, q * log2(2 * q / (p + q)), 0) - q"
    return f"SELECT id, (sum({term}) + 1) / 2 FROM ({shares}) GROUP BY id"


RUNNING_COUNTS = """
WITH ends AS (SELECT lo AS x FROM windows UNION SELECT hi FROM windows),
pieces AS (SELECT ends.x, color, count(*) AS n FROM t ASOF JOIN ends ON t.x <= ends.x GROUP BY ALL),
running AS MATERIALIZED (
    SELECT x, color, sum(coalesce(n, 0)) OVER (PARTITION BY color ORDER BY x) AS n
    FROM ends CROSS JOIN (SELECT DISTINCT color FROM pieces) LEFT JOIN pieces USING (x, color))
SELECT id, a.color, b.n - a.n AS n
FROM windows JOIN running a ON a.x = lo JOIN running b ON b.x = hi AND b.color = a.color
"""


class Duck:
    """DuckDB with the table in memory, sorted by x, and the baseline's shares worked out."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, points: str) -> None:
        self.connection = connection
        connection.execute(f"CREATE TABLE t AS SELECT x, color FROM {points} ORDER BY x")
        connection.execute(
            "CREATE TABLE baseline AS SELECT color, count(*) / sum(count(*)) OVER () AS q "
            f"FROM t WHERE x <= {BASELINE} GROUP BY color"
        )

    def timed(self, counts: Sequence[str], repeats: int) -> Timed:
        answers: dict[int, float] = {}

        def work() -> None:
            for query in counts:
                answers.update(self.connection.execute(jensen_shannon(query)).fetchall())

        took = seconds(work, repeats)
        return took * WINDOWS / len(answers), answers

    def overlapping(self, windows: pa.Table) -> dict[str, Timed]:
        self.connection.execute("DROP TABLE IF EXISTS windows")
        self.connection.from_arrow(windows).create("windows")
        by_width = sorted(windows.to_pylist(), key=lambda window: window["hi"] - window["lo"])
        sample = by_width[WINDOWS // SAMPLED // 2 :: WINDOWS // SAMPLED]
        each = [
            f"SELECT {window['id']} AS id, color, count(*) AS n FROM t "
            f"WHERE x BETWEEN {window['lo']:.17e} AND {window['hi']:.17e} GROUP BY color"
            for window in sample
        ]
        ids = ", ".join(str(window["id"]) for window in sample)
        joined = (
            "SELECT id, color, count(*) AS n FROM windows JOIN t ON x BETWEEN lo AND hi "
            f"WHERE id IN ({ids}) GROUP BY id, color"
        )
        ways = {"a query per window": self.timed(each, 3), "a range join": self.timed([joined], 1)}
        colors = self.connection.execute("SELECT count(DISTINCT color) FROM t").fetchall()[0][0]
        if 2 * WINDOWS * colors <= MOST_RUNNING_COUNTS:
            ways["running counts"] = self.timed([RUNNING_COUNTS], 3)
        return ways

    def side_by_side(self) -> dict[str, Timed]:
        counts = f"SELECT floor(x * {WINDOWS})::INT AS id, color, count(*) AS n FROM t GROUP BY ALL"
        return {"one `GROUP BY`": self.timed([counts], 3)}


def windows_of(lo: np.ndarray, hi: np.ndarray) -> pa.Table:
    return pa.table({"id": np.arange(WINDOWS), "lo": lo, "hi": hi})


def boxed(method: str) -> str:
    call = f"box_divergence('i', '{method}', lo, hi, 0, {BASELINE})"
    return f"SELECT id, {call} AS d FROM windows"


def divergences(run: Run) -> None:
    """1,000 windows against one baseline, beside DuckDB"""
    edges = np.arange(WINDOWS + 1) / WINDOWS
    shapes = {
        "overlapping": windows_of(*Boxes(1).sides()[:WINDOWS, 0].T),
        "side by side": windows_of(edges[:-1], edges[1:]),
    }
    joined = (
        f"SELECT id, divergence('jensen_shannon', color, x BETWEEN lo AND hi, x <= {BASELINE}) AS d "
        "FROM windows, t GROUP BY id"
    )
    path = run.folder / "windows.parquet"
    beside: list[Row] = []
    ours: list[Row] = []
    for workload in ["few", "many"]:
        points = run.points(workload)
        with Shell(run.binary, points) as shell, duckdb.connect() as connection:
            shell.index(1)
            duck = Duck(connection, quoted(points))
            for shape, windows in shapes.items():
                pq.write_table(windows, path)
                shell.run(f"CREATE OR REPLACE TABLE windows AS SELECT * FROM {quoted(path)}")
                queries = [*map(boxed, METHODS), joined]
                times = [shell.time(f"SELECT sum(d) AS d FROM ({sql})", 9) for sql in queries]
                ours.append([f"`{workload}`, {shape}", *(1e3 * took for took in times)])

                ways = duck.overlapping(windows) if shape == "overlapping" else duck.side_by_side()
                for sql in queries[0], joined:
                    found = dict(line.split(",") for line in shell.run(sql)[1:])
                    for way, (_, answers) in ways.items():
                        for window, answer in answers.items():
                            check(float(found[str(window)]), answer, (workload, way, window))
                for way, (took, _) in ways.items():
                    name = f"`{workload}`, {shape}"
                    beside.append([name, way, 1e3 * took, 1e3 * times[0], took / times[0]])
    header = ["Windows", "DuckDB's way", "DuckDB, ms", "`box_divergence`, ms", "DuckDB ÷ ours"]
    table("Jensen-Shannon of 1,000 windows against one baseline", header, beside)
    header = ["Milliseconds", *(f"`{method}`" for method in METHODS), "The first, as a join"]
    table("Each method", header, ours)
