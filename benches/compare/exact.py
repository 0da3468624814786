"""The measurements of exact answers. Each stops the run if any answers disagree."""

from functools import partial
from itertools import product
from statistics import mean

import duckdb
import pyarrow.parquet as pq

from . import data, report
from .data import SHAPES, WORKLOADS, Box, Boxes
from .ours import Run, Shell, quoted, seconds
from .peers import PEERS, Ways, check, two_level
from .report import Row

PEER_BOXES = 25
# The same rows, with weights that are spread evenly from 1 to 1,000.
WHOLE_WEIGHTS = "SELECT x, y, z, color, CAST(w * 1e9 AS BIGINT) % 1000 + 1 AS w FROM t"


def quickest(ways: Ways, boxes: list[Box], expected: list[float | None]) -> float:
    """The mean time per box of a peer's best way, once warm. Every way's answers are checked."""
    means = []
    for name, way in ways.items():
        way(boxes[-1])
        answers: list[float | None] = []
        means.append(seconds(partial(answers.extend, map(way, boxes))) / len(boxes))
        for answer, ours, box in zip(answers, expected, boxes, strict=True):
            check(answer, ours, (name, box))
    return min(means)


def peers(run: Run) -> None:
    """Batches, single statements and builds, beside every peer."""
    batches: dict[str, Row] = {}
    statements: dict[str, Row] = {}
    builds: dict[str, Row] = {}
    chart = []
    for workload in WORKLOADS:
        ours, times = {}, {}
        for d in (1, 2, 3):
            boxes = Boxes(d).typical(PEER_BOXES)
            with Shell(run.binary, run.points(workload)) as shell:
                both, batch = shell.index_twice(d), shell.per_box(Boxes(d))
                answers = [shell.answer(box) for box in boxes]
                for box, answer in zip(boxes, answers, strict=True):
                    check(shell.box(box), answer, box)
                shell.run("CREATE TABLE one AS SELECT * FROM t LIMIT 1")
                whole = mean(shell.statements(boxes))
                count = mean(shell.statements(boxes, "count(color)", "one"))
                ours[d] = (boxes, answers, both, batch, whole, count)
        rows = pq.read_table(run.points(workload)).drop_columns("w").sort_by("x").combine_chunks()
        for peer, load in PEERS.items():
            with load(rows) as ways:
                for d, (boxes, answers, *_) in ours.items():
                    times[peer, d] = quickest(ways, boxes, answers)
        for d, (_, _, (build, again), batch, whole, count) in ours.items():
            name, each = f"{d}-D {workload}", [times[peer, d] for peer in PEERS]
            best = min(each)
            batches[name] = [name, batch * 1e6, *(time * 1e3 for time in each), best / batch]
            statements[name] = [name, whole * 1e6, count * 1e6, whole / count, best / whole]
            size, payback = build.bytes_per_row, round(again / (best - batch))
            builds[name] = [name, build.seconds, again, size, build.peak_per_row, payback]
            chart.append((name, batch, whole, best))

    def by_dimension(rows: dict[str, Row]) -> list[Row]:
        return [rows[name] for name in sorted(rows, key=lambda name: name[0])]

    header = ["", "Ours, µs", *(f"{peer}, ms" for peer in PEERS), "Times the fastest"]
    report.table("Time per box in a batch", header, by_dimension(batches))
    header = ["", "Ours, µs", "`count` on one row, µs", "Ratio", "Times the fastest peer"]
    report.table("A whole statement per box", header, by_dimension(statements))
    header = ["", "First build, s", "Second, s", "Bytes per row", "Peak bytes per row"]
    report.table("Builds", [*header, "Boxes to pay for itself"], by_dimension(builds))
    report.chart(run.folder / "performance.svg", sorted(chart, key=lambda case: case[0][0]))


