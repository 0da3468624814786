//! Row groups as boxes of low entropy, from the greedy tree.

use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::common::Result;
use rayon::prelude::*;

use super::colors::Colors;
use super::sample::Sample;
use crate::partition::{self, Goal, Objective};
use crate::repack::limits::Shape;
use crate::runtime::CancelToken;

/// Each row is tested against the boxes one by one.
const MAX_BOXES: usize = 128;

/// Boxes that leave no gap, so that rows outside the sample are in one too.
#[derive(Debug)]
pub(crate) struct Boxes {
    pub(crate) coordinates: Vec<usize>,
    /// For each coordinate, the values that boxes start at, ascending.
    edges: Vec<(RowConverter, Vec<OwnedRow>)>,
    /// For each box and coordinate, how many edges may be at or below a row's value.
    sides: Vec<Vec<Range<usize>>>,
}

impl Boxes {
    /// As many as `shape` has row groups, or `None` if the sample does not allow that.
    pub(super) fn propose(
        sample: &Sample,
        shape: &Shape,
        coordinates: &[usize],
        colors: &[Vec<u32>],
        cancel: &CancelToken,
    ) -> Result<Option<Self>> {
        if coordinates.is_empty() || colors.is_empty() || !(2..=MAX_BOXES).contains(&shape.groups) {
            return Ok(None);
        }
        let ranks = coordinates
            .iter()
            .map(|&column| Ok(&sample.ranks(column)?.of_row[..]))
            .collect::<Result<Vec<_>>>()?;
        let costs = Colors::new(&ranks, colors, cancel)?;
        let min_rows = (*shape.group_rows.start() as f64 / sample.scale).ceil() as u32;
        let goal =
            Goal { buckets: shape.groups, objective: Objective::MinSum, epsilon: 0.1, min_rows };
        let Some(mut leaves) =
            partition::leaves(&costs, &goal).ok().filter(|leaves| leaves.len() == shape.groups)
        else {
            return Ok(None);
        };
        leaves.sort_by_key(|leaf| leaf.map(|span| span.start));

        let (mut edges, mut boxes) = (Vec::new(), vec![Vec::new(); leaves.len()]);
        for (axis, &column) in coordinates.iter().enumerate() {
            let mut starts: Vec<u32> =
                leaves.iter().map(|leaf| leaf[axis].start).filter(|&rank| rank > 0).collect();
            starts.sort_unstable();
            starts.dedup();
            for (sides, leaf) in boxes.iter_mut().zip(&leaves) {
                let first = starts.partition_point(|&start| start <= leaf[axis].start);
                sides.push(first..starts.partition_point(|&start| start < leaf[axis].end) + 1);
            }
            let values = sample.rows.column(column);
            let converter = RowConverter::new(vec![SortField::new(values.data_type().clone())])?;
            let rows = starts.iter().filter_map(|&start| {
                ranks[axis].iter().position(|&rank| rank == costs.value(axis, start))
            });
            let rows = rows
                .map(|row| Ok(converter.convert_columns(&[values.slice(row, 1)])?.row(0).owned()));
            let rows = rows.collect::<Result<_>>()?;
            edges.push((converter, rows));
        }
        Ok(Some(Self { coordinates: coordinates.to_vec(), edges, sides: boxes }))
    }

    /// The box of each row. `batch` has the columns of the file that are in `columns`, ascending.
    pub(crate) fn of(&self, batch: &RecordBatch, columns: &[usize]) -> Result<Vec<u32>> {
        let places =
            self.coordinates.par_iter().zip(&self.edges).map(|(column, (converter, edges))| {
                let values =
                    ArrayRef::clone(batch.column(columns.partition_point(|other| other < column)));
                let values = converter.convert_columns(&[values])?;
                Ok(values
                    .iter()
                    .map(|value| edges.partition_point(|edge| edge.row() <= value))
                    .collect())
            });
        let places: Vec<Vec<usize>> = places.collect::<Result<_>>()?;
        let holds = |sides: &[Range<usize>], row: usize| {
            sides.iter().zip(&places).all(|(side, places)| side.contains(&places[row]))
        };
        let of =
            |row: usize| self.sides.iter().take_while(|sides| !holds(sides, row)).count() as u32;
        Ok((0..batch.num_rows()).into_par_iter().map(of).collect())
    }

    /// Where each box ends once rows are sorted by box.
    pub(crate) fn ends(
        &self,
        batches: impl Iterator<Item = Result<RecordBatch>>,
        columns: &[usize],
    ) -> Result<Vec<usize>> {
        let mut ends = vec![0; self.sides.len()];
        for batch in batches {
            self.of(&batch?, columns)?.into_iter().for_each(|at| ends[at as usize] += 1);
        }
        (1..ends.len()).for_each(|at| ends[at] += ends[at - 1]);
        Ok(ends)
    }
}
