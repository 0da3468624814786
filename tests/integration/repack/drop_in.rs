//! With no flags, the output can stand in for the input: for old readers, for queries and in size.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Float64Array, RecordBatch, StringArray, StructArray,
};
use datafusion::parquet::basic::{Compression, Encoding, ZstdLevel};
use datafusion::parquet::file::metadata::{PageIndexPolicy, ParquetMetaDataReader};
use datafusion::parquet::file::properties::EnabledStatistics;
use datafusion::parquet::file::statistics::Statistics;
use datafusion_range_entropy::{Lever, Repack};
use rand::distr::{Alphanumeric, SampleString};
use rand::prelude::*;

use super::{dependent, folder_with, metadata, numbers, repack, zstd};
use crate::support::batch;

/// The encodings of a leaf's values that not every reader takes. Only Booleans use `RLE` for their values.
fn modern_encodings(path: &Path, leaf: usize) -> Vec<Encoding> {
    let footer = metadata(path);
    let encodings = footer.row_groups().iter().flat_map(|group| group.column(leaf).encodings());
    encodings
        .filter(|own| ![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY].contains(own))
        .collect()
}

#[tokio::test]
async fn a_modern_encoding_is_used_only_if_asked_for_or_the_column_had_it() {
    let floats = StdRng::seed_from_u64(1).random_iter::<f64>().take(4000);
    let rows = batch([
        ("had", numbers(0..4000)),
        ("id", numbers(0..4000)),
        ("x", Arc::new(Float64Array::from_iter_values(floats))),
        ("flag", Arc::new(BooleanArray::from(vec![true; 4000]))),
    ]);
    let properties = zstd()
        .set_column_dictionary_enabled("had".into(), false)
        .set_column_encoding("had".into(), Encoding::DELTA_BINARY_PACKED);
    let folder = folder_with(&rows, properties);
    let (report, output) = repack(folder.path(), |job| job.with_compression("snappy")).await;
    let found = [0, 1, 2].map(|leaf| modern_encodings(&output, leaf));
    assert_eq!(found, [vec![Encoding::DELTA_BINARY_PACKED], vec![], vec![]]);
    assert_eq!(report.encodings["flag"], "PLAIN");

    let (modern, output) =
        repack(folder.path(), |job| job.with_compression("snappy").with_modern_encodings(true))
            .await;
    assert_eq!(modern_encodings(&output, 1), [Encoding::DELTA_BINARY_PACKED]);
    let saving = 100.0 - 100.0 * modern.steps[1].bytes as f64 / report.steps[1].bytes as f64;
    assert!(report.notes[0].contains(&format!("modern would save about {saving:.0}%")), "{report}");
    assert!(modern.notes.is_empty());
}

/// Rows in the order of `day`, whose other columns would be smaller in another order.
fn by_day(rows: i64, days: i64) -> RecordBatch {
    let others = dependent(rows as usize);
    let day = numbers((0..rows).map(|row| row * days / rows - 5));
    batch([("day", day), ("k", Arc::clone(others.column(0))), ("s", Arc::clone(others.column(2)))])
}

/// The share of the rows that a reader must read for one value of the first leaf, on average over `values`.
fn share_read(path: &Path, values: std::ops::Range<i64>) -> f64 {
    let footer = metadata(path);
    let mut rows_read = 0;
    for group in footer.row_groups() {
        let Some(Statistics::Int64(bounds)) = group.column(0).statistics() else { panic!() };
        let within = *bounds.min_opt().unwrap()..=*bounds.max_opt().unwrap();
        rows_read +=
            values.clone().filter(|value| within.contains(value)).count() as i64 * group.num_rows();
    }
    rows_read as f64 / (values.count() as i64 * footer.file_metadata().num_rows()) as f64
}

