//! Tells how well a reader can skip row groups by their statistics.
//!
//! A *point query* asks for the rows that have one value in one column. It has to read each row group whose least
//! and greatest value lie around that. The measure here is the share of all rows that it reads, on average over
//! *probes*: values of rows that are spread evenly over the sample.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, LargeBinaryArray, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::parquet::basic::{LogicalType, SortOrder, Type as PhysicalType};
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use datafusion::parquet::file::statistics::Statistics;
use datafusion::parquet::schema::types::ColumnDescriptor;

use super::read::ParquetInput;
use super::read::physical::StoredValues;
use super::report::Pruning;

/// A leaf gets up to this many probes.
const MAX_PROBES: usize = 256;
/// A leaf of long values gets only as many probes as fit in this many bytes, but at least
/// [`MIN_PROBES`].
const MAX_PROBE_BYTES: usize = 64 << 10;
const MIN_PROBES: usize = 16;
/// A leaf can be pruned if a query reads less than this share of the rows.
const PRUNABLE_SHARE: f64 = 0.9;
/// A decimal of any length is compared in this many bytes.
const DECIMAL_BYTES: usize = 32;

/// The point queries of one file, leaf by leaf.
pub(super) struct PointQueries(Vec<LeafQueries>);

struct LeafQueries {
    /// The [keys](sort_key) of the probes, ascending.
    probes: LargeBinaryArray,
    /// The share of the input's rows that they read.
    share_before: f64,
    /// Whether some queries read clearly less than all of the input, if only those for rare values.
    can_prune: bool,
}

impl PointQueries {
    pub(super) fn new(input: &ParquetInput, sample: &RecordBatch) -> Self {
        let leaves = sample.columns().iter().flat_map(leaf_values).enumerate();
        Self(leaves.map(|(leaf, values)| LeafQueries::new(input, leaf, &values)).collect())
    }

    /// Whether a reader can skip some of the input's row groups, by their statistics or their bloom filters.
    pub(super) fn can_prune(&self, input: &ParquetInput) -> bool {
        input.row_groups().count() > 1
            && (self.0.iter().any(|leaf| leaf.can_prune)
                || input.all_chunks().any(|chunk| chunk.bloom_filter_offset().is_some()))
    }

    /// The shares of each leaf that can be pruned in the input, or in an output with these row groups.
    pub(super) fn compare(
        &self,
        input: &ParquetInput,
        output: &[RowGroupMetaData],
    ) -> Vec<Pruning> {
        let compare = |(leaf, queries): (usize, &LeafQueries)| {
            let probes: Vec<&[u8]> = queries.probes.iter().flatten().collect();
            let after = share_read(output.iter(), leaf, &probes);
            let column = input.parquet_schema.column(leaf).path().string();
            (queries.can_prune || after < PRUNABLE_SHARE).then_some(Pruning {
                column,
                before: queries.share_before,
                after,
            })
        };
        self.0.iter().enumerate().filter_map(compare).collect()
    }
}

impl LeafQueries {
    fn new(input: &ParquetInput, leaf: usize, values: &ArrayRef) -> Self {
        let descriptor = input.parquet_schema.column(leaf);
        let stored = StoredValues::of(values);
        let rows: Vec<usize> = (0..values.len()).filter(|&row| values.is_valid(row)).collect();
        let average_bytes = values.get_buffer_memory_size() / rows.len().max(1);
        let count =
            (MAX_PROBE_BYTES / average_bytes.max(1)).clamp(MIN_PROBES, MAX_PROBES).min(rows.len());
        let chosen = (0..count).map(|probe| rows[(2 * probe + 1) * rows.len() / (2 * count)]);
        let mut probes: Vec<_> =
            chosen.filter_map(|row| sort_key(&descriptor, stored.get(row))).collect();
        probes.sort();

        // A value that few rows have, such as an error code, may be the one that is asked for. Where there are few
        // values, each counts once here, with any that only the statistics show.
        let mut distinct = probes.clone();
        distinct.dedup();
        if 2 * distinct.len() <= probes.len() {
            distinct.extend(input.chunks(leaf).filter_map(bounds).flatten());
            distinct.sort();
            distinct.dedup();
        }
        let [share_before, distinct_share] = [&probes, &distinct].map(|probes| {
            share_read(
                input.row_groups(),
                leaf,
                &probes.iter().map(Vec::as_slice).collect::<Vec<_>>(),
            )
        });
        let can_prune = share_before.min(distinct_share) < PRUNABLE_SHARE;
        Self { probes: LargeBinaryArray::from_iter_values(probes), share_before, can_prune }
    }
}

