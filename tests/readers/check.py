"""Whatever a reader gets from an input of the Parquet job, it must get from the output.

Run it with `tests/readers/run BINARY`. Any further arguments are flags for every run of the job.
"""

import decimal
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession

ROWS = 50_000
# A flag on row groups or the codec makes the job write anew, even where that saves nothing.
FLAGS = [
    [],
    ["--row-groups", "3"],
    ["--reorder", "--row-groups", "4", "--compression", "gzip"],
    ["--reorder", "--by", "kind", "--compression", "lz4", "--memory-limit", "16m"],
]


def frame():
    """Columns that each suit another encoding. `id` tells the rows apart."""
    rng = np.random.default_rng(1)
    kind = rng.integers(40, size=ROWS)
    names = [f"name {n}" for n in range(300, 0, -1)]
    times = np.cumsum(rng.integers(10**12, size=ROWS)) // 1000 * 1000
    return pd.DataFrame(
        {
            "id": np.arange(ROWS),
            "kind": kind,
            "time": pd.to_datetime(1_600_000_000 * 10**9 + times),
            "noise": rng.normal(size=ROWS),
            "small": rng.normal(size=ROWS).astype("float32"),
            "count": pd.array(np.where(kind == 3, None, kind * 7919), dtype="Int32"),
            "flag": np.arange(ROWS) // 5000 % 2 == 0,
            "url": [None if n % 97 == 0 else f"https://example.org/item/{n}" for n in range(ROWS)],
            "name": pd.Categorical.from_codes(kind * 5 - 1, names),
            "size": pd.Categorical.from_codes(kind % 2 + 1, ["S", "M", "L"], ordered=True),
        }
    )


def write_inputs(folder, spark):
    rows = frame()
    labelled = rows.set_axis(pd.RangeIndex(100, 100 + 2 * ROWS, 2, name="label"))
    rows.to_parquet(folder / "pyarrow.parquet", compression="zstd", row_group_size=9000)
    labelled.to_parquet(folder / "labelled.parquet", write_page_index=True)
    labelled.assign(code=pd.Categorical(rows.kind.values, range(50, -1, -1))).to_parquet(
        folder / "fastparquet.parquet", engine="fastparquet", row_group_offsets=9000
    )
    rows.set_axis(pd.RangeIndex(2**60, 2**60 + ROWS)).to_parquet(
        folder / "unnamed.parquet", engine="fastparquet"
    )
    rows[["id", "kind"]][:0].to_parquet(folder / "empty.parquet", engine="fastparquet")
    rows.to_parquet(folder / "version-2.parquet", compression="zstd", data_page_version="2.0")
    delta = {"id": "DELTA_BINARY_PACKED", "url": "DELTA_BYTE_ARRAY"}
    plain = pa.Table.from_pandas(rows.drop(columns=["name", "size"]))
    pq.write_table(plain, folder / "delta.parquet", use_dictionary=False, column_encoding=delta)
    prices = [None if n == 5 else decimal.Decimal(int(n) - 20) / 4 for n in rows.kind]
    others = plain.append_column("price", pa.array(prices, pa.decimal128(20, 2)))
    others = others.append_column("list", pa.array([[n] * (n % 3) for n in rows.kind.tolist()]))
    pq.write_table(
        others, folder / "int96.parquet", compression="zstd", use_deprecated_int96_timestamps=True
    )
    duckdb.from_arrow(others).write_parquet(str(folder / "duckdb.parquet"), compression="zstd")
    spark.read.parquet(str(folder / "int96.parquet")).write.parquet(str(folder / "spark"))
    next((folder / "spark").glob("part-*")).rename(folder / "spark.parquet")
    return sorted(folder.glob("*.parquet"))


def by_pandas(engine):
    def read(path, columns):
        rows = pd.read_parquet(path, engine=engine).sort_values("id")
        categories = [
            repr(list(rows[name].cat.categories)) for name in rows.select_dtypes("category")
        ]
        labels = rows.index.tolist() if len(rows) and rows.index.min() != 0 else None
        return rows.to_csv(index=False), repr(rows.dtypes.tolist()), categories, labels

    return read


def by_duckdb(path, columns):
    rows = duckdb.read_parquet(str(path)).select(*(f'"{name}"' for name in columns))
    return rows.order("id").fetchall(), rows.filter("id BETWEEN 100 AND 200").count("*").fetchall()


def by_spark(spark):
    def read(path, columns):
        rows = spark.read.parquet(str(path)).select(*columns)
        digest = rows.selectExpr("count(*)", "bit_xor(xxhash64(*))").collect()
        return digest, rows.where("name = 'name 296'" if "name" in columns else "id = 7").count()

    return read


def attempt(read, path, columns):
    """What a reader gives, or its error."""
    try:
        return read(path, columns)
    except Exception as error:  # noqa: BLE001, since each reader has errors of its own
        return error


def check(binary, extra_flags, folder, spark):
    """Return the numbers of comparisons and of faults."""
    readers = {
        "pyarrow": by_pandas("pyarrow"),
        "fastparquet": by_pandas("fastparquet"),
        "DuckDB": by_duckdb,
        "Spark": by_spark(spark),
    }
    compared = faults = 0
    for source in write_inputs(folder, spark):
        columns = pq.read_schema(source).names
        wanted = {name: attempt(read, source, columns) for name, read in readers.items()}
        able = [name for name in readers if not isinstance(wanted[name], Exception)]
        print(f"{source.name} is read by {', '.join(able)}")
        for number, flags in enumerate(FLAGS):
            output = source.with_suffix(f".{number}.out")
            command = [binary, "partition", source, "-o", output, "--json", *flags, *extra_flags]
            report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            if report["files"][0]["is_copy"]:
                continue
            for name in able:
                found = attempt(readers[name], output, columns)
                compared += 1
                if found != wanted[name]:
                    faults += 1
                    what = repr(found)[:150] if isinstance(found, Exception) else "other values"
                    print(f"  FAULT: {name}, after {flags}: {what}")
    return compared, faults


def main():
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.legacy.parquet.nanosAsLong": "true",
            "spark.sql.warehouse.dir": folder,
        }
        spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
        spark.sparkContext.setLogLevel("OFF")
        compared, faults = check(sys.argv[1], sys.argv[2:], Path(folder), spark)
    print(f"{compared} comparisons, {faults} faults")
    return 1 if faults or not compared else 0


if __name__ == "__main__":
    sys.exit(main())
