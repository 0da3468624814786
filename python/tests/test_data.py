"""The kinds of data and of bounds that an index takes."""

import datetime as dt
import decimal
import subprocess
import sys
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import close, entropy_in, random_box, random_frame
from range_entropy import Index, Notice


def written(write, path):
    write(path)
    return path


def in_folder(frame, folder):
    folder.mkdir()
    frame[:200].to_parquet(folder / "a.parquet")
    frame[200:].to_parquet(folder / "b.parquet")
    return folder


def as_numpy(frame):
    columns = {name: frame[name].to_numpy(float, na_value=np.nan) for name in "xyw"}
    return {**columns, "c": frame.c.to_numpy(object)}


KINDS = {
    "categorical": lambda frame, _: frame.astype({"c": "category", "x": "category"}),
    "object": lambda frame, _: frame.astype(object),
    "nullable": lambda frame, _: frame.convert_dtypes(),
    "arrow types": lambda frame, _: frame.convert_dtypes(dtype_backend="pyarrow"),
    "named index": lambda frame, _: frame.set_index(["x", "c"]),
    "other columns": lambda frame, _: frame.assign(odd=[object()] * len(frame)),
    "polars": lambda frame, _: pl.from_pandas(frame).cast({"c": pl.Categorical}),
    "lazy polars": lambda frame, _: pl.from_pandas(frame).lazy(),
    "pyarrow": lambda frame, _: pa.table(frame),
    "stream": lambda frame, _: pa.table(frame).to_reader(70),
    "duckdb": lambda frame, _: duckdb.from_df(frame),
    "numpy": lambda frame, _: as_numpy(frame),
    "structured": lambda frame, _: pd.DataFrame(as_numpy(frame)).to_records(),
    "parquet": lambda frame, folder: written(frame.to_parquet, folder / "a.parquet"),
    "csv": lambda frame, folder: written(
        lambda path: frame.to_csv(path, sep=";", index=False, encoding="utf-16"), f"{folder}/a.csv"
    ),
    "folder": lambda frame, folder: in_folder(frame, folder / "parts"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_data_gives_the_same_answers(rng, tmp_path, kind):
    frame = random_frame(rng)
    index = Index(KINDS[kind](frame, tmp_path), ["x", "y"], "c", weight="w")
    assert len(index) == len(frame)
    for box in [random_box(rng) for _ in range(15)]:
        assert index.entropy(box) == close(entropy_in(frame, box, "w")), box


def test_arrow_memory_is_shared_and_numpy_memory_is_not():
    values = np.arange(2000.0)
    table = pa.table({"x": values.copy(), "c": np.arange(2000)})
    kept = Index(table, "x", "c")._native.rows()
    assert kept["x"].chunk(0).buffers()[1].address == table["x"].chunk(0).buffers()[1].address

    frame = pd.DataFrame({"x": values, "c": np.arange(2000)})
    index = Index(frame, "x", "c")
    frame.loc[:, "c"] = 0
    # So many rows make the index build itself again, from those that it keeps.
    index.append(frame)
    assert index.richness() == 2000


def rows_within(values, lo, hi):
    """The number of rows of a column that are from `lo` to `hi`, from an index."""
    index = Index({"x": values, "c": np.arange(len(values))}, "x", "c")
    return np.nan_to_num(index.richness({"x": (lo, hi)})).tolist()


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_floats_compare_as_in_numpy(dtype):
    values = np.array([0.1, 0.2, 0.3, 0.7, 2049], dtype)
    for bound in [0.1, 0.3, 0.7, 2049, np.float64(0.1), np.float64(0.7), np.float32(0.3), np.nan]:
        assert rows_within(values, bound, None) == (values >= bound).sum(), bound
        assert rows_within(values, [0], bound) == [(values <= bound).sum()], bound
    assert rows_within(values, 0, [0.1, 0.7]) == (values[:, None] <= [0.1, 0.7]).sum(0).tolist()


def test_other_numbers_text_and_booleans():
    big = np.array([2**63 - 2, 2**63 - 1, 2**63, 2**64 - 1], np.uint64)
    assert rows_within(big, 2**63 - 1, 2**63) == 2
    assert rows_within(big, -5, 10**30) == 4
    assert rows_within(np.array([1, 2, 3], ">i2"), 1.5, 70_000) == 2
    assert (
        rows_within([decimal.Decimal("1.25"), decimal.Decimal("2.5")], decimal.Decimal("1.3"), 3)
        == 1
    )
    assert rows_within(np.ma.array([1, 2, 3], mask=[0, 1, 0]), 0, 9) == 2
    assert rows_within(["ant", "bee", "cat"], "b", np.array(["bz", "z"])) == [1, 2]
    assert rows_within([True, False, True], True, True) == 2
    for lo in [pd.Series([1, None]), pl.Series([1, None]), pa.array([1, np.nan]), [1, None]]:
        assert rows_within([0, 1, 2], lo, 5) == [2, 0]


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_times_with_no_zone(unit):
    hours = pd.date_range("2024-01-01", periods=72, freq="h", unit=unit)
    for day in [
        "2024-01-02",
        "2024-01-02 00:00",
        dt.date(2024, 1, 2),
        dt.datetime.fromisoformat("2024-01-02"),
        pd.Timestamp("2024-01-02"),
        np.datetime64("2024-01-02"),
        np.datetime64("2024-01-02T00", "h"),
    ]:
        assert (rows_within(hours, day, None), rows_within(hours, None, day)) == (48, 25), day
    just_after = pd.Timestamp("2024-01-02") + pd.Timedelta(1, "ns")
    assert rows_within(hours, just_after, None) == 47
    assert rows_within(hours, [just_after, pd.NaT], None) == [47, 0]
    assert rows_within(hours, pd.NaT, None) == 0
    assert rows_within(hours, hours[:2], hours[5]) == [6, 5]
    assert rows_within(hours.date, dt.datetime.fromisoformat("2024-01-02 00:01"), None) == 24
    assert rows_within(hours - hours[0], dt.timedelta(days=1), np.timedelta64(30, "h")) == 7
    with pytest.raises(TypeError, match="has a time zone"):
        rows_within(hours, pd.Timestamp("2024-01-02", tz="UTC"), None)


def test_times_in_a_zone():
    hours = pd.date_range("2024-03-09", periods=72, freq="h", tz="America/New_York")
    midnight = dt.datetime(2024, 3, 11, tzinfo=ZoneInfo("America/New_York"))
    expected = (hours >= midnight).sum()
    in_tokyo = pd.Timestamp(midnight).tz_convert("Asia/Tokyo")
    for day in [midnight, in_tokyo, "2024-03-11", "2024-03-11T04:00:00Z", midnight.date()]:
        assert rows_within(hours, day, None) == expected, day
        assert rows_within(hours, [day, day], None) == [expected] * 2, day
    with pytest.raises(TypeError, match="has no time zone"):
        rows_within(hours, np.datetime64("2024-03-11T00:00"), None)
    assert rows_within(hours.tz_convert("UTC"), np.datetime64("2024-03-11T04:00"), None) == expected


def test_clocks_that_skip_a_time_or_show_it_twice():
    for zone, day, clocks in [
        ("America/New_York", "2024-03-10", ["01:59", "02:00", "02:30", "03:00"]),
        ("America/Sao_Paulo", "2018-11-04", ["00:00", "00:30"]),
    ]:
        start = pd.Timestamp(day, tz="UTC") - pd.Timedelta(days=1)
        times = pd.date_range(start, periods=300, freq="15min").tz_convert(zone)
        shown = times.tz_localize(None)
        for text in [f"{day} {clock}" for clock in clocks]:
            assert rows_within(times, text, None) == (shown >= text).sum(), text
            assert rows_within(times, None, text) == (shown <= text).sum(), text
        assert rows_within(times, dt.date.fromisoformat(day), None) == (shown >= day).sum()
    times = pd.date_range("2024-11-03", periods=20, freq="15min", tz="America/New_York")
    assert rows_within(times, "2024-11-03 01:30", "2024-11-03 01:30") == 5


def test_far_dates_and_other_kinds_of_time():
    days = [dt.date(1, 1, 1), dt.date(2024, 1, 2), dt.date(9999, 12, 31)]
    assert rows_within(days, pd.Timestamp("2024-01-01").as_unit("ns"), "9999-12-31") == 2
    assert rows_within(days, "2024-01-02 12:00", None) == 1
    assert rows_within(days, [np.datetime64("2024-01-02"), None], None) == [2, 0]
    hours = pd.date_range("2024-01-01", periods=3, freq="h", unit="ns")
    assert rows_within(hours, days, dt.date.max) == [3, 0, 0]
    assert rows_within(pd.period_range("2024-01", periods=5, freq="M"), "2024-02-01", None) == 4


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view(), "category"])
def test_times_left_as_text_get_a_notice_whose_remedy_works(kind):
    texts = [None, "2026-03-08T09:00-05:00", "2026-03-08T11:00:00.5-04:00", "2026-03-09 01:00Z"]
    colors = list("abcd")
    if kind == "category":
        data = pd.DataFrame({"seen": pd.Categorical(texts), "c": colors})
    else:
        data = pa.table({"seen": pa.array(texts, kind), "c": colors})
    with pytest.warns(Notice, match='"seen" is text that looks like times'):
        index = Index(data, "seen", "c")
    with pytest.raises(TypeError, match="convert that column to dates or times"):
        index.richness({"seen": (np.datetime64("2026-03-08T10:00"), None)})

    times = pd.to_datetime(pd.Series(texts), utc=True, format="ISO8601")
    index = Index({"seen": times, "c": colors}, "seen", "c")
    assert index.richness({"seen": ("2026-03-08", "2026-03-08 23:59:59")}) == 2


