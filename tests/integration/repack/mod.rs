//! The Parquet job. Outputs are read back record by record, by a reader that is not Arrow's.

mod categories;
mod drop_in;
mod folders;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray, StructArray,
};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::{Compression, ZstdLevel};
use datafusion::parquet::column::reader::ColumnReader;
use datafusion::parquet::data_type::AsBytes;
use datafusion::parquet::file::metadata::{KeyValue, ParquetMetaData, SortingColumn};
use datafusion::parquet::file::properties::{
    EnabledStatistics, WriterProperties, WriterPropertiesBuilder,
};
use datafusion::parquet::file::reader::{FileReader, SerializedFileReader};
use datafusion::parquet::record::RowAccessor;
use datafusion_range_entropy::{FileReport, Lever, Repack};
use rand::prelude::*;

use crate::support::{Session, batch, public_data};

fn zstd() -> WriterPropertiesBuilder {
    WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3).unwrap()))
}

fn write(path: &Path, rows: &RecordBatch, properties: WriterPropertiesBuilder) {
    let mut writer =
        ArrowWriter::try_new(File::create(path).unwrap(), rows.schema(), Some(properties.build()))
            .unwrap();
    writer.write(rows).unwrap();
    writer.close().unwrap();
}

/// A folder in which some rows are `a.parquet`.
fn folder_with(rows: &RecordBatch, properties: WriterPropertiesBuilder) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("a.parquet"), rows, properties);
    folder
}

fn open(path: &Path) -> SerializedFileReader<File> {
    SerializedFileReader::new(File::open(path).unwrap()).unwrap()
}

fn metadata(path: &Path) -> ParquetMetaData {
    open(path).metadata().clone()
}

fn records(path: &Path, is_sorted: bool) -> Vec<String> {
    let mut records: Vec<_> =
        open(path).into_iter().map(|row| format!("{:?}", row.unwrap())).collect();
    if is_sorted {
        records.sort();
    }
    records
}

/// Rewrites `a.parquet` in a folder as `b.parquet`, and checks that nothing was lost.
async fn repack(folder: &Path, settings: impl Fn(Repack) -> Repack) -> (FileReport, PathBuf) {
    let input = folder.join("a.parquet");
    let output = folder.join("b.parquet");
    let report = settings(Repack::new(&input, &output).with_force(true))
        .run()
        .await
        .unwrap()
        .files
        .remove(0);
    let is_reordered = report.sort_keys.len() + report.coordinates.len() > 0;
    assert!(records(&input, is_reordered) == records(&output, is_reordered));
    let [before, after] = [&input, &output].map(|path| metadata(path));
    assert_eq!(before.file_metadata().schema(), after.file_metadata().schema());
    assert_eq!(
        before.file_metadata().key_value_metadata(),
        after.file_metadata().key_value_metadata()
    );
    assert_eq!(
        after.row_groups().iter().map(|group| group.num_rows() as usize).collect::<Vec<_>>(),
        report.row_groups
    );
    (report, output)
}

fn numbers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

/// Shuffled rows whose other columns follow from `k`.
fn dependent(rows: usize) -> RecordBatch {
    let keys: Vec<i64> =
        StdRng::seed_from_u64(1).random_iter::<u8>().take(rows).map(i64::from).collect();
    let names =
        StringArray::from_iter_values(keys.iter().map(|key| format!("name {}", key * 7 % 100)));
    batch([
        ("k", numbers(keys.clone())),
        ("v", numbers(keys.iter().map(|key| key * key % 61))),
        ("s", Arc::new(names)),
    ])
}

#[tokio::test]
async fn every_type_survives_a_new_order() {
    let folder = tempfile::tempdir().unwrap();
    let sql = "SELECT k, nullif(k % 5, 0) AS n, CAST(k / 7.0 AS DECIMAL(30, 4)) AS d, arrow_cast(k - 9, 'Int8') AS i,
        arrow_cast(k, 'UInt64') * 1000000000000000000 AS u, CASE k WHEN 1 THEN -0.0 WHEN 2 THEN 'NaN'::double ELSE k END AS f,
        arrow_cast(k, 'Timestamp(Millisecond, Some(\"Asia/Tokyo\"))') AS t, k > 5 AS b, arrow_cast(k::text, 'Dictionary(Int8, Utf8)') AS e,
        CASE WHEN k > 1 THEN array_resize([nullif(k, 3)], k % 3) END AS l, named_struct('a', [k], 'b', nullif(k, 4)::text, 'c', k / 2.0) AS s
        FROM (SELECT value * value % 1009 % 17 AS k FROM range(3000))";
    let rows = Session::new().run(sql).await.batch;
    let entry = KeyValue::new("owner".into(), "me".to_owned());
    write(
        &folder.path().join("a.parquet"),
        &rows,
        zstd().set_key_value_metadata(Some(vec![entry])),
    );
    let (report, _) = repack(folder.path(), |job| job.with_reorder(true).with_row_groups(2)).await;
    assert!(report.steps.last().unwrap().bytes < report.steps[1].bytes, "{report}");
    write(&folder.path().join("a.parquet"), &rows.slice(0, 0), zstd());
    assert!(repack(folder.path(), |job| job.with_reorder(true)).await.0.row_groups.is_empty());
}

