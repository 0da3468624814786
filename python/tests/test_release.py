"""What every release has promised. It is only ever added to: see `tests/release/README.md`."""

import copy
import inspect
import math
import pickle

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import range_entropy
from range_entropy import Index, Map, Notice, RepackReport, Session, Table

ROWS = {"x": [1, 2, 3, 4], "c": ["a", "a", "b", "c"], "w": [1, 1, 2, 4]}

# Each function, with a function that has the arguments and the defaults that were released.
SIGNATURES = {
    Index.__init__: lambda self, data, coordinates, color, weight=None, *, alphas=(), method="auto", t=None, epsilon=None, approximate=False, max_bytes=None, path=None, options=None, progress=None: 0,
    Index.entropy: lambda self, box=None, alpha=1.0: 0,
    Index.hill_number: lambda self, box=None, alpha=1.0: 0,
    Index.richness: lambda self, box=None: 0,
    Index.gini_simpson: lambda self, box=None: 0,
    Index.pielou_evenness: lambda self, box=None: 0,
    Index.measure: lambda self, name, box=None, alpha=None: 0,
    Index.divergence: lambda self, p, q=None, method="jensen_shannon": 0,
    Index.counts: lambda self, box=None: 0,
    Index.grid: lambda self, *cells: 0,
    Index.partition: lambda self, buckets, objective="min_sum", *, epsilon=0.1, min_rows=1: 0,
    Index.map: lambda self, *, measure="entropy", alpha=None, cells=(), buckets=None, objective="min_sum", title=None: 0,
    Index.append: lambda self, data, *, options=None: 0,
    Index.remove: lambda self, data, *, options=None: 0,
    Index.save: lambda self, path: 0,
    Index.load: lambda path, data=None, *, options=None, progress=None: 0,
    Map.save: lambda self, path: 0,
    Session.__init__: lambda self, *, memory_limit=None, progress=None: 0,
    Session.register: lambda self, name, data, *, options=None: 0,
    Session.sql: lambda self, statement: 0,
    range_entropy.connect: lambda *, memory_limit=None, progress=None: 0,
    range_entropy.repack: lambda input, output=None, *, reorder=False, row_groups=None, min_rows=None, max_rows=None, min_bytes=None, max_bytes=None, by=(), color=(), compression=None, encodings="compatible", memory_limit=None, force=False, dry_run=False, progress=None: 0,
}  # fmt: skip


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__qualname__)
def test_a_function_takes_its_released_arguments(function):
    """A later release may add arguments that have defaults, after the positional ones."""
    released = inspect.signature(SIGNATURES[function]).parameters
    current = inspect.signature(function).parameters
    for place, (name, argument) in enumerate(released.items()):
        assert (current[name].kind, current[name].default) == (argument.kind, argument.default)
        assert argument.kind == argument.KEYWORD_ONLY or list(current)[place] == name
    for name in current.keys() - released.keys():
        assert current[name].default is not inspect.Parameter.empty


def test_the_package_keeps_its_names():
    classes = {"Box", "Index", "Map", "Notice", "RepackReport", "Session", "Table"}
    assert classes | {"__version__", "connect", "repack"} <= set(range_entropy.__all__)
    assert isinstance(range_entropy.__version__, str)
    assert issubclass(Notice, UserWarning)


def test_an_index_says_what_it_is_and_answers():
    index = Index(ROWS, "x", "c", "w")
    assert (index.coordinates, index.color, index.weight, len(index)) == (["x"], ["c"], "w", 4)
    assert index.nbytes > 0
    answers = [index.entropy(), index.hill_number(alpha=2), index.richness({"x": (2, None)})]
    answers += [index.gini_simpson(), index.pielou_evenness(), index.measure("entropy")]
    assert all(isinstance(answer, float) for answer in answers)
    assert answers == pytest.approx([1.5, 8 / 3, 3, 0.625, 1.5 / math.log2(3), 1.5])
    assert index.richness({"x": ([[1], [3]], [3, 4])}).tolist() == [[2, 3], [1, 2]]
    assert math.isnan(index.entropy({"x": (9, None)}))
    assert index.divergence({"x": (1, 3)}, {"x": (3, 4)}, "bray_curtis") == pytest.approx(0.6)
    assert index.counts({"x": (4, 4)}).to_arrow().to_pylist() == [{"c": "c", "weight": 4}]
    columns = ["bucket", "x_lo", "x_hi", "rows", "entropy", "expected_entropy"]
    assert index.grid(2).column_names == index.partition(2).column_names == columns

    picture = index.map(title="A pinned title")
    assert isinstance(picture, Map) and "A pinned title" in picture.svg


def test_an_index_is_changed_copied_saved_and_loaded():
    index = Index(ROWS, "x", "c")
    index.save("saved")
    twins = [copy.copy(index), pickle.loads(pickle.dumps(index)), Index.load("saved", ROWS)]
    for twin in twins:
        assert twin.remove({"x": [1], "c": ["a"]}) == twin.append({"x": [5], "c": ["d"]}) == 1
        assert twin.entropy() == pytest.approx(2)
    assert index.entropy() == Index.load("saved").entropy() == pytest.approx(1.5)


def test_a_session_gives_tables():
    session = range_entropy.connect()
    session.register("t", ROWS)
    table = session.sql("SELECT count(DISTINCT c) AS n FROM t")
    assert isinstance(session, Session) and isinstance(table, Table)
    assert (table.column_names, len(table), table["n"].to_pylist()) == (["n"], 1, [3])
    assert pa.table(table) == table.to_arrow()
    assert table.to_pandas()["n"].tolist() == table.to_polars()["n"].to_list() == [3]


def test_the_parquet_job_reports():
    pq.write_table(pa.table(ROWS), "in.parquet")
    report = range_entropy.repack("in.parquet", "out.parquet")
    [file] = report.files
    assert isinstance(report, RepackReport) and "out.parquet" in str(report)
    sizes = {"rows", "sampled_rows", "input_bytes", "output_bytes", "planned_bytes", "is_copy"}
    choices = {"compression", "row_groups", "coordinates", "sort_keys", "encodings"}
    assert sizes | choices | {"input", "output", "steps", "pruning", "notes"} <= file.keys()


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (KeyError, lambda: Index(ROWS, "z", "c")),
        (TypeError, lambda: Index(ROWS, "x", "c", method=1)),
        (ValueError, lambda: Index(ROWS, "x", "c").entropy(alpha=-1)),
        (ValueError, lambda: range_entropy.connect().sql("SELEC 1")),
        (FileNotFoundError, lambda: Index.load("missing")),
        (MemoryError, lambda: Index(ROWS, "x", "c", max_bytes=1)),
    ],
)
def test_errors_keep_their_classes(error, call):
    with pytest.raises(error):
        call()