#[tokio::test]
async fn pruning_is_kept_or_its_loss_is_told() {
    let plain = zstd().set_compression(Compression::UNCOMPRESSED).set_dictionary_enabled(false);
    let properties = plain.set_max_row_group_row_count(Some(100));
    let folder = folder_with(&by_day(2000, 100), properties);
    let (report, output) = repack(folder.path(), |job| job).await;
    assert!(!report.is_copy && share_read(&output, -5..95) <= 0.05, "{report}");
    assert_eq!(report.pruning.iter().map(|own| &own.column).collect::<Vec<_>>(), ["day"]);

    let settings: [fn(Repack) -> Repack; 2] =
        [|job| job.with_reorder(true), |job| job.with_row_groups(2)];
    for settings in settings {
        let (report, output) = repack(folder.path(), settings).await;
        let day = report.pruning.iter().find(|own| own.column == "day").unwrap();
        assert!(
            (day.before - 0.05).abs() < 0.005
                && (day.after - share_read(&output, -5..95)).abs() < 0.02,
            "{report}"
        );
        assert!(day.after > 0.4 && report.notes[0].contains("one on \"day\" reads"), "{report}");
    }
}

#[tokio::test]
async fn row_groups_are_joined_only_if_nothing_prunes_by_them() {
    let noise = Arc::clone(dependent(2000).column(0));
    let rare =
        StringArray::from_iter_values((0..2000).map(|row| if row == 7 { "error" } else { "done" }));
    let nested = StructArray::try_from(vec![("x", numbers(0..2000))]).unwrap();
    let cases: [(ArrayRef, bool, usize); 4] = [
        (Arc::clone(&noise), false, 1),
        (Arc::clone(&noise), true, 20),
        (Arc::new(rare), false, 20),
        (Arc::new(nested), false, 20),
    ];
    for (column, has_bloom_filter, groups) in cases {
        let properties = zstd()
            .set_max_row_group_row_count(Some(100))
            .set_bloom_filter_enabled(has_bloom_filter);
        let folder =
            folder_with(&batch([("c", column), ("noise", Arc::clone(&noise))]), properties);
        let (report, _) = repack(folder.path(), |job| job.with_compression("gzip")).await;
        assert_eq!(report.row_groups.len(), groups, "{report}");
    }
}

#[tokio::test]
async fn short_pages_stay_short_under_a_page_index() {
    let properties = zstd().set_data_page_row_count_limit(50).set_write_batch_size(50);
    let folder =
        folder_with(&by_day(2000, 100), properties.set_statistics_enabled(EnabledStatistics::Page));
    let (_, output) = repack(folder.path(), |job| job.with_compression("gzip")).await;
    let reader = ParquetMetaDataReader::new().with_page_index_policy(PageIndexPolicy::Required);
    let footer = reader.parse_and_finish(&fs::File::open(output).unwrap()).unwrap();
    assert!(
        footer
            .offset_index()
            .unwrap()
            .iter()
            .map(|group| group[0].page_locations.len())
            .sum::<usize>()
            >= 40
    );
}

#[tokio::test]
async fn coordinates_are_always_followed() {
    let in_order = by_day(2000, 100);
    let mut places: Vec<u32> = (0..2000).collect();
    places.shuffle(&mut StdRng::seed_from_u64(2));
    let places = datafusion::arrow::array::UInt32Array::from(places);
    let shuffled = datafusion::arrow::compute::take_record_batch(&in_order, &places).unwrap();
    for (rows, days, most_read) in
        [(in_order, 100, 0.065), (shuffled, 100, 0.065), (by_day(2000, 4), 4, 0.3)]
    {
        let folder = folder_with(&rows, zstd().set_max_row_group_row_count(Some(100)));
        let (report, output) =
            repack(folder.path(), |job| job.with_reorder(true).with_coordinates(["day"])).await;
        assert_eq!(
            (&report.coordinates[..], report.row_groups.len()),
            (&["day".to_owned()][..], 20)
        );
        assert!(share_read(&output, -5..days - 5) < most_read, "{report}");
    }
}

#[tokio::test]
async fn a_coordinate_gets_statistics() {
    let folder =
        folder_with(&by_day(400, 100), zstd().set_statistics_enabled(EnabledStatistics::None));
    let settings =
        |job: Repack| job.with_reorder(true).with_coordinates(["day"]).with_row_groups(4);
    assert!(share_read(&repack(folder.path(), settings).await.1, -5..95) < 0.3);
}

