//! Categorical columns, whose pages the job writes by itself. Python's tests read such files with pandas.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, DictionaryArray, Int32Array, RecordBatch, StringArray,
};
use datafusion::arrow::compute::{cast, concat_batches};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
};
use datafusion::parquet::file::metadata::PageIndexPolicy;
use datafusion::parquet::file::reader::FileReader;
use rand::prelude::*;

use super::{folder_with, open, repack, zstd};

/// The dictionary page of the first leaf, in each row group.
fn dictionaries(path: &Path) -> Vec<Vec<u8>> {
    let file = open(path);
    let first_page =
        |at| file.get_row_group(at).unwrap().get_column_page_reader(0).unwrap().next().unwrap();
    (0..file.num_row_groups()).map(|at| first_page(at).unwrap().buffer().to_vec()).collect()
}

/// The last ten rows of the first column, which a reader finds by the page index.
fn last_rows(path: &Path, rows: usize) -> Vec<Option<String>> {
    let options = ArrowReaderOptions::new().with_page_index_policy(PageIndexPolicy::Required);
    let reader =
        ParquetRecordBatchReaderBuilder::try_new_with_options(File::open(path).unwrap(), options)
            .unwrap();
    let selection = RowSelection::from_consecutive_ranges(std::iter::once(rows - 10..rows), rows);
    let batches: Vec<_> =
        reader.with_row_selection(selection).build().unwrap().map(Result::unwrap).collect();
    let texts =
        cast(concat_batches(&batches[0].schema(), &batches).unwrap().column(0), &DataType::Utf8)
            .unwrap();
    texts.as_string::<i32>().iter().map(|text| text.map(str::to_owned)).collect()
}

#[tokio::test]
async fn every_row_group_has_all_the_categories_in_their_order() {
    let codecs = ["none", "snappy", "gzip", "lz4", "brotli(1)", "zstd"];
    for (seed, (codec, count)) in (0..).zip(codecs.into_iter().zip([1, 2, 5, 256, 257, 3000])) {
        let mut random = StdRng::seed_from_u64(seed);
        let is_nullable = seed % 3 != 0;
        let mut keys = Vec::new();
        while keys.len() < 1200 {
            let key = Some(random.random_range(0..count))
                .filter(|_| !is_nullable || random.random_bool(0.8));
            keys.extend(std::iter::repeat_n(
                key,
                *[1, 1, 1, 1, 2, 7, 8, 9, 17].choose(&mut random).unwrap(),
            ));
        }
        let rows = keys.len();
        let names = StringArray::from_iter_values((0..count).map(|key| format!("name {key}")));
        let values: ArrayRef =
            Arc::new(DictionaryArray::new(Int32Array::from(keys), Arc::new(names)));
        let field =
            Field::new("c", values.data_type().clone(), is_nullable).with_dict_is_ordered(true);
        let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![values]).unwrap();
        let folder = folder_with(
            &batch,
            zstd().set_data_page_row_count_limit(170).set_write_batch_size(170),
        );
        let input = folder.path().join("a.parquet");

        let (_, output) =
            repack(folder.path(), |job| job.with_row_groups(3).with_compression(codec)).await;
        assert_eq!(dictionaries(&output), vec![dictionaries(&input).remove(0); 3]);
        assert_eq!(last_rows(&output, rows), last_rows(&input, rows));
        let (_, output) =
            repack(folder.path(), |job| job.with_reorder(true).with_coordinates(["c"])).await;
        assert_eq!(dictionaries(&output), dictionaries(&input));
    }
}
