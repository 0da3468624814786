"""Makes an Arrow table of whatever a user gives as data."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from . import _arguments, _native
from ._columns import has_arrow_memory, is_from, to_array
from ._watcher import Watcher

# A pandas or Polars frame, a pyarrow table, a DuckDB relation, anything else that has
# `__arrow_c_stream__`, a dict of columns, a structured NumPy array, or a path.
Data: TypeAlias = Any

# How a date with a time of day starts, as in `2024-03-25T10:00` or `3/25/2024 9:00`.
_DATE_AND_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}[T ]\d\d?:\d\d")
# This many values of a column of text tell whether it holds times.
_SAMPLED_TEXTS = 100


def is_path(data: Data) -> bool:
    return isinstance(data, str | os.PathLike)


def refuse_options(options: Mapping[str, Any] | None) -> None:
    if options:
        raise ValueError("options say how to read a file, and data is not a path: leave them out")


def indexed_columns(
    data: Data, names: Sequence[str], options: Mapping[str, Any] | None, watcher: Watcher
) -> pa.Table:
    """Read some columns, into memory that no later change to `data` reaches."""
    names = list(dict.fromkeys(names))
    if not is_path(data):
        refuse_options(options)
        return to_table(data, names, detach=True)
    path = _arguments.path("data", data)
    rows = _native.Session(None).read_path(path, _arguments.file_options(options), names, watcher)
    _check_names(names, rows.column_names)
    return rows


def check_order(rows: pa.Table, coordinates: Sequence[str]) -> None:
    """Refuse a coordinate whose categories have an order of their own, since bounds go by value."""
    for name in coordinates:
        column = rows[name]
        if pa.types.is_dictionary(column.type) and column.type.ordered and column.num_chunks:
            categories = column.chunk(0).dictionary.to_pylist()
            if categories != sorted(categories):
                raise TypeError(
                    f'the coordinate "{name}" has ordered categories, and bounds would compare their '
                    "values: index the codes of the categories, or a column of plain text"
                )


def notice_times_as_text(rows: pa.Table, coordinates: Sequence[str], watcher: Watcher) -> None:
    """Give a notice for a coordinate that holds times as text, as `pandas.read_csv` leaves them."""
    for name in coordinates:
        texts = _first_texts(rows[name])
        if texts and all(_DATE_AND_TIME.match(text) for text in texts):
            watcher.notice(
                f'the coordinate "{name}" is text that looks like times, such as {texts[0]!r}, and '
                "bounds will compare with it letter by letter: convert the column to times first, "
                "as with pandas.to_datetime"
            )


def _first_texts(column: pa.ChunkedArray) -> list[str]:
    """The first values of a column of text that are not missing. Any other column has none."""
    value_type = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if value_type not in (pa.string(), pa.large_string(), pa.string_view()):
        return []
    return [text for text in column.slice(0, _SAMPLED_TEXTS).to_pylist() if text is not None]


def to_table(data: Data, names: Sequence[str] | None = None, detach: bool = False) -> pa.Table:
    """Convert the columns that have these names, or all of them.

    With `detach`, those that are in NumPy's memory are copied, since they may be changed in place.
    """
    if is_from("pandas", data, "DataFrame"):
        levels = [
            name for name in data.index.names if name is not None and name not in data.columns
        ]
        columns = [*data.items(), *((name, data.index.get_level_values(name)) for name in levels)]
    elif isinstance(data, Mapping):
        columns = list(data.items())
    elif isinstance(data, np.ndarray) and data.dtype.names:
        columns = [(name, data[name]) for name in data.dtype.names]
    else:
        return _of_stream(data, names)

    known = [str(name) for name, _ in columns]
    names = known if names is None else names
    _check_names(names, known)
    arrays = {name: _of_column(name, columns[known.index(name)][1], detach) for name in names}
    lengths = {name: len(array) for name, array in arrays.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the columns of data must be equally long, and are {lengths}")
    return pa.table(arrays)


def _of_column(name: str, values: Any, detach: bool) -> pa.Array | pa.ChunkedArray:
    role = f'the column "{name}" of data'
    if isinstance(values, str | bytes | Mapping | set) or getattr(values, "ndim", 1) != 1:
        raise TypeError(f"{role} must be a list or an array of one dimension")
    array = to_array(role, values)
    if detach and isinstance(array, pa.Array) and not has_arrow_memory(values):
        return pa.concat_arrays([array])
    return array


def _of_stream(data: Data, names: Sequence[str] | None) -> pa.Table:
    if is_from("polars", data, "DataFrame", "LazyFrame"):
        data = data.lazy()
        if names is not None:
            _check_names(names, data.collect_schema().names())
            data = data.select(names)
        data = data.collect()
    if not hasattr(data, "__arrow_c_stream__") or is_from("pandas", data, "Series"):
        wanted = "a data frame, an Arrow table or stream, a dict of columns, or a path"
        raise _arguments.wrong_type("data", wanted, data)
    try:
        reader = pa.RecordBatchReader.from_stream(data)
    except pa.ArrowInvalid as error:
        raise TypeError(f"data must be rows, in types that Arrow has: {error}") from None
    names = reader.schema.names if names is None else list(names)
    _check_names(names, reader.schema.names)
    schema = pa.schema([reader.schema.field(name) for name in names])
    # Each batch lets go of its other columns before the next is read.
    return pa.Table.from_batches([batch.select(names) for batch in reader], schema)


def _check_names(names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            choices = ", ".join(f'"{each}"' for each in known)
            raise KeyError(f'data has no column "{name}": use one of {choices}')
        if known.count(name) > 1:
            raise ValueError(f'data has several columns named "{name}": rename all but one')


def to_ipc(rows: pa.Table | None) -> bytes | None:
    """Write a table as bytes. Pickling it would write a whole buffer for each slice of that."""
    if rows is None:
        return None
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_table(rows)
    return bytes(sink.getvalue())


def from_ipc(written: bytes) -> pa.Table:
    return pa.ipc.open_stream(written).read_all()