#[tokio::test]
async fn cuts_fall_on_the_seams_and_keep_to_their_limits() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = StdRng::seed_from_u64(2);
    let sources = [9_001, 50_003, 21_007];
    let values =
        (0..).zip(sources).flat_map(|(source, rows)| std::iter::repeat_n(source * 1000, rows));
    write(
        &folder.path().join("a.parquet"),
        &batch([("v", numbers(values.map(|first| first + random.random_range(0..16))))]),
        zstd(),
    );
    for groups in [Some(3), None] {
        let (report, _) =
            repack(folder.path(), |job| groups.into_iter().fold(job, Repack::with_row_groups))
                .await;
        assert_eq!((&report.row_groups[..], report.steps[2].lever), (&sources[..], Lever::Cuts));
    }
    let (report, _) =
        repack(folder.path(), |job| job.with_min_rows(10_000).with_max_rows(30_000)).await;
    assert!(report.row_groups.iter().all(|rows| (10_000..=30_000).contains(rows)), "{report}");
}

#[tokio::test]
async fn a_file_beyond_the_memory_limit_is_sorted_and_says_so_truly() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("a.parquet"), &dependent(200_000), zstd());
    let (report, output) =
        repack(folder.path(), |job| job.with_reorder(true).with_memory_limit(16 << 20)).await;
    assert!(
        report.sampled_rows < report.rows && report.output_bytes.unwrap() < report.input_bytes / 10,
        "{report}"
    );
    let first = metadata(&output).row_group(0).sorting_columns().unwrap()[0].column_idx as usize;
    assert!(open(&output).into_iter().map(|row| row.unwrap().get_long(first).unwrap()).is_sorted());
}

#[tokio::test]
async fn a_new_order_is_taken_only_where_it_pays() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = StdRng::seed_from_u64(3);
    let mut walk =
        || {
            numbers((0..20_000).scan(0, |at, _| {
                Some(*at + random.random_range(-9..10)).inspect(|next| *at = *next)
            }))
        };
    write(
        &folder.path().join("a.parquet"),
        &batch([("a", walk()), ("b", walk()), ("c", walk())]),
        zstd(),
    );
    let settings =
        |job: Repack| job.with_reorder(true).with_row_groups(2).with_modern_encodings(true);
    let (report, _) = repack(folder.path(), settings).await;
    assert!(
        report.sort_keys.is_empty() && report.encodings["a"] == "DELTA_BINARY_PACKED",
        "{report}"
    );
}

#[tokio::test]
async fn indexes_filters_and_claims_of_order_follow_the_input() {
    let folder = tempfile::tempdir().unwrap();
    let claim = Some(vec![SortingColumn { column_idx: 0, descending: false, nulls_first: true }]);
    for (period, is_full) in [(1000, true), (500, false)] {
        let statistics = if is_full { EnabledStatistics::Page } else { EnabledStatistics::None };
        let properties =
            zstd().set_max_row_group_row_count(Some(500)).set_sorting_columns(claim.clone());
        let properties =
            properties.set_bloom_filter_enabled(is_full).set_statistics_enabled(statistics);
        write(
            &folder.path().join("a.parquet"),
            &batch([("x", numbers((0..1000).map(|x| x % period)))]),
            properties,
        );
        let after = metadata(
            &repack(folder.path(), |job| job.with_row_groups(1).with_compression("none")).await.1,
        );
        let group = after.row_group(0);
        let chunk = after.row_group(0).column(0);
        let has = [
            chunk.statistics().is_some(),
            chunk.column_index_offset().is_some(),
            chunk.bloom_filter_offset().is_some(),
        ];
        assert_eq!((has, group.sorting_columns().is_some()), ([is_full; 3], is_full));
    }
}