def options(run: Run) -> None:
    """Other orders, and weights."""
    rows: list[Row] = []
    for d, workload in product((1, 2, 3), WORKLOADS):
        boxes = Boxes(d).typical(10)
        with Shell(run.binary, run.points(workload), in_memory=True) as shell:
            shell.index(d)
            shannon, other = shell.per_box(Boxes(d)), "renyi_entropy(3, color)"
            pairs = zip(shell.scans(boxes, other), shell.statements(boxes, other), strict=True)
            undeclared = min(scan / lookup for scan, lookup in pairs)
            agree(shell, boxes, other)
            shell.index(d, "alphas = '2'")
            declared = shell.per_box(Boxes(d), "box_renyi('i', 2") / shannon
            agree(shell, boxes, "renyi_entropy(2, color)")
            build = shell.index(d, "weight = 'w'")
            weighted = shell.per_box(Boxes(d)) / shannon
            agree(shell, boxes, "shannon_entropy(color, w)")
            shell.run("CREATE OR REPLACE TABLE t AS " + WHOLE_WEIGHTS)
            shell.index(d, "weight = 'w'")
            whole = shell.per_box(Boxes(d)) / shannon
            agree(shell, boxes, "shannon_entropy(color, w)")
        row: Row = [f"{d}-D {workload}", declared, weighted, whole, build.bytes_per_row]
        rows.append([*row, undeclared])
    header = ["", "Order 2 ÷ Shannon", "Floats ÷ plain", "Whole ÷ plain", "Bytes per row, floats"]
    report.table("Orders and weights", [*header, "Scan ÷ undeclared order, least"], rows)


def agree(shell: Shell, boxes: list[Box], select: str = "entropy(color)") -> None:
    for box in boxes[::3]:
        check(shell.answer(box, True, select), shell.answer(box, False, select), (select, box))


def aggregates(run: Run) -> None:
    """The aggregate with no index."""
    rows: list[Row] = []
    for workload in WORKLOADS:
        path = run.points(workload)
        with Shell(run.binary, path) as shell, duckdb.connect() as duck:
            for groups in (1, 100, 100_000):
                columns = f"color, CAST(floor(x * {groups}) AS INT) AS g FROM {quoted(path)}"
                shell.run(f"CREATE OR REPLACE TABLE u AS SELECT {columns}")
                duck.execute(f"CREATE OR REPLACE TABLE u AS SELECT {columns}")
                group = "g" if groups > 1 else ""
                native = f"SELECT entropy(color) AS h FROM u{' GROUP BY g' if group else ''}"
                queries = [f"SELECT avg(h) FROM ({sql})" for sql in (native, two_level("u", group))]
                for sql in queries:
                    check(shell.value(sql), duck.execute(sql).fetchall()[0][0], sql)
                ours, plain = (shell.time(sql, 5) for sql in queries)
                theirs = min(seconds(partial(duck.execute, sql), 3) for sql in queries)
                rows.append([workload, groups, ours * 1e3, plain * 1e3, theirs * 1e3])
    header = ["", "Groups", "`entropy`, ms", "Two-level `GROUP BY`, ms", "DuckDB, ms"]
    report.table("With no index", header, rows)


def growth(run: Run) -> None:
    """A tenth of the rows, and ten times as many."""
    rows: list[Row] = []
    for d, workload in product((1, 2), WORKLOADS):
        cells = []
        for size in (run.rows // 10, run.rows, run.rows * 10):
            with Shell(run.binary, data.points(run.folder, workload, size)) as shell:
                build, again = shell.index_twice(d)
                per_box = shell.per_box(Boxes(d)) * 1e6
                cells.append([build.bytes_per_row, build.seconds, again, per_box])
                agree(shell, Boxes(d).typical(2))
        series = (" / ".join(map(report.number, values)) for values in zip(*cells, strict=True))
        rows.append([f"{d}-D {workload}", *series])
    title = f"At {run.rows // 10:,} / {run.rows:,} / {run.rows * 10:,} rows"
    report.table(title, ["", "Bytes per row", "First build, s", "Second, s", "Per box, µs"], rows)


def shapes(run: Run) -> None:
    """Data and boxes that are not uniform, with the colors of `many`."""
    cases = [("uniform", None, (1.0, 1.0, 1.0))]
    cases += [("tiny boxes", None, (1e-3, 1e-3, 1e-3)), ("thin boxes", None, (1e-3, 1.0, 1.0))]
    shaped = [(shape.__name__.replace("_", " "), shape, (1.0, 1.0, 1.0)) for shape in SHAPES]
    rows: list[Row] = []
    for name, shape, shrink in [*cases, *shaped]:
        batches, leasts = [], []
        with Shell(run.binary, data.points(run.folder, "many", run.rows, shape), True) as shell:
            for d in (1, 2, 3):
                boxes = Boxes(d, shrink).typical(10)
                shell.index(d)
                batches.append(shell.per_box(Boxes(d, shrink)) * 1e6)
                pairs = zip(shell.scans(boxes), shell.statements(boxes), strict=True)
                leasts.append(min(scan / lookup for scan, lookup in pairs))
                agree(shell, boxes)
        rows.append([name, *batches, min(leasts)])
    report.table("Shapes", ["", "1-D, µs", "2-D, µs", "3-D, µs", "Scan ÷ lookup, least"], rows)
