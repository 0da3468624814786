//! Decides what the output's metadata may say of the order within its row groups.
//!
//! Readers trust that claim, so it must be true. A new order is claimed as far as every reader would
//! agree with it. The input's own claim is of its old row groups, so it is kept only if it also
//! holds for the new ones.

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::common::Result;
use datafusion::parquet::file::metadata::SortingColumn;

use crate::repack::context::FileContext;
use crate::repack::plan::FileLayout;
use crate::repack::read::ParquetInput;
use crate::repack::read::physical::sorts_as_stored;

/// The sorting columns that are true of every row group of `layout`. There may be none.
pub(super) fn for_layout(context: &FileContext, layout: &FileLayout) -> Result<Vec<SortingColumn>> {
    let input = &context.input;
    if layout.is_reordered() {
        return Ok(for_sort_keys(input, &layout.sort_keys));
    }
    let Some(claim) = claim_of_input(input) else { return Ok(Vec::new()) };
    let key_columns: Option<Vec<_>> =
        claim.iter().map(|key| checkable_column(input, key)).collect();
    let is_true = match key_columns {
        Some(columns) => {
            claim.is_empty() || are_groups_sorted(context, claim, &columns, &layout.group_ends)?
        }
        // An order that cannot be checked still holds where no old row groups are joined.
        None => keeps_every_cut(input, &layout.group_ends),
    };
    Ok(if is_true { claim.clone() } else { Vec::new() })
}

/// Describes a new order, up to the first key that readers may sort in another way than the job.
fn for_sort_keys(input: &ParquetInput, sort_keys: &[usize]) -> Vec<SortingColumn> {
    let mut claim = Vec::new();
    for leaf in sort_keys.iter().filter_map(|&column| input.leaves_of(column).next()) {
        if !sorts_as_stored(&input.parquet_schema.column(leaf)) {
            break;
        }
        let Ok(column_idx) = leaf.try_into() else { break };
        claim.push(SortingColumn { column_idx, descending: false, nulls_first: true });
    }
    claim
}

/// The sorting columns of the input, if all its row groups that have rows claim the same.
fn claim_of_input(input: &ParquetInput) -> Option<&Vec<SortingColumn>> {
    let mut groups = input.row_groups().filter(|group| group.num_rows() > 0);
    let claim = groups.next()?.sorting_columns()?;
    groups.all(|group| group.sorting_columns() == Some(claim)).then_some(claim)
}

/// The column that a key of a claim names, if its order can be checked on its physical values.
fn checkable_column(input: &ParquetInput, key: &SortingColumn) -> Option<usize> {
    let schema = &input.parquet_schema;
    let leaf = usize::try_from(key.column_idx).ok()?;
    if leaf >= schema.num_columns() {
        return None;
    }
    let column = schema.get_column_root_idx(leaf);
    (input.is_flat(column) && sorts_as_stored(&schema.column(leaf))).then_some(column)
}

/// Whether a new row group ends wherever one of the input does.
fn keeps_every_cut(input: &ParquetInput, group_ends: &[usize]) -> bool {
    let mut end = 0;
    input.row_groups().all(|group| {
        end += group.num_rows() as usize;
        end == 0 || group_ends.binary_search(&end).is_ok()
    })
}

/// Reads the input to see whether `claim` holds within each of the row groups that end at
/// `group_ends`. `key_columns` has the column of each key of the claim.
fn are_groups_sorted(
    context: &FileContext,
    claim: &[SortingColumn],
    key_columns: &[usize],
    group_ends: &[usize],
) -> Result<bool> {
    let sort_field = |(key, &column): (&SortingColumn, &usize)| {
        let data_type = context.input.arrow_schema.field(column).data_type().clone();
        SortField::new_with_options(data_type, SortOptions::new(key.descending, key.nulls_first))
    };
    let converter = RowConverter::new(claim.iter().zip(key_columns).map(sort_field).collect())?;
    let mut batch_columns = key_columns.to_vec();
    batch_columns.sort_unstable();
    batch_columns.dedup();

    let mut last_of_batch: Option<OwnedRow> = None;
    let mut rows_read = 0;
    for batch in context.read_all(&batch_columns) {
        let batch = batch?;
        let values_of = |column: &usize| {
            batch.column(batch_columns.partition_point(|other| other < column)).clone()
        };
        let keys: Vec<_> = key_columns.iter().map(values_of).collect();
        let rows = converter.convert_columns(&keys)?;
        let mut previous = last_of_batch.as_ref().map(OwnedRow::row);
        for (position, row) in (rows_read..).zip(&rows) {
            // The keys may fall only where a row group starts.
            let falls = previous.is_some_and(|previous| previous > row);
            if falls && group_ends.binary_search(&position).is_err() {
                return Ok(false);
            }
            previous = Some(row);
        }
        last_of_batch = rows.iter().next_back().map(|row| row.owned());
        rows_read += batch.num_rows();
        context.report_progress("checking the order", Some(rows_read));
    }
    Ok(true)
}
