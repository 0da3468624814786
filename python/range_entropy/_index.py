"""An index of a table, which answers boxes with no SQL."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from . import _arguments, _boxes, _data, _native
from ._arguments import Path, count, number, one_or_more, optional, text
from ._boxes import Box
from ._data import Data
from ._results import Map, Table
from ._watcher import Watcher

# A float for one box, and a NumPy array of floats for arrays of them. Which it is depends on the
# bounds inside a dict, and a type checker cannot follow those.
Answer: TypeAlias = Any


class Index:
    """An index that tells how mixed a category is inside any box, in microseconds.

    A box is a dict from coordinates to inclusive bounds, `(lo, hi)`. None, or no entry, is open.
    Bounds may be numbers, text, dates and times, or arrays of those, which broadcast as in NumPy.
    A box that holds no rows gives NaN.

    >>> trees = {"east": [1, 2, 3, 4], "species": ["oak", "ash", "ash", "ash"]}
    >>> index = range_entropy.Index(trees, "east", "species")
    >>> index.entropy({"east": (None, 2)})
    1.0
    >>> index.richness({"east": ([1, 2, 5], 9)})
    array([ 2.,  1., nan])

    Threads can share an index, and it can be pickled.

    Args:
        data: A pandas or Polars frame, a pyarrow table, a DuckDB relation, anything else that has
            `__arrow_c_stream__`, a dict of arrays, or the path of a file or a folder.
        coordinates: One to four columns that boxes will bound.
        color: The column whose mix is measured. Several make one joint color.
        weight: A column of numbers that weighs each row.
        alphas: Orders to precompute beside 1. Others are exact too, but may be slower.
        method: The data structure. With `t`, `epsilon` and `approximate`, it is as in SQL.
        max_bytes: The most memory that the index may take.
        path: A file to load the index from if that has the same rows, and to save it in if not.
        options: How to read `data` if it is a path, such as `{"format.delimiter": ";"}`.
        progress: Whether to show a bar. By default long work has one, at a terminal or in a notebook.
    """

    def __init__(
        self,
        data: Data,
        coordinates: str | Sequence[str],
        color: str | Sequence[str],
        weight: str | None = None,
        *,
        alphas: float | Iterable[float] = (),
        method: str = "auto",
        t: float | None = None,
        epsilon: float | None = None,
        approximate: bool = False,
        max_bytes: int | None = None,
        path: Path | None = None,
        options: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> None:
        spec: dict[str, Any] = {
            "coordinates": one_or_more(_arguments.column, "coordinates", coordinates),
            "color": one_or_more(_arguments.column, "color", color),
            "weight": optional(_arguments.column, "weight", weight),
            "alphas": one_or_more(number, "alphas", alphas),
            "method": text("method", method),
            "t": optional(number, "t", t),
            "epsilon": optional(number, "epsilon", epsilon),
            "approximate": bool(approximate),
            "max_bytes": optional(count, "max_bytes", max_bytes),
            "path": optional(_arguments.path, "path", path),
        }
        names = _columns(spec["coordinates"], spec["color"], spec["weight"])
        self._progress = progress
        with Watcher(progress) as watcher:
            rows = _data.indexed_columns(data, names, options, watcher)
            _data.check_order(rows, spec["coordinates"])
            # Someone who says how to read a file may have asked for text.
            if not options:
                _data.notice_times_as_text(rows, spec["coordinates"], watcher)
            self._native = _native.Index(rows, spec, watcher)

    @property
    def coordinates(self) -> list[str]:
        """The names of the coordinates."""
        return self._native.coordinates

    @property
    def color(self) -> list[str]:
        """The names of the columns that make the color."""
        return self._native.color

    @property
    def weight(self) -> str | None:
        """The name of the weight column, if there is one."""
        return self._native.weight

    @property
    def nbytes(self) -> int:
        """The memory that the index takes, beside the indexed columns that it keeps."""
        return self._native.nbytes

    def entropy(self, box: Box = None, alpha: float = 1.0) -> Answer:
        """Return the entropy of a box, in bits: Shannon's, or Rényi's of any order from 0 to inf.

        >>> index = range_entropy.Index({"x": [1, 2, 3, 4], "c": [0, 0, 0, 1]}, "x", "c")
        >>> round(index.entropy(), 3), round(index.entropy(alpha=2), 3)
        (0.811, 0.678)
        """
        value = self._native.measure_plain("entropy", alpha, box)
        return self._measure("entropy", alpha, box) if value is None else value

    def hill_number(self, box: Box = None, alpha: float = 1.0) -> Answer:
        """Return the effective number of colors in a box. Order 2 is inverse Simpson.

        >>> index = range_entropy.Index({"x": [1, 2, 3, 4], "c": [0, 0, 0, 1]}, "x", "c")
        >>> round(index.hill_number(alpha=2), 3)
        1.6
        """
        return self.measure("hill_number", box, alpha)

    def richness(self, box: Box = None) -> Answer:
        """Return the number of colors in a box, as a float."""
        return self.measure("richness", box)

    def gini_simpson(self, box: Box = None) -> Answer:
        """Return the chance that two rows of a box differ in color."""
        return self.measure("gini_simpson", box)

    def pielou_evenness(self, box: Box = None) -> Answer:
        """Return a box's entropy over the most that its colors could have. One color gives NaN."""
        return self.measure("pielou_evenness", box)

    def measure(self, name: str, box: Box = None, alpha: float | None = None) -> Answer:
        """Return the measure of a box that the method of this name gives.

        >>> index = range_entropy.Index({"x": [1, 2], "c": ["a", "b"]}, "x", "c")
        >>> [index.measure(name) for name in ["entropy", "richness", "gini_simpson"]]
        [1.0, 2.0, 0.5]
        """
        value = self._native.measure_plain(text("name", name), alpha, box)
        return self._measure(name, alpha, box) if value is None else value

    def _measure(self, name: str, alpha: float | None, box: Box) -> Answer:
        alpha = optional(number, "alpha", alpha)
        shape, [sides] = _boxes.broadcast(self.coordinates, box=box)
        if shape:
            return _boxes.in_shape(self._native.measures(name, alpha, sides, Watcher(False)), shape)
        value = self._native.measure(name, alpha, sides)
        return math.nan if value is None else value

    def divergence(self, p: Box, q: Box = None, method: str = "jensen_shannon") -> Answer:
        """Return how far the mix in box `p` is from that in box `q`, which by default is all rows.

        The method is "jensen_shannon", "kullback_leibler", "psi", "bray_curtis" or "jaccard". The
        bounds of both boxes broadcast together, and a baseline of one box is looked up once.

        >>> index = range_entropy.Index({"day": [1, 1, 2, 3], "c": list("abab")}, "day", "c")
        >>> index.divergence({"day": ([1, 2], [1, 2])}, {"day": (1, 1)}, method="jaccard")
        array([0. , 0.5])
        """
        shape, [in_p, in_q] = _boxes.broadcast(self.coordinates, p=p, q=q)
        values = self._native.divergences(text("method", method), in_p, in_q, Watcher(False))
        return _boxes.in_shape(values, shape)

    def counts(self, box: Box = None) -> Table:
        """Return the colors in a box with their weights, from the heaviest down.

        With no weight column, a color's weight is its number of rows. For arrays of boxes a first
        column, `box`, has the place of each row's box in the flattened arrays.

        >>> range_entropy.Index({"x": [1, 2, 3], "c": ["a", "b", "b"]}, "x", "c").counts()
        c  weight
        b  2
        a  1
        (2 rows)
        """
        shape, [sides] = _boxes.broadcast(self.coordinates, box=box)
        rows = self._native.counts(sides, Watcher(False))
        # One box can come as arrays of one value, as dates do.
        has_needless_column = not shape and rows.num_columns > len(self.color) + 1
        return Table(rows.remove_column(0) if has_needless_column else rows)

    def grid(self, *cells: int) -> Table:
        """Return the entropy of each cell of a grid that has this many cells along each coordinate.

        >>> index = range_entropy.Index({"x": [1, 2, 3, 4], "c": list("aaab")}, "x", "c")
        >>> index.grid(2)
        bucket  x_lo  x_hi  rows  entropy  expected_entropy
        1       1     2     2     0        0
        2       3     4     2     1        0.5
        (2 rows)
        """
        with Watcher(self._progress) as watcher:
            return Table(self._native.grid(one_or_more(count, "cells", cells), watcher))

    def partition(
        self, buckets: int, objective: str = "min_sum", *, epsilon: float = 0.1, min_rows: int = 1
    ) -> Table:
        """Split the rows into boxes, and return those with the columns that `grid` has.

        The objective "min_sum" makes buckets as pure as they can be, and so finds where the mix
        changes. The others are "min_max", "max_sum" and "max_min". `epsilon` trades quality for
        time, and 0 asks for the best.

        >>> index = range_entropy.Index({"x": range(6), "c": list("aabbbb")}, "x", "c")
        >>> index.partition(2)["x_lo"].to_pylist()
        [0, 2]
        """
        spec = _partition(buckets, objective, epsilon, min_rows)
        with Watcher(self._progress) as watcher:
            return Table(self._native.partition(spec, watcher))

    def map(
        self,
        *,
        measure: str = "entropy",
        alpha: float | None = None,
        cells: int | Sequence[int] = (),
        buckets: int | None = None,
        objective: str = "min_sum",
        title: str | None = None,
    ) -> Map:
        """Draw a line chart of one coordinate, or a heat map of two, with any `buckets` on top.

        `measure` is a name that `Index.measure` takes. That of a method of `divergence`, or
        "divergence" itself, compares each cell with the whole map.

        >>> index = range_entropy.Index({"x": range(6), "c": list("aabbbb")}, "x", "c")
        >>> index.map(measure="richness", cells=3, buckets=2).save("map.svg")
        """
        spec = {
            "measure": text("measure", measure),
            "alpha": optional(number, "alpha", alpha),
            "cells": one_or_more(count, "cells", cells),
            "partition": None if buckets is None else _partition(buckets, objective),
            "title": optional(text, "title", title),
        }
        with Watcher(self._progress) as watcher:
            return Map(self._native.map(spec, watcher))

    def append(self, data: Data, *, options: Mapping[str, Any] | None = None) -> int:
        """Add rows that have the indexed columns, and return how many. Answers stay exact.

        >>> index = range_entropy.Index({"x": [1], "c": ["a"]}, "x", "c")
        >>> index.append({"x": [2, 3], "c": ["b", "c"]}), index.remove({"x": [1], "c": ["a"]})
        (2, 1)
        >>> index.entropy()
        1.0
        """
        with Watcher(self._progress) as watcher:
            return self._native.append(self._read(data, options, watcher), watcher)

    def remove(self, data: Data, *, options: Mapping[str, Any] | None = None) -> int:
        """For each row, remove one that equals it in every indexed column. Return how many went."""
        with Watcher(self._progress) as watcher:
            return self._native.remove(self._read(data, options, watcher), watcher)

    def _read(self, data: Data, options: Mapping[str, Any] | None, watcher: Watcher) -> Any:
        names = _columns(self.coordinates, self.color, self.weight)
        return _data.indexed_columns(data, names, options, watcher)

    def save(self, path: Path) -> None:
        """Write the index to a file, which SQL's `WITH (path = ...)` also reads. It has no rows.

        >>> range_entropy.Index({"x": [1, 2], "c": ["a", "b"]}, "x", "c").save("by_x.entropy")
        >>> range_entropy.Index.load("by_x.entropy").entropy()
        1.0
        """
        with Watcher(self._progress) as watcher:
            self._native.save(_arguments.path("path", path), watcher)

    @classmethod
    def load(
        cls,
        path: Path,
        data: Data | None = None,
        *,
        options: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> Index:
        """Read a saved index. To append or remove, it needs the `data` that it is of."""
        index = cls.__new__(cls)
        index._progress = progress
        with Watcher(progress) as watcher:
            index._native = _native.Index.load(_arguments.path("path", path), watcher)
            if data is not None:
                index._native = index._native.with_rows(
                    index._read(data, options, watcher), watcher
                )
        return index

    def __len__(self) -> int:
        return self._native.num_rows

    def __repr__(self) -> str:
        weight = "" if self.weight is None else f", weight={self.weight!r}"
        columns = f"coordinates={self.coordinates}, color={self.color}{weight}"
        return (
            f"<range_entropy.Index of {len(self):,} rows, {columns}, {self.nbytes / 1e6:,.1f} MB>"
        )

    def __copy__(self) -> Index:
        """Return an index that shares this one's memory, and takes its own changes."""
        copy = type(self).__new__(type(self))
        copy.__dict__.update(self.__dict__, _native=self._native.copy())
        return copy

    def __getstate__(self) -> dict[str, Any]:
        # Another thread may make a change between the two parts, which must be of the same rows.
        native = self._native.copy()
        saved = native.to_bytes(Watcher(False))
        return {"saved": saved, "rows": _data.to_ipc(native.rows()), "progress": self._progress}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._progress = state["progress"]
        self._native = _native.Index.from_bytes(state["saved"], Watcher(False))
        if state["rows"] is not None:
            self._native = self._native.with_rows(_data.from_ipc(state["rows"]), Watcher(False))


def _columns(coordinates: list[str], color: list[str], weight: str | None) -> list[str]:
    return [*coordinates, *color, *([] if weight is None else [weight])]


def _partition(
    buckets: int, objective: str, epsilon: float = 0.1, min_rows: int = 1
) -> dict[str, Any]:
    return {
        "buckets": count("buckets", buckets),
        "objective": text("objective", objective),
        "epsilon": number("epsilon", epsilon),
        "min_rows": count("min_rows", min_rows),
    }
