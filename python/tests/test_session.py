"""SQL, the Parquet job and the command."""

import shutil
import subprocess
import sysconfig

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import range_entropy
from conftest import close, entropy_in, random_frame


def test_an_index_made_in_sql_answers(rng):
    frame = random_frame(rng, 20_000)
    session = range_entropy.connect()
    session.register("t", frame)
    session.sql("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)")
    session.sql("INSERT INTO t VALUES (0.1, 1, 'new', 1)")
    frame.loc[len(frame)] = [0.1, 1, "new", 1]
    query = "SELECT entropy(c) AS bits FROM t WHERE x <= 0.5"
    assert "EntropyLookup" in repr(session.sql(f"EXPLAIN {query}"))
    assert session.sql(query).to_pandas().bits[0] == close(entropy_in(frame, {"x": (0, 0.5)}))

    session.register("t", frame[:10])
    assert session.sql("SELECT count(*) AS n FROM t")["n"].to_pylist() == [10]
    assert len(session.sql("SELECT * FROM entropy_indexes()")) == 0


def test_a_table_goes_to_any_library_and_shows_as_text():
    table = range_entropy.connect().sql("SELECT value AS n, '<b>' AS tag FROM range(30)")
    for rows in [table.to_arrow(), pa.table(table), table.to_polars(), pl.DataFrame(table)]:
        assert rows.shape == (30, 2)
    assert duckdb.from_arrow(table).sum("n").fetchall() == [(435,)]
    assert repr(table).endswith("19  <b>\n(30 rows, of which 20 are shown)")
    assert "&lt;b&gt;" in table._repr_html_() and "<b>" not in table._repr_html_()


def test_categories_come_back_from_a_sort():
    session = range_entropy.connect()
    session.register("t", pd.DataFrame({"c": pd.cut([1, 7, 2], [0, 5, 10])}))
    rows = session.sql("SELECT c FROM t UNION ALL SELECT c FROM t ORDER BY 1").to_pandas()
    assert list(rows.c) == ["(0, 5]"] * 4 + ["(5, 10]"] * 2


def test_a_guess_about_a_file_is_a_warning(tmp_path, capfd):
    path = tmp_path / "titled.csv"
    path.write_text("Survey of 2024\nx,c,n\n1,a,5\n2,b,6\n")
    with pytest.warns(range_entropy.Notice, match="has a title"):
        assert range_entropy.Index(path, "x", "c").entropy() == 1
    with pytest.warns(range_entropy.Notice, match="has a title"):
        assert len(range_entropy.connect().sql("SELECT * FROM 'titled.csv'")) == 2
    assert capfd.readouterr().err == ""


def test_files_are_read_as_the_shell_reads_them(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x;c\n1,5;a\n2,5;b\n")
    session = range_entropy.connect()
    assert session.sql("SELECT sum(x) AS x FROM 'a.csv'")["x"].to_pylist() == [4]
    session.register("t", path)
    session.sql("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)")
    path.write_text("x;c\n1,5;a\n2,5;a\n3,5;a\n")
    with pytest.warns(range_entropy.Notice, match="has changed"):
        assert session.sql("SELECT entropy(c) AS bits FROM t")["bits"].to_pylist() == [0]
    session.register("bare", path, options={"has_header": False})
    assert len(session.sql("SELECT * FROM bare")) == 4
    with pytest.raises(KeyError, match='no column "z": use one of "x", "c"'):
        range_entropy.Index(path, "z", "c")


def test_a_memory_limit_is_kept():
    session = range_entropy.connect(memory_limit=1 << 20)
    with pytest.raises(MemoryError):
        session.sql("SELECT entropy(value) FROM range(500000)")


def test_repack_keeps_the_rows(rng, tmp_path):
    frame = random_frame(rng)
    frame.to_parquet("in.parquet")
    report = range_entropy.repack("in.parquet", tmp_path / "out.parquet", row_groups=2)
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), frame)
    assert len(report.files[0]["row_groups"]) == 2 and "out.parquet" in repr(report)
    with pytest.raises(FileExistsError, match="force=True"):
        range_entropy.repack("in.parquet", "out.parquet")
    assert range_entropy.repack("in.parquet", dry_run=True).files[0]["output_bytes"] is None


def test_the_command_is_installed():
    command = shutil.which("range-entropy", path=sysconfig.get_path("scripts"))
    query = "SELECT entropy(value) AS bits FROM range(8)"
    printed = subprocess.check_output([command, "-q", "--format", "csv", "-c", query], text=True)
    assert printed == "bits\n3.0\n"
    assert (
        subprocess.run([command, "-c", "SELEC"], capture_output=True, check=False).returncode == 1
    )


def test_a_remedy_for_a_file_is_offered_as_the_argument_options(tmp_path):
    path = tmp_path / "a.json"
    path.write_text('[{"c": "a", "x": 1}, {"x": "X"}, {"c": "b", "x": 3}, {"c": "c", "x": 10}]')
    with pytest.raises(TypeError, match=r'"X" on line 1 .* options=\{"csv.coerce": "x"\}'):
        range_entropy.Index(path, "x", "c")
    assert (
        range_entropy.Index(path, "x", "c", options={"csv.coerce": "x"}).entropy({"x": (2, 10)})
        == 1
    )
    with pytest.raises(ValueError, match=r"OPTIONS \('csv.coerce' 'x'\)"):
        range_entropy.connect().sql("SELECT * FROM 'a.json' WHERE x > '2'")


def test_a_folder_of_spark_is_read_without_its_unfinished_files(tmp_path):
    for folder, color in [("m=9", "a"), ("m=10", "b"), ("m=11", "c"), ("_temporary/0/m=9", "z")]:
        (tmp_path / "lake" / folder).mkdir(parents=True)
        (tmp_path / "lake" / folder / "part-0.csv").write_text(f"c\n{color}\n")
    assert range_entropy.Index(tmp_path / "lake", "m", "c").entropy({"m": (9, 10)}) == 1
