//! Takes rows out of batches by their values.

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
        // Hashes rule out most rows before any is encoded.
        let suspects = |rows: &RecordBatch| {
            Ok(hashes(rows)?.iter().map(|hash| unwanted_hashes.contains(hash)).collect())
        };
        let suspects: Vec<Vec<bool>> = partition.par_iter().map(suspects).collect::<Result<_>>()?;
        for (rows, mut gone) in
            partition.iter_mut().zip(suspects).filter(|(_, suspects)| suspects.contains(&true))
        {
            let suspects = converter
                .convert_columns(filter_record_batch(rows, &gone.clone().into())?.columns())?;
            for (gone, row) in gone.iter_mut().filter(|suspect| **suspect).zip(&suspects) {
                match to_remove.get_mut(row.data()) {
                    Some(left) if *left > 0 => *left -= 1,
                    _ => *gone = false,
                }
            }
            let gone = BooleanArray::from(gone);
            removed.push(filter_record_batch(rows, &gone)?);
            *rows = filter_record_batch(rows, &not(&gone)?)?;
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
