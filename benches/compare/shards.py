"""Shards, on one machine and on a cluster."""

import math
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from . import data
from .data import Boxes
from .ours import Run, Shell, quoted, seconds
from .report import Row, table

FILES = 20
SMALL_FILES = 10_000
BATCH_BOXES = 1000
# A scan of a whole batch would take many minutes, so it is timed on this many of its boxes.
JOINED_BOXES = (4, 16)
JOIN = """SELECT sum(h) FROM (SELECT entropy(color) AS h FROM boxes JOIN t
ON x BETWEEN x_lo AND x_hi AND y BETWEEN y_lo AND y_hi GROUP BY x_lo)"""
BUCKETS = "SELECT sum(h) FROM (SELECT entropy(color) AS h FROM t GROUP BY floor(x * 100))"


def folder_of(run: Run, workload: str, rows: int, files: int) -> Path:
    """The points as files that each hold a range of x, as files that arrive over time do."""
    folder = run.folder / f"{workload}-{rows}-in-{files}-files"
    if not folder.exists():
        unfinished = folder.with_suffix(".part")
        unfinished.mkdir(exist_ok=True)
        source = pq.ParquetFile(data.points(run.folder, workload, rows))
        batches = source.iter_batches(max(rows // files, 1), columns=["x", "y", "color"])
        for at, batch in enumerate(batches):
            batch = batch.set_column(0, "x", (batch["x"].to_numpy() + at) / files)
            pq.write_table(pa.table(batch), unfinished / f"{at:05}.parquet")
        unfinished.rename(folder)
    return folder


@contextmanager
def servers(binary: Path) -> Iterator[str]:
    """A scheduler and two executors of one core each, on loopback. It gives the address."""
    with ExitStack() as stack:

        def start(*args: str) -> str:
            server = subprocess.Popen([binary, *args], stdout=subprocess.PIPE, text=True)
            stack.enter_context(server)
            stack.callback(server.terminate)
            assert server.stdout
            if not (line := server.stdout.readline()):
                raise SystemExit("the cluster section needs a build with --features cluster")
            return line.split()[-1]

        address = start("scheduler", "--port", "0")
        # Each has room for half of the shards, and not for all.
        for _ in range(2):
            start("executor", "--scheduler", address, "--cores", "1", "--memory-limit", "8g")
        time.sleep(1)
        yield address


def scanned(shell: Shell, sql: str, answer: float | None) -> float:
    """The seconds that a scan takes, which must give this answer."""
    shell.run("SET entropy.rewrite = false")
    took, found = shell.timed_value(sql)
    shell.run("SET entropy.rewrite = true")
    if not math.isclose(found, answer or 0, rel_tol=1e-9):
        raise SystemExit(f"the shards and the scan disagree on {sql}")
    return took


def one_box(shell: Shell) -> tuple[float, float]:
    """The mean seconds of a statement on one box, from shards and as a scan."""
    boxes = Boxes(2).typical(10)
    queries = [f"SELECT entropy(color) AS h FROM t WHERE {data.where(box)}" for box in boxes]
    scans = [scanned(shell, sql, shell.value(sql)) for sql in queries]
    return statistics.mean(shell.statements(boxes)), statistics.mean(scans)


def joined(shell: Shell) -> float:
    """The seconds that a scan would take for a batch as one join, along the line through two."""
    few, more = JOINED_BOXES
    first, second = (
        scanned(shell, JOIN, shell.value(shell.batch_of(Boxes(2), count))) for count in JOINED_BOXES
    )
    return first + (second - first) / (more - few) * (BATCH_BOXES - few)


def sharded(run: Run, workload: str, flags: list[str]) -> tuple[Row, Row]:
    """The figures of one box, and those of many."""
    folder = run.folder / "shards"
    shutil.rmtree(folder, ignore_errors=True)
    with Shell(run.binary, folder_of(run, workload, 10 * run.rows, FILES), flags=flags) as shell:
        build = shell.index(2, f"shards = {quoted(folder)}").seconds
        first = seconds(lambda: shell.run("SELECT entropy(color) AS h FROM t"))
        lookup, scan = one_box(shell)
        batch = shell.time(shell.batch_of(Boxes(2), BATCH_BOXES))
        join = joined(shell)
        buckets, answer = shell.timed_value(BUCKETS)
        buckets_scan = scanned(shell, BUCKETS, answer)
        grid = shell.time("SELECT sum(entropy) FROM entropy_grid('i', 48, 32)")
    shutil.rmtree(folder)
    ratio = min(BATCH_BOXES * scan, join) / batch
    return (
        [build, first, 1e3 * lookup, 1e3 * scan, scan / lookup],
        [batch, BATCH_BOXES * scan, join, ratio, buckets, buckets_scan, grid],
    )


def cluster(run: Run) -> None:
    """Shards of ten times the rows in 2-D, on one machine and on Ballista, beside its scan."""
    results = {}
    for workload in data.WORKLOADS:
        results[f"{workload}, one process"] = sharded(run, workload, [])
        with servers(run.binary) as address:
            results[f"{workload}, cluster"] = sharded(run, workload, ["--cluster", address])
    headings = ["", "Build, s", "First query, s", "Lookup, ms", "Scan, ms", "Scan ÷ lookup"]
    table("One box", headings, [[name, *one] for name, (one, _) in results.items()])
    headings = ["", "1,000 boxes", "A scan each", "One join", "Quicker scan ÷ ours"]
    headings += ["100 buckets", "Their scan", "Grid"]
    table("Seconds", headings, [[name, *many] for name, (_, many) in results.items()])


def small_files(run: Run) -> None:
    """Shards of a folder of 10,000 small files, and what one more file costs."""
    folder = run.folder / "shards"
    shutil.rmtree(folder, ignore_errors=True)
    files = folder_of(run, "many", run.rows, SMALL_FILES)
    added = files / "added.parquet"
    added.unlink(missing_ok=True)
    whole = "SELECT entropy(color) AS h FROM t"
    with Shell(run.binary, files) as shell:
        build = shell.index(2, f"shards = {quoted(folder)}").seconds
        shards = shell.value("SELECT shards FROM entropy_indexes()") or 0
        lookup, scan = one_box(shell)
        shell.run(whole)
        shutil.copy(files / "00000.parquet", added)
        after = shell.time(whole)
    shutil.rmtree(folder)
    headings = ["Shards", "Build, s", "Lookup, ms", "Scan, ms", "The query after a new file, s"]
    table("Small files", headings, [[shards, build, 1e3 * lookup, 1e3 * scan, after]])
