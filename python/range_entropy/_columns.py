"""Makes an Arrow array of one column of values, with whatever marks a missing one as null."""

from __future__ import annotations

import datetime
import sys
from typing import Any

import numpy as np
import pyarrow as pa

# Arrow has no time unit that is coarser than a second, but for the days of a date.
COARSE_UNITS = {"M": {"Y": "D", "M": "D", "W": "D", "h": "s", "m": "s", "generic": "s"}}
COARSE_UNITS["m"] = dict.fromkeys(["W", "D", "h", "m", "generic"], "s")


def is_from(module: str, value: object, *classes: str) -> bool:
    """Whether a value is of one of a module's classes. This never imports the module."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(
        value, tuple(getattr(loaded, name) for name in classes)
    )


def is_pandas_column(values: object) -> bool:
    return is_from("pandas", values, "Series", "Index") or is_from(
        "pandas.api.extensions", values, "ExtensionArray"
    )


def has_arrow_memory(values: object) -> bool:
    """Whether a column is Arrow's own, and so is never changed in place, as NumPy's may be."""
    if is_pandas_column(values):
        return is_from("pandas", getattr(values, "dtype", None), "ArrowDtype", "StringDtype")
    return hasattr(values, "__arrow_c_stream__") or hasattr(values, "__arrow_c_array__")


def to_array(name: str, values: Any) -> pa.Array | pa.ChunkedArray:
    """Convert a flat column, with no copy where Arrow allows it. `name` is for messages.

    Outside Arrow's own memory, NaN and NaT mean a missing value, as they do in pandas.
    """
    try:
        if is_pandas_column(values):
            return _of_pandas(values)
        if hasattr(values, "__arrow_c_stream__"):
            return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array(values)
        if hasattr(values, "__arrow_c_array__"):
            return pa.array(values)
        return _of_numpy(values) if isinstance(values, np.ndarray) else _of_objects(list(values))
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must hold values of one type that Arrow has: {error}") from None


def _as_arrow_has_it(values: np.ndarray) -> np.ndarray:
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    if values.dtype.kind in COARSE_UNITS:
        unit, _ = np.datetime_data(values.dtype)
        finer = COARSE_UNITS[values.dtype.kind].get(unit, unit)
        return values.astype(f"{values.dtype.kind}8[{finer}]", copy=False)
    return values


def _of_pandas(values: Any) -> pa.Array | pa.ChunkedArray:
    pandas = sys.modules["pandas"]
    dtype = values.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        # Arrow would show the numbers inside intervals and periods.
        if isinstance(dtype.categories, pandas.IntervalIndex):
            values = pandas.Categorical(values).rename_categories(str)
        elif isinstance(dtype.categories, pandas.PeriodIndex):
            values = pandas.PeriodIndex(values).to_timestamp()
    elif isinstance(dtype, pandas.PeriodDtype):
        values = pandas.PeriodIndex(values).to_timestamp()
    elif isinstance(dtype, pandas.SparseDtype) or dtype == object:
        return _of_numpy(np.asarray(values))
    return pa.array(values, from_pandas=True)


def _of_numpy(values: np.ndarray) -> pa.Array:
    if isinstance(values, np.ma.MaskedArray):
        # pyarrow would go by the mask alone, and take NaN for a value.
        places = pa.array(np.arange(len(values)), mask=np.ma.getmaskarray(values))
        return _of_numpy(values.data).take(places)
    if values.dtype == object:
        return _of_objects(values.tolist())
    return pa.array(_as_arrow_has_it(values), from_pandas=True)


def _of_objects(values: list[Any]) -> pa.Array:
    kinds = set(map(type, values))
    if any(issubclass(kind, datetime.date) for kind in kinds):
        _check_times_are_alike(values)
    if any(kind.__name__ == "Period" for kind in kinds) and "pandas" in sys.modules:
        return _of_pandas(sys.modules["pandas"].PeriodIndex(values))
    if (
        any(kind.__name__ in ("Timestamp", "Timedelta") for kind in kinds)
        and "pandas" in sys.modules
    ):
        # pyarrow would drop the nanoseconds of these, and pandas keeps them.
        return pa.array(sys.modules["pandas"].Series(values), from_pandas=True)
    if kinds - {type(None)} in ({np.datetime64}, {np.timedelta64}):
        return pa.array(
            _as_arrow_has_it(np.array(values, "M8" if np.datetime64 in kinds else "m8")),
            from_pandas=True,
        )
    return pa.array(values, from_pandas=True)


def _check_times_are_alike(values: list[Any]) -> None:
    """Refuse a mix that pyarrow would read as the type of its first value."""
    times = [
        value
        for value in values
        if isinstance(value, datetime.date) and type(value).__name__ != "NaTType"
    ]
    if len({isinstance(time, datetime.datetime) for time in times}) > 1:
        raise TypeError("some are dates, and some have a time of day")
    if len({getattr(time, "tzinfo", None) is None for time in times}) > 1:
        raise TypeError("some times have a zone, and some have none")