@pytest.mark.parametrize("text", ["3/8/2026 9:00", "2026/03/08 10:00", "08.03.2026 10:00:00"])
def test_times_written_in_other_ways_get_the_notice(text):
    with pytest.warns(Notice, match="looks like times"):
        Index({"seen": [text], "c": ["a"]}, "seen", "c")


def test_dates_as_text_get_no_notice():
    index = Index({"day": ["2026-03-08", "2026-03-09"], "c": ["a", "b"]}, "day", "c")
    assert index.richness({"day": (dt.date(2026, 3, 9), None)}) == 1


def test_periods_as_bounds():
    months = pd.period_range("1969-11", periods=5, freq="M")
    assert rows_within(months, months[1], months[2]) == 2
    assert rows_within(list(months), list(months[:2]), None) == [5, 4]


@pytest.mark.parametrize(
    "unit", [pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns")]
)
def test_a_time_of_day_is_bounded_in_any_unit(unit):
    times = pa.array([dt.time(0, 0, second) for second in range(4)], unit)
    for bound in ["00:00:01.0005", dt.time(0, 0, 1, 500)]:
        assert rows_within(times, bound, None) == 2
        assert rows_within(times, None, bound) == 2
    assert rows_within(times, ["00:00:01", "00:00:02.5"], dt.time(0, 0, 3)) == [3, 1]


def test_decimals_are_found_by_their_floats_and_their_text():
    prices = [decimal.Decimal(cents).scaleb(-2) for cents in range(1000)]
    floats = [float(price) for price in prices]
    assert rows_within(prices, floats, floats) == [1] * 1000
    assert rows_within(prices, "0.294", "1.149") == 85
    assert rows_within(prices, -(10**400), np.inf) == 1000
    assert rows_within([decimal.Decimal(10**20 + n) for n in range(3)], 10**20 + 1, None) == 2
    assert rows_within(np.array([2**64 - 1], np.uint64), 2**64, None) == 0


def test_masks_sparse_columns_and_numbered_ones():
    assert rows_within(np.ma.array([1, np.nan, 3], mask=[1, 0, 0]), 0, None) == 1
    assert rows_within(pd.Series([0, 0, 4], dtype="Sparse[int]"), 0, 0) == 2
    assert Index(pd.DataFrame([[1, 5], [2, 6], [3, 7]]), 0, 1).entropy({0: (1, 2)}) == 1


def test_pandas_and_polars_are_not_needed():
    program = """
import sys

class Missing:
    def find_spec(self, name, *_):
        if name in ("pandas", "polars"):
            raise ImportError(name)

sys.meta_path.insert(0, Missing())
import range_entropy
index = range_entropy.Index({"x": [1, 2], "c": ["a", "b"]}, "x", "c")
print(index.entropy({"x": ([0, 2], 5)}), len(repr(index.counts())) > 0)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[1. 0.] True\n"
