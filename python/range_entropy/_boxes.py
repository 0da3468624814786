"""Broadcasts the bounds of boxes as NumPy would, and puts the answers back in their shape."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from . import _arguments
from ._columns import has_arrow_memory, is_pandas_column, to_array

# Coordinates, each with its lowest and its highest value. None leaves a side open.
Box: TypeAlias = Mapping[str, Sequence[Any] | np.ndarray | None] | None
Shape: TypeAlias = tuple[int, ...]


@dataclass
class Bound:
    """One side of some boxes."""

    label: str
    # None, a plain Python value, or a flat Arrow array.
    values: Any
    shape: Shape = ()

    def spread(self, shape: Shape) -> Any:
        """Give the bound a value for each box, unless it has one for all."""
        if self.shape in ((), shape) or (math.prod(self.shape) == 1 and math.prod(shape) > 0):
            return self.values
        places = np.arange(len(self.values)).reshape(self.shape)
        return self.values.take(np.broadcast_to(places, shape).ravel())


def broadcast(coordinates: Sequence[str], **boxes: Box) -> tuple[Shape, list[dict[str, Any]]]:
    """Return the shape that some arguments' boxes have together, and each as the engine takes it."""
    read = [_read_box(argument, box, coordinates) for argument, box in boxes.items()]
    bounds = [bound for box in read for pair in box.values() for bound in pair if bound.shape]
    try:
        shape = np.broadcast_shapes(*(bound.shape for bound in bounds))
    except ValueError:
        shapes = ", ".join(f"{bound.label} has {bound.shape}" for bound in bounds)
        raise ValueError(f"the shapes of the bounds do not broadcast: {shapes}") from None
    flat = [
        {name: (lo.spread(shape), hi.spread(shape)) for name, (lo, hi) in box.items()}
        for box in read
    ]
    return shape, flat


def in_shape(values: object, shape: Shape) -> Any:
    """Make a float, or a NumPy array of this shape, of an Arrow array. Its nulls become NaN."""
    floats = pa.array(values).to_numpy(zero_copy_only=False, writable=True)
    return floats.reshape(shape) if shape else float(floats[0])


def _read_box(
    argument: str, box: Box, coordinates: Sequence[str]
) -> dict[str, tuple[Bound, Bound]]:
    if box is None:
        return {}
    if not isinstance(box, Mapping):
        raise _arguments.wrong_type(
            argument, f"a dict such as {{{coordinates[0]!r}: (lo, hi)}}", box
        )
    sides = {}
    for key, pair in box.items():
        name = str(key)
        if name not in coordinates:
            choices = ", ".join(f'"{each}"' for each in coordinates)
            raise KeyError(f'there is no coordinate "{name}" for {argument}: use one of {choices}')
        label = f"{argument}[{name!r}]"
        if pair is None:
            continue
        if not isinstance(pair, tuple | list | np.ndarray) or getattr(pair, "ndim", 1) == 0:
            raise _arguments.wrong_type(
                label, "a pair (lo, hi), or (value, value) for one value", pair
            )
        if len(pair) != 2:
            raise ValueError(f"{label} has {len(pair)} values: give a pair (lo, hi)")
        if pair[0] is not None or pair[1] is not None:
            sides[name] = (_read_bound(f"{label}[0]", pair[0]), _read_bound(f"{label}[1]", pair[1]))
    return sides


def _read_bound(label: str, value: Any) -> Bound:
    if value is None or type(value) in (int, float, bool, str):
        return Bound(label, value)
    if isinstance(value, pa.Scalar):
        return Bound(label, _without_nan(pa.repeat(value, 1)))
    if is_pandas_column(value) or has_arrow_memory(value):
        return Bound(label, _without_nan(to_array(label, value)), (len(value),))
    try:
        values = np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{label} is not an array: {error}") from None
    return Bound(label, _without_nan(to_array(label, values.ravel())), values.shape)


def _without_nan(values: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Make one array of a column, with null for NaN, since nothing compares with either."""
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_floating(values.type):
        return pa.array(values.to_numpy(zero_copy_only=False), from_pandas=True)
    return values