#[tokio::test]
async fn a_large_dictionary_is_a_lever_and_an_input_that_is_smaller_is_kept() {
    let mut random = StdRng::seed_from_u64(3);
    let words: Vec<_> = (0..1500).map(|_| Alphanumeric.sample_string(&mut random, 1800)).collect();
    let texts =
        StringArray::from_iter_values((0..6000).map(|_| words.choose(&mut random).unwrap()));
    let rows = batch([("s", Arc::new(texts) as ArrayRef)]);
    let folder = folder_with(&rows, zstd().set_dictionary_page_size_limit(64 << 20));
    let (report, _) = repack(folder.path(), |job| job.with_compression("snappy")).await;
    assert!(
        report.planned_bytes < 2_800_000 && report.steps[2].lever == Lever::PageSizes,
        "{report}"
    );
    assert!(report.notes[0].contains("larger than the input"), "{report}");

    let best = zstd().set_compression(Compression::ZSTD(ZstdLevel::try_new(19).unwrap()));
    let folder = folder_with(&batch([("x", numbers((0..9000).map(|x| x * x % 5003 / 7)))]), best);
    let (report, output) = repack(folder.path(), |job| job.with_compression("zstd(1)")).await;
    assert!(report.is_copy && report.notes[0].contains("kept as they are"), "{report}");
    assert_eq!(fs::read(output).unwrap(), fs::read(folder.path().join("a.parquet")).unwrap());
}

#[tokio::test]
async fn a_dry_run_gives_the_size_of_the_run_whatever_the_sample_says() {
    let folder = folder_with(&dependent(40_000), zstd());
    let settings =
        |job: Repack| job.with_reorder(true).with_row_groups(1).with_memory_limit(16 << 20);
    let dry = settings(Repack::new(folder.path().join("a.parquet"), ""))
        .with_dry_run(true)
        .run()
        .await
        .unwrap();
    let (_, output) = repack(folder.path(), settings).await;
    let dry = &dry.files[0];
    assert!(dry.sampled_rows < dry.rows);
    assert_eq!(dry.planned_bytes, output.metadata().unwrap().len());
    assert_eq!(
        dry.steps.last().unwrap().bytes,
        metadata(&output).row_group(0).compressed_size() as u64
    );
}

#[tokio::test]
async fn many_columns_go_through_in_bands_in_any_order() {
    let keys = dependent(1500);
    let names: Vec<_> = (0..200).map(|column| format!("c{column}")).collect();
    let rows = batch(
        names
            .iter()
            .zip(keys.columns().iter().cycle())
            .map(|(name, values)| (&name[..], Arc::clone(values))),
    );
    let folder = folder_with(&rows, zstd());
    for reorder in [false, true] {
        let settings =
            |job: Repack| job.with_row_groups(3).with_reorder(reorder).with_memory_limit(16 << 20);
        let (report, _) = repack(folder.path(), settings).await;
        assert_eq!(report.sort_keys.len() + report.coordinates.len() > 0, reorder);
    }
}

#[tokio::test]
async fn a_limit_that_cannot_be_kept_is_refused_with_one_that_can() {
    let texts =
        StringArray::from_iter_values((0..20).map(|row| format!("{row}{}", "x".repeat(1 << 20))));
    let one_page = zstd().set_dictionary_enabled(false).set_data_page_size_limit(64 << 20);
    let folder = folder_with(&batch([("s", Arc::new(texts) as ArrayRef)]), one_page);
    let job = Repack::new(folder.path().join("a.parquet"), "").with_dry_run(true);
    let error = job.clone().with_memory_limit(16 << 20).run().await.unwrap_err().to_string();
    let megabytes: usize =
        error.rsplit_once("--memory-limit to ").unwrap().1.trim_end_matches('m').parse().unwrap();
    job.with_memory_limit(megabytes << 20).run().await.unwrap();
}
