"""Two builds of the shell, timed in turns, so that a busy machine slows both alike."""

import subprocess
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

from . import data
from .data import Boxes
from .ours import Run, Shell, quoted, seconds
from .report import Row, table

ROUNDS = 5

# The name of some work, and the seconds that it took.
Timing = tuple[str, float]


def indexes(binary: Path, run: Run) -> Iterator[Timing]:
    for workload, coordinates in product(data.WORKLOADS, (1, 2, 3)):
        name = f"{coordinates}-D {workload}"
        boxes = Boxes(coordinates)
        with Shell(binary, run.points(workload)) as shell:
            yield f"Build, {name}", shell.index(coordinates).seconds
            yield f"A box in a batch, {name}", shell.per_box(boxes)
            times = shell.statements(boxes.typical(25))
            yield f"A statement per box, {name}", sum(times) / len(times)


def scans(binary: Path, run: Run) -> Iterator[Timing]:
    in_a_box = "SELECT entropy(color) FROM t WHERE x < 0.7 AND y > 0.2"
    grouped = "SELECT avg(h) FROM (SELECT entropy(color) h FROM t GROUP BY floor(x * 100))"
    joined = "SELECT sum(t.x) FROM t JOIN range(1000) r ON t.color = r.value"
    with Shell(binary, run.points("many"), in_memory=True) as shell:
        yield "Scan of a box, in memory", shell.time(in_a_box, 3)
        yield "Scan of 100 groups, in memory", shell.time(grouped, 3)
        yield "Join, in memory", shell.time(joined, 3)
    with Shell(binary, data.points(run.folder, "many", run.rows, data.string_colors)) as shell:
        yield "Scan of a box, Parquet with text colors", shell.time(in_a_box, 3)


def csv_scan(binary: Path, run: Run) -> Iterator[Timing]:
    path = run.folder / f"many-{run.rows}.csv"
    with Shell(binary, run.points("many")) as shell:
        if not path.exists():
            shell.run(f"COPY (SELECT * FROM t LIMIT {run.rows // 5}) TO {quoted(path)}")
        sql = f"SELECT entropy(color) FROM {quoted(path)} WHERE x < 0.7"
        yield "Scan of a box, CSV with a fifth of the rows", shell.time(sql)


def parquet_job(binary: Path, run: Run) -> Iterator[Timing]:
    source = data.points(run.folder, "many", run.rows // 5)
    output = run.folder / "rewritten.parquet"

    def rewrite(*flags: str) -> float:
        command = [str(binary), "partition", str(source), "--output", str(output), "--force"]
        return seconds(lambda: subprocess.run([*command, *flags], check=True, capture_output=True))

    yield "Parquet job, a fifth of the rows", rewrite()
    yield "Parquet job with --reorder", rewrite("--reorder")


MEASURES: list[Callable[[Path, Run], Iterator[Timing]]] = [indexes, scans, csv_scan, parquet_job]


def binaries(run: Run) -> None:
    """This build beside the one that --baseline names."""
    if run.baseline is None:
        print("\nbinaries: skipped, since there is no --baseline")
        return
    least: dict[str, list[float]] = {}
    for _ in range(ROUNDS):
        for measure in MEASURES:
            for place, binary in enumerate((run.baseline, run.binary)):
                for name, took in measure(binary, run):
                    pair = least.setdefault(name, [float("inf")] * 2)
                    pair[place] = min(pair[place], took)
    rows: list[Row] = [
        [name, baseline * 1e3, ours * 1e3, ours / baseline]
        for name, (baseline, ours) in least.items()
    ]
    table(f"The least of {ROUNDS} rounds", ["", "Baseline, ms", "This build, ms", "Ratio"], rows)
