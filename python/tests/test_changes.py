"""Adding and removing rows, saving, loading and pickling."""

import copy
import pickle
from decimal import Decimal

import pandas as pd
import pytest
import range_entropy
from conftest import close, entropy_in, random_box, random_frame
from range_entropy import Index


def check(index, frame, rng):
    assert len(index) == len(frame)
    for box in [random_box(rng) for _ in range(8)]:
        assert index.entropy(box) == close(entropy_in(frame, box, "w")), box


def test_few_changes_and_many(rng):
    frame = random_frame(rng)
    index = Index(frame.astype({"c": "category"}), ["x", "y"], "c", weight="w")
    first, unchanged = frame, copy.copy(index)
    for rows in [5, 40, 2000, 5]:
        added = random_frame(rng, rows, colors=300)
        assert index.append(added) == rows
        frame = pd.concat([frame, added], ignore_index=True)
        gone = frame.sample(30, random_state=rng)
        assert index.remove(pd.concat([gone, gone.assign(c="no such color")])) == 30
        frame = frame.drop(gone.index)
        check(index, frame, rng)
        check(pickle.loads(pickle.dumps(index)), frame, rng)
        assert sum(index.grid(2, 2)["rows"].to_pylist()) == len(frame.dropna(subset=["x", "y"]))
    check(unchanged, first, rng)


def test_rows_that_do_not_fit_change_nothing():
    index = Index({"x": [1], "c": ["a"], "w": [1]}, "x", "c", weight="w")
    good = {"x": [2.0], "c": ["b"], "w": [1]}
    for bad, kind, words in [
        ({"x": [2.5]}, ValueError, '"x" has a value that Int64'),
        ({"x": ["2"]}, TypeError, '"x" is Utf8'),
        ({"c": [7]}, TypeError, '"c" is Int64'),
        ({"w": [-1]}, ValueError, '"w" has the value -1'),
    ]:
        with pytest.raises(kind, match=words):
            index.append(good | bad)
    assert len(index) == 1 and index.append(good) == 1 and index.entropy() == 1


def test_a_loaded_index_changes_only_with_its_rows(rng):
    frame = random_frame(rng)
    Index(frame, ["x", "y"], "c", weight="w").save("a.entropy")
    loaded = pickle.loads(pickle.dumps(Index.load("a.entropy")))
    check(loaded, frame, rng)
    assert (loaded.coordinates, loaded.color, loaded.weight) == (["x", "y"], ["c"], "w")
    with pytest.raises(ValueError, match="give it the rows"):
        loaded.append(frame)
    with pytest.raises(ValueError, match="other rows"):
        Index.load("a.entropy", frame[1:])
    loaded = Index.load("a.entropy", frame[::-1])
    loaded.append(frame[:50])
    check(loaded, pd.concat([frame, frame[:50]], ignore_index=True), rng)


def test_a_path_is_shared_with_sql_and_a_stale_one_gives_a_notice(rng, tmp_path):
    frame = random_frame(rng)
    path = tmp_path / "a.entropy"
    Index(frame, ["x", "y"], "c", weight="w", path=path)
    saved = path.stat().st_mtime_ns
    session = range_entropy.connect()
    session.register("t", frame)
    options = "weight = 'w', path = 'a.entropy'"
    session.sql(f"CREATE INDEX i ON t USING entropy (x, y) INCLUDE (c) WITH ({options})")
    check(Index(frame, ["x", "y"], "c", weight="w", path=path), frame, rng)
    assert path.stat().st_mtime_ns == saved

    with pytest.warns(range_entropy.Notice, match="was built from other rows") as heard:
        check(Index(frame[9:], ["x", "y"], "c", weight="w", path=path), frame[9:], rng)
    assert heard[0].filename == __file__


def test_files_that_are_no_index(tmp_path):
    index = Index({"x": [1], "c": ["a"]}, "x", "c")
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(OSError, match="is left as it is"):
        index.save("notes")
    index.save("cut")
    (tmp_path / "cut").write_bytes((tmp_path / "cut").read_bytes()[:-9])
    for name, kind in [("notes", OSError), ("cut", OSError), ("nothing", FileNotFoundError)]:
        with pytest.raises(kind, match=name):
            Index.load(name)


NOON = pd.Timestamp("2024-01-01 12:00").as_unit("s")


@pytest.mark.parametrize(
    ("kept", "same", "other", "error"),
    [
        (NOON, NOON.as_unit("ns"), NOON + pd.Timedelta(500, "ms"), ValueError),
        (Decimal("1.10"), Decimal("1.100"), Decimal("1.104"), ValueError),
        (NOON, NOON, NOON.tz_localize("UTC"), TypeError),
        (
            NOON.tz_localize("UTC"),
            NOON.tz_localize("UTC").tz_convert("Asia/Tokyo"),
            NOON,
            TypeError,
        ),
    ],
)
def test_a_change_never_takes_one_value_for_another(kept, same, other, error):
    for coordinate, color in ["xc", "cx"]:
        index = Index({"x": [kept], "c": [0]}, coordinate, color)
        for change in index.append, index.remove:
            with pytest.raises(error, match='"x"'):
                change({"x": [other], "c": [0]})
        assert index.remove({"x": [same], "c": [0]}) == 1