/// The values of each leaf of a column, in the order of the schema.
fn leaf_values(values: &ArrayRef) -> Vec<ArrayRef> {
    match values.data_type() {
        DataType::Struct(_) => values.as_struct().columns().iter().flat_map(leaf_values).collect(),
        DataType::List(_) => leaf_values(values.as_list::<i32>().values()),
        _ => vec![values.clone()],
    }
}

/// The share of the rows of some row groups that a query reads, on average over `probes`, which are ascending.
fn share_read<'a>(
    groups: impl Iterator<Item = &'a RowGroupMetaData>,
    leaf: usize,
    probes: &[&[u8]],
) -> f64 {
    let mut rows_read = 0.0;
    let mut all_rows = 0.0;
    for group in groups {
        let chunk = group.columns().get(leaf);
        let is_all_null = chunk.is_some_and(|chunk| {
            chunk.statistics().and_then(Statistics::null_count_opt)
                == Some(chunk.num_values().unsigned_abs())
        });
        let queries_reading = match chunk.and_then(bounds) {
            _ if is_all_null => 0,
            Some([least, most]) => {
                let end = probes.partition_point(|&probe| probe <= &most[..]);
                end.saturating_sub(probes.partition_point(|&probe| probe < &least[..]))
            }
            None => probes.len(),
        };
        rows_read += group.num_rows() as f64 * queries_reading as f64;
        all_rows += group.num_rows() as f64 * probes.len() as f64;
    }
    if all_rows > 0.0 { rows_read / all_rows } else { 1.0 }
}

/// The keys of a chunk's least and greatest value, if it has bounds that readers trust.
fn bounds(chunk: &ColumnChunkMetaData) -> Option<[Vec<u8>; 2]> {
    let leaf = chunk.column_descr();
    // Old writers, which used the deprecated fields, compared all values as signed. Their bounds are right only
    // for a type that is.
    let is_signed = leaf.sort_order() == SortOrder::SIGNED;
    let statistics = chunk.statistics().filter(|own| is_signed || !own.is_min_max_deprecated())?;
    Some([
        sort_key(leaf, statistics.min_bytes_opt()?)?,
        sort_key(leaf, statistics.max_bytes_opt()?)?,
    ])
}

/// Bytes that compare as a leaf's logical values do, from a value as it is stored. It is `None` for a type that
/// has no order.
fn sort_key(leaf: &ColumnDescriptor, stored: &[u8]) -> Option<Vec<u8>> {
    let is_float = matches!(leaf.physical_type(), PhysicalType::FLOAT | PhysicalType::DOUBLE)
        || leaf.logical_type_ref() == Some(&LogicalType::Float16);
    let is_little_endian =
        is_float || matches!(leaf.physical_type(), PhysicalType::INT32 | PhysicalType::INT64);
    let mut key = stored.to_vec();
    if is_little_endian {
        key.reverse();
    }
    let is_negative = key.first().is_some_and(|first| first & 0x80 != 0);
    // The bytes are now big-endian. Flipping the sign bit puts negative numbers first, and those of floats also
    // have their order reversed.
    match leaf.sort_order() {
        _ if leaf.physical_type() == PhysicalType::INT96 => return None,
        _ if is_float && is_negative => key.iter_mut().for_each(|byte| *byte = !*byte),
        _ if is_float => *key.first_mut()? ^= 0x80,
        SortOrder::UNSIGNED => {}
        SortOrder::SIGNED => {
            if !is_little_endian {
                let sign = std::iter::repeat_n(
                    if is_negative { 0xff } else { 0 },
                    DECIMAL_BYTES.checked_sub(key.len())?,
                );
                key.splice(..0, sign);
            }
            *key.first_mut()? ^= 0x80;
        }
        SortOrder::UNDEFINED => return None,
    }
    Some(key)
}
