//! What the output may say of the order within its row groups.

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::common::Result;
use datafusion::parquet::file::metadata::SortingColumn;

use crate::repack::context::Job;
use crate::repack::plan::Layout;
use crate::repack::read::sorts_as_stored;

/// The sorting columns that are true of every row group.
pub(crate) fn declared(job: &Job, layout: &Layout) -> Result<Vec<SortingColumn>> {
    let input = &job.input;
    if layout.is_reordered() {
        let leaves = layout.keys.iter().filter_map(|&column| input.leaves(column).next());
        let leaves = leaves.take_while(|&leaf| sorts_as_stored(&input.schema.column(leaf)));
        let ascending = |leaf: usize| {
            Some(SortingColumn {
                column_idx: leaf.try_into().ok()?,
                descending: false,
                nulls_first: true,
            })
        };
        return Ok(leaves.map_while(ascending).collect());
    }
    let mut claims =
        input.groups().filter(|group| group.num_rows() > 0).map(|group| group.sorting_columns());
    let Some(Some(claim)) = claims.next().filter(|first| claims.all(|claim| claim == *first))
    else {
        return Ok(Vec::new());
    };
    let column_of = |key: &SortingColumn| {
        let leaf = usize::try_from(key.column_idx)
            .ok()
            .filter(|&leaf| leaf < input.schema.num_columns())?;
        let column = input.schema.get_column_root_idx(leaf);
        (input.is_flat(column) && sorts_as_stored(&input.schema.column(leaf))).then_some(column)
    };
    let is_true = if let Some(columns) = claim.iter().map(column_of).collect::<Option<Vec<_>>>() {
        claim.is_empty() || is_sorted(job, claim, &columns, &layout.ends)?
    } else {
        // An order that cannot be checked still holds where no old row groups are joined.
        let mut end = 0;
        input.groups().all(|group| {
            end += group.num_rows() as usize;
            end == 0 || layout.ends.binary_search(&end).is_ok()
        })
    };
    Ok(if is_true { claim.clone() } else { Vec::new() })
}

fn is_sorted(
    job: &Job,
    claim: &[SortingColumn],
    columns: &[usize],
    ends: &[usize],
) -> Result<bool> {
    let field = |(key, &column): (&SortingColumn, &usize)| {
        let options = SortOptions::new(key.descending, key.nulls_first);
        SortField::new_with_options(job.input.arrow.field(column).data_type().clone(), options)
    };
    let (converter, mut read) =
        (RowConverter::new(claim.iter().zip(columns).map(field).collect())?, columns.to_vec());
    read.sort_unstable();
    read.dedup();
    let (mut last, mut start) = (None::<OwnedRow>, 0);
    for batch in job.input.read_all(read.clone(), job.batch_rows) {
        let batch = batch?;
        let keys = columns
            .iter()
            .map(|column| batch.column(read.partition_point(|other| other < column)).clone());
        let rows = converter.convert_columns(&keys.collect::<Vec<_>>())?;
        let before = [last.as_ref().map(OwnedRow::row)].into_iter().chain(rows.iter().map(Some));
        let falls =
            (start..).zip(before.zip(&rows)).filter(|(_, (before, row))| *before > Some(*row));
        if falls.map(|(at, _)| at).any(|at| ends.binary_search(&at).is_err()) {
            return Ok(false);
        }
        (last, start) = (rows.iter().next_back().map(|row| row.owned()), start + batch.num_rows());
        job.report("checking the order", Some(start));
    }
    Ok(true)
}