#[tokio::test]
async fn datafusion_still_finds_a_nan_among_equal_values() {
    let folder = tempfile::tempdir().unwrap();
    write(
        &folder.path().join("a.parquet"),
        &batch([("x", Arc::new(Float64Array::from(vec![1.0, f64::NAN])) as ArrayRef)]),
        zstd(),
    );
    let session = Session::new();
    let output = repack(folder.path(), |job| job.with_compression("none")).await.1;
    session
        .run(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{}'", output.display()))
        .await;
    assert!(session.run("SELECT x FROM t").await.column(0)[1].unwrap().is_nan());
}

#[tokio::test]
async fn categories_keep_their_dictionary_and_nested_ordered_ones_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let sql = "SELECT arrow_cast('c' || (10000000 + value / 3), 'Dictionary(Int32, Utf8)') AS c, CAST(value * value % 199 * 7919 AS DECIMAL(30, 2)) AS d FROM range(10000)";
    let rows = Session::new().run(sql).await.batch;
    write(&folder.path().join("a.parquet"), &rows, zstd());
    let after = metadata(
        &repack(folder.path(), |job| job.with_modern_encodings(true).with_compression("none"))
            .await
            .1,
    );
    assert!(
        after.row_group(0).columns().iter().all(|chunk| chunk.dictionary_page_offset().is_some())
    );

    let ordered = rows.schema().field(0).clone().with_dict_is_ordered(true);
    let nested = StructArray::new(vec![ordered].into(), rows.columns()[..1].to_vec(), None);
    write(&folder.path().join("a.parquet"), &batch([("c", Arc::new(nested) as ArrayRef)]), zstd());
    let error = Repack::new(folder.path().join("a.parquet"), "")
        .with_dry_run(true)
        .run()
        .await
        .unwrap_err();
    assert!(error.to_string().contains("\"c\" has ordered categories"), "{error}");
}

#[tokio::test]
async fn the_most_bytes_hold_where_rows_differ_in_width() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = StdRng::seed_from_u64(4);
    let values = (0..40_000).map(|row| if row < 35_000 { 0 } else { random.random() });
    write(&folder.path().join("a.parquet"), &batch([("v", numbers(values))]), zstd());
    let after = metadata(&repack(folder.path(), |job| job.with_max_bytes(10_000)).await.1);
    assert!(after.row_groups().iter().all(|group| group.compressed_size() < 11_000));
}

#[tokio::test]
#[ignore = "reads the folder RANGE_ENTROPY_TEST_DATA"]
async fn a_page_that_fails_its_checksum_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let name = "datapage_v1-uncompressed-checksum.parquet";
    let mut bytes = fs::read(format!("{}/parquet-testing/{name}", public_data())).unwrap();
    bytes[15_000] ^= 1;
    fs::write(folder.path().join(name), bytes).unwrap();
    let error =
        Repack::new(folder.path().join(name), "").with_dry_run(true).run().await.unwrap_err();
    assert!(error.to_string().contains("checksum does not match"), "{error}");
}

/// Every leaf's levels and physical values, by the column reader, which knows no logical type.
fn leaves(path: &Path) -> Vec<String> {
    let file = open(path);
    let mut leaves = vec![
        [const { String::new() }; 3];
        file.metadata().file_metadata().schema_descr().num_columns()
    ];
    for group in (0..file.num_row_groups()).map(|at| file.get_row_group(at).unwrap()) {
        for (at, parts) in leaves.iter_mut().enumerate() {
            macro_rules! read {
                ($($kind:ident),+) => { match group.get_column_reader(at).unwrap() {
                    $(ColumnReader::$kind(mut reader) => {
                        let mut depths = Vec::new();
let mut repeats = Vec::new();
let mut values = Vec::new();
                        reader.read_records(usize::MAX, Some(&mut depths), Some(&mut repeats), &mut values).unwrap();
                        parts[0].extend(depths.iter().map(|level| format!("{level} ")));
                        parts[1].extend(repeats.iter().map(|level| format!("{level} ")));
                        parts[2].extend(values.iter().map(|value| format!("{:?}", value.as_bytes())));
                    })+
                } };
            }
            read!(
                BoolColumnReader,
                Int32ColumnReader,
                Int64ColumnReader,
                Int96ColumnReader,
                FloatColumnReader,
                DoubleColumnReader,
                ByteArrayColumnReader,
                FixedLenByteArrayColumnReader
            );
        }
    }
    leaves.concat()
}

#[tokio::test]
#[ignore = "reads the folder RANGE_ENTROPY_TEST_DATA"]
async fn every_file_of_parquet_testing_keeps_its_bits_or_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let mut refused = Vec::new();
    let files = walkdir::WalkDir::new(format!("{}/parquet-testing", public_data())).into_iter();
    let files: Vec<_> = files
        .map(|file| file.unwrap().into_path())
        .filter(|path| path.extension().is_some_and(|end| end == "parquet"))
        .collect();
    for input in &files {
        let output = folder.path().join(input.file_name().unwrap());
        if let Err(error) = Repack::new(input, &output).with_row_groups(2).run().await {
            assert!(!output.exists());
            refused.push(error.to_string());
            continue;
        }
        assert!(leaves(input) == leaves(&output), "{}", input.display());
        let [before, after] = [input, &output].map(|path| metadata(path).file_metadata().clone());
        assert_eq!(before.schema().get_fields(), after.schema().get_fields());
        assert_eq!(
            before.key_value_metadata().filter(|entries| !entries.is_empty()),
            after.key_value_metadata()
        );
    }
    assert!(
        files.len() > 60
            && refused.len() == 1
            && refused[0].contains("key-value metadata on column chunks"),
        "{refused:?}"
    );
}
