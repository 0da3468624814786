"""pandas gets its frame back from the Parquet job."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import range_entropy

ROWS = 2000


def frame(index=None):
    """Shuffled rows whose columns follow from one another, so that a new order pays."""
    kind = np.random.default_rng(1).integers(40, size=ROWS)
    names = [f"name {n}" for n in range(300, 0, -1)]
    columns = {f"n{factor}": kind * factor % 41 for factor in range(1, 12)}
    columns["name"] = pd.Categorical.from_codes(kind * 5 - 1, names)
    columns["size"] = pd.Categorical.from_codes(kind % 2 + 1, ["S", "M", "L"], ordered=True)
    return pd.DataFrame(columns, index=index)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 100 + 2 * ROWS, 2),
        pd.RangeIndex(ROWS, 0, -1),
        pd.RangeIndex(ROWS, name="id"),
        pd.RangeIndex(ROWS, name="size"),
    ],
)
@pytest.mark.parametrize("memory_limit", [None, 16 << 20])
def test_rows_that_move_keep_their_labels_and_categories(index, memory_limit):
    rows = frame(index)
    rows.to_parquet("in.parquet", row_group_size=700, write_page_index=True)
    report = range_entropy.repack(
        "in.parquet", "out.parquet", reorder=True, row_groups=1, memory_limit=memory_limit
    )
    assert "pandas index is now the column" in repr(report)
    group = pq.read_metadata("out.parquet").row_group(0)
    assert group.column(group.num_columns - 1).statistics.null_count == 0
    back = pd.read_parquet("out.parquet")
    assert list(back.index) != list(index)
    pd.testing.assert_frame_equal(back.sort_index(), rows.sort_index(), check_index_type=False)


def test_no_column_is_added_for_rows_that_stay_or_only_have_their_places():
    frame(pd.RangeIndex(5, 5 + ROWS)).to_parquet("labelled.parquet")
    range_entropy.repack("labelled.parquet", "same.parquet", row_groups=1, compression="gzip")
    pd.testing.assert_frame_equal(
        pd.read_parquet("same.parquet"), pd.read_parquet("labelled.parquet")
    )
    frame().to_parquet("in.parquet")
    report = range_entropy.repack(
        "in.parquet", "out.parquet", reorder=True, row_groups=1, encodings="modern"
    )
    assert "by their new places" in repr(report)
    assert pq.read_schema("out.parquet").equals(pq.read_schema("in.parquet"), check_metadata=True)


def test_a_folder_of_frames_becomes_the_frame_that_pandas_reads_from_it(tmp_path):
    (tmp_path / "parts").mkdir()
    rows = frame()
    rows[:700].to_parquet("parts/a.parquet")
    rows[700:].to_parquet("parts/b.parquet")
    range_entropy.repack("parts", "all.parquet", row_groups=1)
    pd.testing.assert_frame_equal(pd.read_parquet("all.parquet"), rows)


def test_errors_are_of_the_kinds_that_python_has(tmp_path):
    frame().to_parquet("in.parquet")
    with pytest.raises(FileExistsError, match="force=True"):
        range_entropy.repack("in.parquet", "in.parquet")
    with pytest.raises(OSError, match="cannot write"):
        range_entropy.repack("in.parquet", tmp_path / "missing" / "out.parquet")
    with pytest.raises(ValueError, match='use "compatible" or "modern"'):
        range_entropy.repack("in.parquet", "out.parquet", encodings="new")
    with pytest.raises(ValueError, match="add reorder=True, or leave out by"):
        range_entropy.repack("in.parquet", "out.parquet", by="x")
