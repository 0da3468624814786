"""The measurements of the paper's structures, approximate answers and updates."""

import re
from itertools import product
from statistics import mean

from . import data, report
from .data import WORKLOADS, Boxes
from .ours import Run, Shell
from .report import Row

UPDATE_BOXES = 32
# A method, its coordinates, and the tolerance to ask of it.
METHODS = [
    ("auto", 1, ""),
    ("blocks", 1, ""),
    ("per_color", 1, ""),
    ("color_buckets", 1, ""),
    ("sampling", 1, "'5%'"),
    ("staircase", 1, "'10%'"),
    ("auto", 2, ""),
    ("per_color", 2, ""),
    ("color_buckets", 2, ""),
    ("sampling", 2, "'5%'"),
]


def accuracy(shell: Shell, coordinates: int, tolerance: str) -> Row:
    """The share of boxes that got an estimate, the samples per box, and the largest error."""
    estimated, samples, errors = [], [], []
    for box in Boxes(coordinates).typical(25):
        call = f"approx_range_shannon({tolerance}, {data.bounds(box)})"
        plan = "".join(shell.run(f"EXPLAIN ANALYZE SELECT {call}"))
        estimated.append("answered_by" in plan)
        count, unit = re.findall(r"samples=([\d.]+) ?([KM]?)", plan)[0]
        samples.append(float(count) * {"": 1, "K": 1e3, "M": 1e6}[unit])
        answer, exact = shell.value(f"SELECT {call} AS h") or 0.0, shell.box(box) or 0.0
        errors.append(abs(answer - exact))
        share = float(tolerance.strip("'%")) / 100
        if errors[-1] > (share * min(answer, exact) if "%" in tolerance else float(tolerance)):
            raise SystemExit(f"{call} is {answer}, but the entropy is {exact}")
    return [f"{mean(estimated):.0%}", mean(samples), max(errors)]


def methods(run: Run) -> None:
    """Every method, on a tenth of the rows of `many`."""
    rows: list[Row] = []
    for method, d, tolerance in METHODS:
        with Shell(run.binary, data.points(run.folder, "many", run.rows // 10)) as shell:
            build = shell.index(d, f"method = '{method}'")
            row: Row = [f"`{method}`, {d}-D", build.bytes_per_row, build.seconds]
            row.append(shell.per_box(Boxes(d)) * 1e6)
            if tolerance:
                time = shell.per_box(Boxes(d), f"approx_box_shannon('i', {tolerance}")
                row += [tolerance, time * 1e6, *accuracy(shell, d, tolerance)]
        rows.append(row + [""] * (9 - len(row)))
    header = ["", "Bytes per row", "Build, s", "Exact, µs", "Tolerance", "Approximate, µs"]
    report.table("Methods", [*header, "Estimated", "Samples", "Largest error, bits"], rows)


def approximate(run: Run) -> None:
    """`auto` to 0.1 bits, with `approximate = true`."""
    rows: list[Row] = []
    for d, workload in product((2, 3), WORKLOADS):
        with Shell(run.binary, run.points(workload)) as shell:
            build = shell.index(d, "approximate = true")
            exact = shell.per_box(Boxes(d))
            time = shell.per_box(Boxes(d), "approx_box_shannon('i', 0.1")
            row: Row = [f"{d}-D {workload}", build.bytes_per_row, exact * 1e6, time * 1e6]
            rows.append([*row, exact / time, *accuracy(shell, d, "0.1")])
    header = ["", "Bytes per row", "Exact, µs", "0.1 bits, µs", "Times faster", "Estimated"]
    report.table("Approximate answers", [*header, "Colors read", "Largest error, bits"], rows)


def updates(run: Run) -> None:
    """Appending a ten-thousandth of the rows at a time, through one whole merge."""
    rows: list[Row] = []
    for d, workload in [(1, "few"), (1, "flat"), (2, "many")]:
        with Shell(run.binary, run.points(workload), in_memory=True) as shell:
            shell.run(f"CREATE TABLE more AS SELECT * FROM t LIMIT {max(run.rows // 10_000, 1)}")
            # The batch is small, so that it leaves the changes unmerged.
            batch = shell.batch_of(Boxes(d), UPDATE_BOXES)
            build, lookups = shell.index(d), [shell.time(batch) / UPDATE_BOXES]
            # Fresh values each time, as real appends would have.
            columns = "random() AS x, random() AS y, z, (color + CAST(random() * 1e6 AS INT)) % "
            append = f"INSERT INTO t SELECT {columns}{WORKLOADS[workload][0]}, w FROM more"
            times = [shell.time(append)]
            while shell.value("SELECT pending_rows FROM entropy_indexes()"):
                times.append(shell.time(append))
                if len(times) in (10, 300):
                    lookups.append(shell.time(batch) / UPDATE_BOXES)
            delete = shell.time("DELETE FROM t WHERE x < 0.0001")
        row: Row = [f"{d}-D {workload}", mean(times) * 1e3, f"{mean(times) / build.seconds:.2%}"]
        rows.append([*row, delete * 1e3, " / ".join(report.number(time * 1e6) for time in lookups)])
    header = ["", "Append, ms", "Share of a rebuild", "Delete, ms"]
    report.table("Updates", [*header, "Per box after 0 / 10 / 300 appends, µs"], rows)
