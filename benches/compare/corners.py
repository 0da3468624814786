"""The corners in which a lookup could lose its speed: changes, and orders that were not declared."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import duckdb

from .data import WORKLOADS, Boxes
from .ours import Run, Shell, quoted, seconds
from .peers import check
from .report import Row, table

APPEND_ROWS = 1000
# How many appends come before a batch, and how many boxes the batch has.
CHANGES = [(250, 5000), (250, 100), (10, 5000), (10, 100_000), (1, 100), (1, 100_000)]
TRIALS = 3
ROUNDS = 1000
DAYS = 365


def rebuild_and_batch(shell: Shell, sql: str) -> float:
    """The time to index the rows anew and then answer a batch."""
    return seconds(lambda: (shell.index(1), shell.run(sql)))


def after_appends(run: Run) -> list[Row]:
    rows: list[Row] = []
    colors = WORKLOADS["flat"][0]
    new_color = f"(color + CAST(random() * 1e6 AS INT)) % {colors}"
    with Shell(run.binary, run.points("flat"), in_memory=True) as shell:
        shell.run(f"CREATE TABLE more AS SELECT * FROM t LIMIT {APPEND_ROWS}")
        shell.index(1)

        def append(times: int) -> None:
            for _ in range(times):
                shell.run(f"INSERT INTO t SELECT random() AS x, y, z, {new_color}, w FROM more")

        for appends, count in CHANGES:
            sql = shell.batch_of(Boxes(1), count)
            # The two ways take turns, and each comes straight after its appends.
            times, bests = [], []
            for _ in range(TRIALS):
                append(appends)
                bests.append(rebuild_and_batch(shell, sql))
                append(appends)
                took, answer = shell.timed_value(sql)
                times.append(took)
                shell.index(1)
                check(answer / count, shell.timed_value(sql)[1] / count, sql)
            took, best = median(times), median(bests)
            name = f"{count:,} boxes after {appends} append{'s' * (appends > 1)}"
            rows.append([name, took * 1e3, best * 1e3, took / best])
    return rows


def at_undeclared_orders(run: Run) -> list[Row]:
    rows: list[Row] = []
    with Shell(run.binary, run.points("flat"), in_memory=True) as shell:
        for count in (20, 2000, 100_000):
            plain = shell.batch_of(Boxes(1), count)
            sql = shell.batch_of(Boxes(1), count, "box_renyi('i', 3")
            best = median(rebuild_and_batch(shell, plain) for _ in range(TRIALS))
            took, answer = shell.timed_value(sql)
            shell.index(1, "alphas = '3'")
            check(answer / count, shell.timed_value(sql)[1] / count, sql)
            rows.append([f"{count:,} boxes at order 3", took * 1e3, best * 1e3, took / best])
    return rows


def corners(run: Run) -> None:
    """A batch after appends, and at an order that was not declared."""
    header = ["1-D `flat`", "Time, ms", "A build and the plain batch, ms", "Ratio"]
    table("Corners", header, after_appends(run) + at_undeclared_orders(run))


def appends(run: Run) -> None:
    """Appending rows in time order, with the entropy by day after each append."""
    rows: list[Row] = []
    step = DAYS * 86_400_000_000 // run.rows
    by_day = "SELECT sum(h) FROM (SELECT entropy(color) AS h FROM log GROUP BY date_trunc('day', moment))"
    for workload in WORKLOADS:
        path = run.points(workload)
        with Shell(run.binary, path) as shell, duckdb.connect() as duck:

            def fill(execute: Callable[[str], object], to_time: str, source: str) -> list[str]:
                """Makes the table, and returns the statements that append to it."""
                numbered = "SELECT row_number() OVER () - 1 AS n, color"
                execute(f"CREATE TABLE numbered AS {numbered} FROM {source}")
                moment = f"{to_time}(n * {step}) AS moment"
                execute(f"CREATE TABLE log AS SELECT {moment}, color FROM numbered")
                execute(f"CREATE TABLE more AS SELECT * FROM numbered WHERE n < {APPEND_ROWS * 50}")
                return [
                    f"INSERT INTO log SELECT {to_time}((n % {APPEND_ROWS} + {first}) * {step}), color "
                    f"FROM more WHERE n - n % {APPEND_ROWS} = {first % (APPEND_ROWS * 50)}"
                    for first in range(run.rows, run.rows + ROUNDS * APPEND_ROWS, APPEND_ROWS)
                ]

            shell.run("SET datafusion.execution.target_partitions = 1")
            inserts = fill(shell.run, "to_timestamp_micros", "t")
            shell.run("RESET datafusion.execution.target_partitions")
            start = time.perf_counter()
            shell.run("CREATE INDEX i ON log USING entropy (moment) INCLUDE (color)")
            for insert in inserts:
                shell.run(insert)
                answer = shell.timed_value(by_day)[1]
            ours = (time.perf_counter() - start) / ROUNDS

            # DuckDB's rounds all take about as long, so only some are timed.
            theirs = []
            for nth, insert in enumerate(fill(duck.execute, "make_timestamp", quoted(path))):
                took = seconds(partial(duck.execute, insert))
                if nth % 50 == 24:
                    theirs.append(took + seconds(lambda: duck.execute(by_day).fetchall()))
            check(answer / DAYS, duck.execute(by_day).fetchall()[0][0] / DAYS, by_day)
        per_round = sum(theirs) / len(theirs)
        rows.append([workload, ours * 1e3, per_round * 1e3, per_round / ours])
    table("An append and a query by day", ["", "Ours, ms", "DuckDB, ms", "DuckDB ÷ ours"], rows)
