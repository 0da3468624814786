//! Takes rows out of batches by their values.
//!
//! Rows have no ids, so a `DELETE` knows only the values of the rows that it removes. Comparing
//! whole rows means encoding them as bytes, which is slow, so only the rows whose hashes match are
//! encoded.

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, not};
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{HashMap, HashSet, Result};
use rayon::prelude::*;

/// For each of the `unwanted` rows, takes one that equals it in every column out of `partitions`, if there
/// is one. Returns the rows that were taken out. All batches have the `schema`.
pub(crate) fn remove_rows(
    schema: &Schema,
    partitions: &mut [Vec<RecordBatch>],
    unwanted: &[RecordBatch],
) -> Result<Vec<RecordBatch>> {
    let fields = schema.fields().iter().map(|field| SortField::new(field.data_type().clone()));
    let converter = RowConverter::new(fields.collect())?;
    let encoded = unwanted
        .iter()
        .map(|rows| converter.convert_columns(rows.columns()))
        .collect::<Result<Vec<_>, _>>()?;
    // For each row as bytes, how many of it are still to be removed.
    let mut to_remove = HashMap::<&[u8], usize>::new();
    encoded.iter().flatten().for_each(|row| *to_remove.entry(row.data()).or_default() += 1);
    let unwanted_hashes: HashSet<u64> =
        unwanted.iter().map(hashes).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();

    let mut removed = Vec::new();
    for partition in partitions {
        // A row is a candidate if its hash is that of an unwanted row.
        let find_candidates = |rows: &RecordBatch| {
            Ok(hashes(rows)?.iter().map(|hash| unwanted_hashes.contains(hash)).collect())
        };
        let candidates: Vec<Vec<bool>> =
            partition.par_iter().map(find_candidates).collect::<Result<_>>()?;
        let batches = partition.iter_mut().zip(candidates);
        for (rows, mut is_removed) in batches.filter(|(_, candidates)| candidates.contains(&true)) {
            // Every candidate starts as removed, and is kept after all if no unwanted row is left
            // that equals it.
            let candidates = filter_record_batch(rows, &is_removed.clone().into())?;
            let candidates = converter.convert_columns(candidates.columns())?;
            let flags = is_removed.iter_mut().filter(|candidate| **candidate);
            for (is_removed, row) in flags.zip(&candidates) {
                match to_remove.get_mut(row.data()) {
                    Some(left) if *left > 0 => *left -= 1,
                    _ => *is_removed = false,
                }
            }
            let is_removed = BooleanArray::from(is_removed);
            removed.push(filter_record_batch(rows, &is_removed)?);
            *rows = filter_record_batch(rows, &not(&is_removed)?)?;
        }
        partition.retain(|rows| rows.num_rows() > 0);
    }
    Ok(removed)
}

/// A hash of each row.
fn hashes(rows: &RecordBatch) -> Result<Vec<u64>> {
    let mut hashes = vec![0; rows.num_rows()];
    create_hashes(rows.columns(), &RandomState::default(), &mut hashes)?;
    Ok(hashes)
}
