"""The Parquet job, beside other writers."""

import json
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .ours import Run, quoted, seconds
from .report import Row, number, table

GROUPS = 8
FLIGHTS = Path(__file__).parents[2] / "sql" / "flights.parquet"


def orders(rows: int) -> pa.Table:
    """In order of time. A product decides its category and price, and a customer their city."""
    rng = np.random.default_rng(1)
    product = rng.zipf(1.3, rows) % 5000
    customer = rng.integers(50_000, size=rows)
    names = pa.array([f"name {n:05}" for n in range(5000)])
    return pa.table(
        {
            "time": pa.array(np.cumsum(rng.integers(2000, size=rows)), pa.timestamp("ms")),
            "customer": customer,
            "city": names.take(customer * 7919 % 300),
            "product": names.take(product),
            "category": names.take(product * 31 % 40),
            "price": (product * 7907 % 9999) / 100,
            "quantity": rng.geometric(0.5, rows),
        }
    )


def sources(rows: int) -> pa.Table:
    """Eight sources of unequal length, one after another, each with values of its own."""
    rng = np.random.default_rng(2)
    source = np.sort(rng.choice(GROUPS, rows, p=np.array([3, 20, 7, 12, 1, 30, 9, 18]) / 100))
    return pa.table({name: source * 1000 + rng.integers(30, size=rows) for name in "abcd"})


def made(run: Run, make: Callable[[int], pa.Table]) -> Path:
    path = run.folder / f"{make.__name__}-{run.rows}.parquet"
    if not path.exists():
        pq.write_table(make(run.rows), path.with_suffix(".part"), compression="zstd")
        path.with_suffix(".part").rename(path)
    return path


def by_pyarrow(source: Path, output: Path, is_sorted: bool = False) -> None:
    rows = pq.read_table(source)
    if is_sorted:
        names = sorted(rows.column_names, key=lambda name: pc.count_distinct(rows[name]).as_py())
        rows = rows.sort_by([(name, "ascending") for name in names])
    size = -(-len(rows) // GROUPS)
    pq.write_table(rows, output, row_group_size=size, compression="zstd", compression_level=3)


def by_duckdb(source: Path, output: Path) -> None:
    size = -(-pq.read_metadata(source).num_rows // GROUPS)
    options = f"COMPRESSION zstd, COMPRESSION_LEVEL 3, ROW_GROUP_SIZE {size}"
    duckdb.sql(f"COPY (FROM {quoted(source)}) TO {quoted(output)} ({options})")


def by_ours(binary: Path, flags: list[str], source: Path, output: Path) -> None:
    settings = ["--row-groups", str(GROUPS), "--compression", "zstd(3)", "--force", "--json"]
    command = [str(binary), "partition", str(source), "--output", str(output), *settings, *flags]
    report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    assert len(report["files"][0]["row_groups"]) == GROUPS


def contents(path: Path) -> object:
    """The same for the same rows in any order, as DuckDB reads them."""
    return duckdb.sql(f"SELECT count(*), sum(hash(t)) FROM {quoted(path)} t").fetchall()


def parquet(run: Run) -> None:
    """The sizes and times of the Parquet job, beside pyarrow and DuckDB."""
    writers: dict[str, Callable[[Path, Path], None]] = {
        "pyarrow": by_pyarrow,
        "DuckDB": by_duckdb,
        "Sorted": partial(by_pyarrow, is_sorted=True),
        "Ours": partial(by_ours, run.binary, []),
        "`--reorder`": partial(by_ours, run.binary, ["--reorder"]),
        "Modern": partial(by_ours, run.binary, ["--encodings", "modern"]),
        "Both": partial(by_ours, run.binary, ["--encodings", "modern", "--reorder"]),
    }
    output, rows = run.folder / "rewritten.parquet", list[Row]()
    for source in [*run.files, FLIGHTS, made(run, orders), made(run, sources), run.points("many")]:
        results = []
        for name, write in writers.items():
            results.append((seconds(partial(write, source, output)), output.stat().st_size))
            if name != "DuckDB" and contents(output) != contents(source):
                raise SystemExit(f"{name} changed the rows of {source}")
        cells = [f"{size / results[0][1]:.2f} in {number(took)} s" for took, size in results]
        count = f"{pq.read_metadata(source).num_rows:,}"
        rows.append([source.stem.split("-")[0], count, results[0][1] / 1e6, *cells])
    table("Size as a share of pyarrow's, and time", ["", "Rows", "MB", *writers], rows)
