"""Synthetic points and boxes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

AXES = "xyz"
# The number of colors and their Zipf exponent.
WORKLOADS = {"few": (100, 1.0), "many": (100_000, 1.0), "flat": (1_000_000, 0.0)}
BOXES = 100_000
CHUNK_ROWS = 10_000_000

Columns = dict[str, np.ndarray]
Box = list[tuple[float, float]]


def sorted_input(columns: Columns) -> None:
    columns["x"].sort()


def heavy_ties(columns: Columns) -> None:
    for axis in AXES:
        columns[axis] = np.floor(columns[axis] * 30) / 30


def clustered(columns: Columns) -> None:
    rng = np.random.default_rng(2)
    cluster = rng.integers(20, size=len(columns["x"]))
    for axis in AXES:
        columns[axis] = rng.normal(rng.random(20)[cluster], 0.01)


def colors_follow_position(columns: Columns) -> None:
    order = np.lexsort((columns["y"], np.floor(columns["x"] * 100)))
    columns["color"][order] = np.sort(columns["color"])


def string_colors(columns: Columns) -> None:
    names = np.array([f"the color numbered {n}" for n in range(columns["color"].max() + 1)], object)
    columns["color"] = names[columns["color"]]


def color_per_row(columns: Columns) -> None:
    columns["color"] = np.arange(len(columns["x"]), dtype=np.int32)


SHAPES: list[Callable[[Columns], None]] = [
    sorted_input,
    heavy_ties,
    clustered,
    colors_follow_position,
    string_colors,
    color_per_row,
]


def points(
    folder: Path, workload: str, rows: int, shape: Callable[[Columns], None] | None = None
) -> Path:
    """A Parquet file of uniform x, y and z, a color and a log-normal w. It is made only once."""
    path = folder / f"{workload}-{rows}{'-' + shape.__name__ if shape else ''}.parquet"
    if path.exists():
        return path
    rng = np.random.default_rng(1)
    colors, skew = WORKLOADS[workload]
    shares = 1 / np.arange(1, colors + 1) ** skew
    labels = rng.permutation(colors).astype(np.int32)

    def chunk(size: int) -> pa.Table:
        columns = {axis: rng.random(size) for axis in AXES}
        columns["color"] = rng.choice(labels, size, p=shares / shares.sum())
        columns["w"] = rng.lognormal(size=size)
        if shape:
            shape(columns)
        return pa.table(columns)

    step = rows if shape else min(rows, CHUNK_ROWS)
    first, unfinished = chunk(step), path.with_suffix(".part")
    with pq.ParquetWriter(unfinished, first.schema, use_dictionary=["color"]) as writer:
        writer.write_table(first)
        for start in range(step, rows, step):
            writer.write_table(chunk(min(step, rows - start)))
    return unfinished.rename(path)


@dataclass(frozen=True)
class Boxes:
    """Boxes whose sides lie between two uniform draws, each shrunk by its axis's factor."""

    coordinates: int
    shrink: tuple[float, ...] = (1, 1, 1)

    def sides(self) -> np.ndarray:
        """Indexed by box, axis and end."""
        sides = np.sort(np.random.default_rng(3).random((BOXES, len(AXES), 2)))
        sides[..., 1] = sides[..., 0] + (sides[..., 1] - sides[..., 0]) * self.shrink
        return sides[:, : self.coordinates]

    def typical(self, count: int) -> list[Box]:
        """A few at evenly spaced quantiles of volume, so that their mean stands for them all."""
        sides = self.sides()
        by_volume = np.argsort(np.prod(sides[..., 1] - sides[..., 0], axis=1))
        chosen = sides[by_volume[BOXES // count // 2 :: BOXES // count][:count]]
        return [[(float(lo), float(hi)) for lo, hi in box] for box in chosen]

    def write(self, path: Path, count: int) -> None:
        sides = self.sides()[:count]
        columns = {
            f"{axis}_{end}": sides[:, a, e]
            for a, axis in enumerate(AXES[: self.coordinates])
            for e, end in enumerate(["lo", "hi"])
        }
        pq.write_table(pa.table(columns), path)


def where(box: Box) -> str:
    sides = zip(AXES, box, strict=False)
    return " AND ".join(f"{axis} BETWEEN {lo:.17e} AND {hi:.17e}" for axis, (lo, hi) in sides)


def bounds(box: Box) -> str:
    return ", ".join(f"{bound:.17e}" for side in box for bound in side)
