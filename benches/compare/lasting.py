"""Partitions through SQL, and saved indexes."""

import statistics

from .ours import Run, Shell, quoted
from .report import Row, table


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
