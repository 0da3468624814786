"""The queries that people write, as whole statements, beside DuckDB."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb

from .data import BOXES, Boxes
from .ours import Run, Shell, quoted, seconds
from .report import Row, number, table

FLIGHTS = Path(__file__).parents[2] / "sql" / "flights.parquet"
# Nine copies of the flights are 3 million rows.
COPIES = 9


@dataclass(frozen=True)
class Shape:
    """A query whose last column is a number. Both engines take the same text."""

    name: str
    sql: str
    # Whether DataFusion alone can run it in a few seconds.
    can_scan: bool = True


def flight_shapes() -> list[Shape]:
    def grouped(name: str, keys: str) -> Shape:
        return Shape(name, f"SELECT {keys}, entropy(dest) FROM t GROUP BY {keys}")

    def filtered(name: str, where: str) -> Shape:
        return Shape(name, f"SELECT entropy(dest) FROM t WHERE {where}")

    summer = "time_hour >= '2013-06-01' AND time_hour < '2013-09-01'"
    during = "time_hour >= began AND time_hour < ended"
    counts = f"SELECT dest, count(*) AS n FROM t WHERE {summer} GROUP BY dest"
    band = "CASE WHEN distance < 500 THEN 1 WHEN distance < 1500 THEN 2 ELSE 3 END"
    return [
        filtered("One box", "dep_delay BETWEEN 0 AND 60 AND distance > 1000"),
        grouped("By week", "date_trunc('week', time_hour)"),
        grouped("By date", "time_hour::date"),
        grouped("By month of the year", "date_part('month', time_hour)"),
        grouped("By hour of the day", "date_part('hour', time_hour)"),
        grouped("By cell", "floor(dep_delay / 30.0), round(distance, -2)"),
        grouped("By `CASE` band", band),
        filtered("A key and a range", f"carrier = 'UA' AND {summer}"),
        grouped("By key and day", "carrier, date_trunc('day', time_hour)"),
        filtered("`OR` of two sides", "dep_delay < -10 OR distance > 2000"),
        filtered("A test of the color", f"{summer} AND dest NOT IN ('ORD', 'ATL')"),
        Shape(
            "A join with 100 ranges",
            f"SELECT id, entropy(dest) FROM storms JOIN t ON {during} GROUP BY id",
        ),
        Shape(
            "A moving window",
            "SELECT place, entropy(dest) FROM (SELECT DISTINCT distance AS place FROM t) places "
            "JOIN t ON distance BETWEEN place - 50 AND place + 50 GROUP BY place",
        ),
        Shape(
            "A subquery per row",
            f"SELECT id, (SELECT entropy(dest) FROM t WHERE {during}) FROM storms",
            can_scan=False,
        ),
        filtered("A bound from a subquery", "time_hour > (SELECT min(began) FROM storms)"),
        Shape(
            "Richness by week",
            "SELECT date_trunc('week', time_hour), count(DISTINCT dest) FROM t GROUP BY 1",
        ),
        Shape("The top ten colors", f"{counts} ORDER BY n DESC LIMIT 10"),
        Shape(
            "The formula written out",
            f"SELECT -sum(p * log2(p)) FROM (SELECT n::double / sum(n) OVER () AS p FROM ({counts}) counts) shares",
        ),
    ]


def point_shapes() -> list[Shape]:
    def grouped(name: str, keys: str) -> Shape:
        return Shape(name, f"SELECT {keys}, entropy(color) FROM t GROUP BY {keys}")

    def filtered(name: str, where: str) -> Shape:
        return Shape(name, f"SELECT entropy(color) FROM t WHERE {where}")

    inside = "x BETWEEN 0.1 AND 0.7"
    return [
        filtered("One box", f"{inside} AND y > 0.3"),
        grouped("100 buckets", "floor(x * 100)"),
        grouped("10 by 10 cells", "floor(x * 10), floor(y * 10)"),
        grouped("By `CASE` band", "CASE WHEN x < 0.2 THEN 1 WHEN x < 0.7 THEN 2 ELSE 3 END"),
        filtered("`OR` of two sides", "x < 0.2 OR y > 0.7"),
        filtered("A test of the color", f"{inside} AND color NOT IN (1, 2)"),
        Shape(
            "A join with 20 ranges",
            "SELECT id, entropy(color) FROM spans JOIN t ON x >= began AND x < ended GROUP BY id",
            can_scan=False,
        ),
        Shape(
            "Richness in 10 buckets",
            "SELECT floor(x * 10), count(DISTINCT color) FROM t GROUP BY 1",
        ),
        Shape(
            "The top ten colors",
            f"SELECT color, count(*) AS n FROM t WHERE {inside} GROUP BY color ORDER BY n DESC LIMIT 10",
        ),
    ]


def steady(shell: Shell, sql: str) -> float:
    """The median time of a statement, over more runs if it is quick."""
    first = shell.time(sql)
    return shell.time(sql, 15 if first < 0.02 else 3) if first < 1 else first


def without_indexes(shell: Shell, sql: str) -> float:
    shell.run("SET entropy.rewrite = false")
    took = steady(shell, sql)
    shell.run("SET entropy.rewrite = true")
    return took


def beside_scan(shell: Shell, sql: str) -> float:
    """The least time with indexes over the least without. The two are timed in turns."""
    least = {True: float("inf"), False: float("inf")}
    for rewrite in [False, True] * 5:
        shell.run(f"SET entropy.rewrite = {rewrite}")
        least[rewrite] = min(least[rewrite], shell.time(sql))
    return least[True] / least[False]


def is_lookup(shell: Shell, sql: str) -> bool:
    return any("EntropyLookup" in line for line in shell.run(f"EXPLAIN FORMAT indent {sql}"))


def time_in_duckdb(duck: duckdb.DuckDBPyConnection, sql: str) -> tuple[float, list[float]]:
    """The median time of a query, and its last column."""
    rows: list[tuple[float, ...]] = []

    def run() -> None:
        rows[:] = duck.execute(sql).fetchall()

    first = seconds(run)
    return seconds(run, 5) if first < 0.5 else first, [row[-1] or 0.0 for row in rows]


def compare(
    title: str, shapes: Sequence[Shape], shell: Shell, duck: duckdb.DuckDBPyConnection, scans: bool
) -> None:
    """Prints the times of each shape, and stops if the two engines give other answers."""
    rows: list[Row] = []
    ratios = []
    for shape in shapes:
        theirs, wanted = time_in_duckdb(duck, shape.sql)
        found = [float(line.rsplit(",")[-1].strip('"') or 0) for line in shell.run(shape.sql)[1:]]
        if len(found) != len(wanted) or abs(sum(found) - sum(wanted)) > 1e-6 * len(found):
            raise SystemExit(f"{shape.sql} gives another answer than DuckDB")
        ours = steady(shell, shape.sql)
        scan = without_indexes(shell, shape.sql) * 1e3 if scans and shape.can_scan else ""
        name = shape.name if is_lookup(shell, shape.sql) else f"{shape.name} (scanned)"
        ratios.append(theirs / ours)
        rows.append([name, ours * 1e3, scan, theirs * 1e3, theirs / ours])
    rows.append(["Geometric mean", "", "", "", statistics.geometric_mean(ratios)])
    table(title, ["", "With indexes, ms", "Without, ms", "DuckDB, ms", "DuckDB ÷ ours"], rows)


def flights(run: Run) -> None:
    """Everyday queries on the flights, beside DuckDB."""
    path = run.folder / "flights.parquet"
    # A storm begins every third day, and lasts from one day to a week.
    storms = (
        "CREATE TABLE storms AS SELECT n AS id, (DATE '2013-01-02' + (n * 3)::int)::timestamp AS began, "
        "(DATE '2013-01-03' + (n * 3 + n % 7)::int)::timestamp AS ended FROM range(100) r(n)"
    )
    with duckdb.connect() as duck:
        duck.execute("SET TimeZone = 'UTC'")
        copies = f"SELECT f.* FROM {quoted(FLIGHTS)} f, range({COPIES}) ORDER BY time_hour"
        duck.execute(f"COPY ({copies}) TO {quoted(path)}")
        # DuckDB is several times slower on a time that has a zone, so it gets one that has none.
        duck.execute(
            f"CREATE TABLE t AS SELECT * REPLACE (time_hour::timestamp AS time_hour) FROM {quoted(path)}"
        )
        duck.execute(storms)
        with Shell(run.binary, path, in_memory=True) as shell:
            shell.run(storms)
            for name, columns in (
                ("by_time", "time_hour"),
                ("routes", "dep_delay, distance"),
                ("fleets", "carrier, time_hour"),
            ):
                shell.run(f"CREATE INDEX {name} ON t USING entropy ({columns}) INCLUDE (dest)")
            compare("3 million flights", flight_shapes(), shell, duck, scans=True)


def everyday(run: Run) -> None:
    """Everyday queries on `few` and `many`, beside DuckDB."""
    spans = "CREATE TABLE spans AS SELECT n AS id, n / 25.0 AS began, n / 25.0 + 0.1 AS ended FROM range(20) r(n)"
    for workload in ("few", "many"):
        path = run.points(workload)
        with duckdb.connect() as duck, Shell(run.binary, path) as shell:
            duck.execute(f"CREATE TABLE t AS SELECT x, y, color FROM {quoted(path)} ORDER BY x")
            duck.execute(spans)
            shell.run(spans)
            shell.run("CREATE INDEX by_x ON t USING entropy (x) INCLUDE (color)")
            shell.run("CREATE INDEX by_both ON t USING entropy (x, y) INCLUDE (color)")
            compare(f"{workload}, {run.rows:,} rows", point_shapes(), shell, duck, scans=False)


def bad_cases(run: Run) -> None:
    """Ever smaller groups, with an index and without, and many boxes as a join."""
    groups = [10**power for power in range(2, 7)]
    rows: list[Row] = []
    joins: list[Row] = []
    for workload in ("few", "many"):
        with Shell(run.binary, run.points(workload), in_memory=True) as shell:
            for coordinates in (1, 2):
                shell.index(coordinates)
                name = f"{coordinates}-D {workload}"
                cells = []
                for count in groups:
                    side = round(count ** (1 / coordinates))
                    keys = ", ".join(f"floor({axis} * {side})" for axis in "xy"[:coordinates])
                    sql = f"SELECT avg(h) FROM (SELECT entropy(color) AS h FROM t GROUP BY {keys})"
                    ratio = number(beside_scan(shell, sql))
                    cells.append(ratio if is_lookup(shell, sql) else f"{ratio} (scanned)")
                rows.append([name, *cells])
                joins.append([name, *join_beside_function(shell, coordinates)])
    table("Time with an index ÷ time without", ["Groups", *map(number, groups)], rows)
    table(f"{BOXES:,} boxes", ["", "`box_shannon`, ms", "As a join, ms", "Ratio"], joins)


def awkward(run: Run) -> None:
    """Queries that an index seems to fit but hardly helps, with the index and without."""
    by_group = "SELECT avg(h) FROM (SELECT entropy(color) AS h FROM events GROUP BY {})"
    queries = {
        "By minute of the hour, over three years": by_group.format("date_part('minute', moment)"),
        "By a text key with a million values": by_group.format("key"),
        "By `id % 7`": by_group.format("id % 7"),
        "A filter of 4,500 stripes": "SELECT entropy(color) FROM events WHERE id / 1100 % 2 = 0",
        "A count under `LIKE '%77%'`": "SELECT count(*) FROM events WHERE key LIKE '%77%'",
        "A join on a nearly unique key": "SELECT count(*) FROM range(1000000) JOIN events ON id = value",
        "The first five distinct colors": "SELECT DISTINCT color FROM events LIMIT 5",
    }
    with Shell(run.binary, run.points("many")) as shell:
        shell.run(
            "CREATE TABLE events AS SELECT color, (x * 1e7)::bigint AS id, "
            "'k' || (y * 1e6)::bigint AS key, to_timestamp(1.6e9 + x * 1e8) AS moment FROM t"
        )
        for column in ("id", "key", "moment"):
            shell.run(
                f"CREATE INDEX by_{column} ON events USING entropy ({column}) INCLUDE (color)"
            )
        rows: list[Row] = [
            [name, "lookup" if is_lookup(shell, sql) else "scan", beside_scan(shell, sql)]
            for name, sql in queries.items()
        ]
    table("Awkward queries", ["", "Plan", "Time with indexes ÷ time without"], rows)


def join_beside_function(shell: Shell, coordinates: int) -> list[float]:
    path = shell.boxes_path
    Boxes(coordinates).write(path, BOXES)
    shell.run(
        f"CREATE OR REPLACE TABLE boxes AS SELECT row_number() OVER () AS id, * FROM {quoted(path)}"
    )
    axes = "xy"[:coordinates]
    bounds = ", ".join(f"{axis}_lo, {axis}_hi" for axis in axes)
    inside = " AND ".join(f"{axis} BETWEEN {axis}_lo AND {axis}_hi" for axis in axes)
    function = steady(shell, f"SELECT sum(box_shannon('i', {bounds})) FROM boxes")
    join = steady(
        shell,
        f"SELECT sum(h) FROM (SELECT entropy(color) AS h FROM boxes JOIN t ON {inside} GROUP BY id)",
    )
    return [function * 1e3, join * 1e3, join / function]
