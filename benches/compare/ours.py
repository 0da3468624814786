"""range-entropy, driven through its shell as a user would drive it."""

import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from . import data
from .data import AXES, BOXES, Box, Boxes, where

# A command that does nothing, and what it prints: it marks the end of a statement's output.
MARK, MARKED = "\\pset", "Output format is"


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median time of some work."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


@dataclass
class Run:
    binary: Path
    folder: Path
    rows: int
    files: list[Path]
    # Another build of the shell, to time beside this one.
    baseline: Path | None

    def points(self, workload: str) -> Path:
        return data.points(self.folder, workload, self.rows)


@dataclass
class Build:
    seconds: float
    bytes_per_row: float
    # The growth of the whole process at its largest.
    peak_per_row: float


class Shell:
    """A session whose table `t` is a Parquet file, or a copy of it in memory."""

    def __init__(
        self, binary: Path, points: Path, in_memory: bool = False, flags: Sequence[str] = ()
    ) -> None:
        self.boxes_path = points.parent / "boxes.parquet"
        self.process = subprocess.Popen(
            [binary, "--quiet", "--format", "csv", *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if in_memory:
            self.run(f"CREATE TABLE t AS SELECT * FROM {quoted(points)}")
        else:
            self.run(f"CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION {quoted(points)}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.communicate()

    def run(self, sql: str) -> list[str]:
        assert self.process.stdin and self.process.stdout
        self.process.stdin.write(f"{sql};\n{MARK}\n")
        self.process.stdin.flush()
        lines = []
        while not (line := self.process.stdout.readline()).startswith(MARKED):
            if not line or "error" in line.lower() or "exhausted" in line:
                raise SystemExit(f"{sql} failed: {line}")
            lines.append(line.strip())
        return lines

    def value(self, sql: str) -> float | None:
        text = self.run(sql)[1].strip('"')
        return None if text in ("", "NULL") else float(text)

    def timed_value(self, sql: str) -> tuple[float, float]:
        """The seconds that a statement takes, and its answer, which is 0 for NULL."""
        start = time.perf_counter()
        answer = self.value(sql)
        return time.perf_counter() - start, answer or 0.0

    def memory(self, field: str) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.split(f"{field}:")[1].split()[0])

    def index(self, coordinates: int, options: str = "") -> Build:
        self.run("DROP INDEX IF EXISTS i")
        columns = ", ".join(AXES[:coordinates])
        create = f"CREATE INDEX i ON t USING entropy ({columns}) INCLUDE (color)"
        before = self.memory("VmRSS")
        took = seconds(lambda: self.run(create + (f" WITH ({options})" if options else "")))
        rows, size = map(int, self.run("SELECT rows, bytes FROM entropy_indexes()")[1].split(","))
        return Build(took, size / rows, (self.memory("VmHWM") - before) / rows)

    def index_twice(self, coordinates: int) -> tuple[Build, float]:
        """A first build, and the seconds of a second, which uses the memory of the first again.

        A virtual machine can take longer to give a process new memory than a build takes to fill it.
        """
        return self.index(coordinates), self.index(coordinates).seconds

    def batch_of(self, boxes: Boxes, count: int, call: str = "box_shannon('i'") -> str:
        """Makes a table `boxes`, and returns the statement that adds up a call over it."""
        boxes.write(self.boxes_path, count)
        self.run(f"CREATE OR REPLACE TABLE boxes AS SELECT * FROM {quoted(self.boxes_path)}")
        bounds = ", ".join(f"{axis}_lo, {axis}_hi" for axis in AXES[: boxes.coordinates])
        return f"SELECT sum({call}, {bounds})) FROM boxes"

    def per_box(self, boxes: Boxes, call: str = "box_shannon('i'") -> float:
        """Seconds per box in one statement: over all boxes, or as many as take about 1 s."""

        def timed(count: int, repeats: int) -> float:
            return self.time(self.batch_of(boxes, count, call), repeats) / count

        count = min(BOXES, int(0.1 / timed(16, 1)) + 16)
        return timed(min(BOXES, int(1 / timed(count, 1)) + 16), 3)

    def box(self, box: Box) -> float | None:
        return self.value(f"SELECT box_shannon('i', {data.bounds(box)}) AS h")

    def statements(
        self, boxes: list[Box], select: str = "entropy(color)", table: str = "t", repeats: int = 5
    ) -> list[float]:
        """The time of a whole statement for each box."""
        queries = [f"SELECT {select} AS h FROM {table} WHERE {where(box)}" for box in boxes]
        rounds = [[self.time(sql) for sql in queries] for _ in range(repeats)]
        return [statistics.median(times) for times in zip(*rounds, strict=True)]

    def scans(self, boxes: list[Box], select: str = "entropy(color)") -> list[float]:
        self.run("SET entropy.rewrite = false")
        times = self.statements(boxes, select, repeats=1)
        self.run("SET entropy.rewrite = true")
        return times

    def time(self, sql: str, repeats: int = 1) -> float:
        return seconds(lambda: self.run(sql), repeats)

    def answer(
        self, box: Box, rewrite: bool = True, select: str = "entropy(color)"
    ) -> float | None:
        sql = f"SELECT {select} AS h FROM t WHERE {where(box)}"
        self.run(f"SET entropy.rewrite = {rewrite}")
        if rewrite != any("EntropyLookup" in line for line in self.run(f"EXPLAIN {sql}")):
            raise SystemExit(f"{sql} has the wrong plan")
        answer = self.value(sql)
        self.run("SET entropy.rewrite = true")
        return answer
