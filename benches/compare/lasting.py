"""Partitions through SQL, saved indexes, and shards on one machine and on a cluster."""

import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyarrow.parquet as pq

from . import data
from .data import Boxes
from .ours import Run, Shell, quoted, seconds
from .report import Row, table

FILES = 20


def partitions(run: Run) -> None:
    """entropy_partition at an epsilon of 0.1, once its index is built."""
    rows: list[Row] = []
    for coordinates in (1, 2):
        for workload in ("few", "many"):
            with Shell(run.binary, run.points(workload)) as shell:
                shell.index(coordinates)
                goals = ["64, 'min_max'", "64, 'max_min'", "16, 'min_sum'", "64, 'min_sum'"]
                times = [shell.time(f"SELECT * FROM entropy_partition('i', {k})") for k in goals]
                rows.append([f"{coordinates}-D {workload}", *times])
    table("Seconds", ["", "min_max, 64", "max_min, 64", "min_sum, 16", "min_sum, 64"], rows)


def saved(run: Run) -> None:
    """Loading a saved index in a new process, beside building it."""
    path, rows = run.folder / "saved.entropy", list[Row]()
    for coordinates, workload in [(1, "few"), (1, "many"), (2, "many"), (3, "flat")]:
        path.unlink(missing_ok=True)
        times = []
        for options in [""] * 3 + [f"path = {quoted(path)}"] * 6:
            with Shell(run.binary, run.points(workload)) as shell:
                times.append(shell.index(coordinates, options).seconds)
        build, load = statistics.median(times[:3]), statistics.median(times[4:])
        size = path.stat().st_size / 1e6
        rows.append([f"{coordinates}-D {workload}", size, build, times[3], load, build / load])
    table("Saved", ["", "MB", "Build, s", "Build and save, s", "Load, s", "Ratio"], rows)


def folder_of(run: Run, workload: str, rows: int) -> Path:
    """The points as files that each hold a range of x, as files that arrive over time do."""
    folder = run.folder / f"{workload}-{rows}-files"
    if not folder.exists():
        unfinished = folder.with_suffix(".part")
        unfinished.mkdir(exist_ok=True)
        source = pq.ParquetFile(data.points(run.folder, workload, rows))
        for at, batch in enumerate(source.iter_batches(rows // FILES, columns=["x", "y", "color"])):
            x = (batch["x"].to_numpy() + at) / FILES
            batch = batch.set_column(0, "x", x)
            with pq.ParquetWriter(unfinished / f"{at:02}.parquet", batch.schema) as writer:
                writer.write_batch(batch)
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
        for _ in range(2):
            start("executor", "--scheduler", address, "--cores", "1", "--memory-limit", "20g")
        time.sleep(1)
        yield address


def sharded(run: Run, workload: str, flags: list[str]) -> Row:
    folder, boxes = run.folder / "shards", Boxes(2).typical(10)
    shutil.rmtree(folder, ignore_errors=True)
    with Shell(run.binary, folder_of(run, workload, 10 * run.rows), flags=flags) as shell:
        build = shell.index(2, f"shards = {quoted(folder)}").seconds
        first = seconds(lambda: shell.run("SELECT entropy(color) AS h FROM t"))
        for box in boxes[:3]:
            if abs((shell.answer(box) or 0) - (shell.answer(box, rewrite=False) or 0)) > 1e-9:
                raise SystemExit(f"the shards and the scan disagree on {box}")
        lookup, scan = statistics.mean(shell.statements(boxes)), statistics.mean(shell.scans(boxes))
    shutil.rmtree(folder)
    return [build, first, 1e3 * lookup, 1e3 * scan, scan / lookup]


def cluster(run: Run) -> None:
    """Shards of ten times the rows in 2-D, on one machine and on Ballista, beside its scan."""
    rows: list[Row] = []
    for workload in data.WORKLOADS:
        rows.append([f"{workload}, one process", *sharded(run, workload, [])])
        with servers(run.binary) as address:
            rows.append([f"{workload}, cluster", *sharded(run, workload, ["--cluster", address])])
    table("Shards", ["", "Build, s", "First query, s", "Lookup, ms", "Scan, ms", "Ratio"], rows)
