"""The scans to beat. Each has its data in memory, sorted by x, and uses all cores."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import chdb.session
import datafusion
import duckdb
import polars as pl
import pyarrow as pa

from .data import AXES, Box, where

# A peer's ways to answer a box, by name. The quickest counts.
Ways = dict[str, Callable[[Box], float | None]]


def two_level(source: str, group: str = "") -> str:
    """Entropy from a GROUP BY, in SQL that every peer takes."""
    key, by = (f"{group}, ", f" GROUP BY {group}") if group else ("", "")
    counts = f"SELECT {key}CAST(count(*) AS DOUBLE) AS n FROM {source} GROUP BY {key}color"
    return f"SELECT log2(sum(n)) - sum(n * log2(n)) / sum(n) AS h FROM ({counts}) counts{by}"


def sql_ways(run: Callable[[str], float | None], table: str, native: bool) -> Ways:
    ways: Ways = {f"{table} GROUP BY": lambda box: run(two_level(f"{table} WHERE {where(box)}"))}
    if native:
        ways[f"{table} entropy"] = lambda box: run(
            f"SELECT entropy(color) FROM {table} WHERE {where(box)}"
        )
    return ways


@contextmanager
def duck(rows: pa.Table) -> Iterator[Ways]:
    with duckdb.connect() as connection:
        connection.from_arrow(rows).create("t")
        yield sql_ways(lambda sql: connection.execute(sql).fetchall()[0][0], "t", native=True)


@contextmanager
def clickhouse(rows: pa.Table) -> Iterator[Ways]:
    """Only MergeTree can skip by x. Its files are not compressed, and stay in the page cache."""
    with tempfile.TemporaryDirectory() as folder, chdb.session.Session(folder) as session:
        columns = "x Float64, y Float64, z Float64, color Int32"
        plain = columns.replace(",", " CODEC(NONE),") + " CODEC(NONE)"
        session.query(f"SET max_threads = {os.cpu_count()}, use_query_condition_cache = 0")
        session.query(f"CREATE TABLE tree ({plain}) ENGINE = MergeTree ORDER BY x")
        session.query("INSERT INTO tree SELECT x, y, z, color FROM Python(rows)")
        session.query("OPTIMIZE TABLE tree FINAL")
        session.query(f"CREATE TABLE t ({columns}) ENGINE = Memory AS SELECT * FROM tree")

        def run(sql: str) -> float:
            return float(str(session.query(sql, "CSV")))

        yield sql_ways(run, "t", native=True) | sql_ways(run, "tree", native=True)


@contextmanager
def polars(rows: pa.Table) -> Iterator[Ways]:
    frame = pl.DataFrame(rows).rechunk().set_sorted("x")

    def inside(box: Box) -> pl.LazyFrame:
        start = frame["x"].search_sorted(box[0][0], "left")
        within = frame.slice(start, frame["x"].search_sorted(box[0][1], "right") - start).lazy()
        for axis, (lo, hi) in zip(AXES[1:], box[1:], strict=False):
            within = within.filter(pl.col(axis).is_between(lo, hi))
        return within

    def grouped(box: Box) -> pl.LazyFrame:
        return inside(box).group_by("color").len().select(pl.col("len").entropy(2))

    native = pl.col("color").unique_counts().entropy(2)
    yield {
        "entropy": lambda box: inside(box).select(native).collect().item(),
        "GROUP BY": lambda box: grouped(box).collect(engine="in-memory").item(),
        "streaming GROUP BY": lambda box: grouped(box).collect(engine="streaming").item(),
    }


@contextmanager
def plain_datafusion(rows: pa.Table) -> Iterator[Ways]:
    context, cores = datafusion.SessionContext(), os.cpu_count() or 1
    batches = rows.to_batches(max_chunksize=8192)
    context.register_record_batches("t", [batches[core::cores] for core in range(cores)])
    yield sql_ways(lambda sql: context.sql(sql).collect()[0][0][0].as_py(), "t", native=False)


PEERS: dict[str, Callable[[pa.Table], AbstractContextManager[Ways]]] = {
    "DuckDB": duck,
    "ClickHouse": clickhouse,
    "Polars": polars,
    "DataFusion": plain_datafusion,
}


def check(answer: float | None, expected: float | None, context: object) -> None:
    """Stops the run unless two answers agree. Peers give 0 or NaN where there are no rows."""
    a, b = (0.0 if bits is None or math.isnan(bits) else bits for bits in (answer, expected))
    # Some peers add up a million terms one by one, and lose a few digits.
    if abs(a - b) > 1e-8:
        raise SystemExit(f"answers differ: {answer} and {expected} for {context}")
