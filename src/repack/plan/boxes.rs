//! Makes row groups of boxes that have low entropy.
//!
//! The greedy tree of [`crate::partition`] splits the sample into boxes along a few columns, the
//! coordinates. Those boxes are in the sample's ranks, which other rows do not have. So their sides are
//! turned into values, by which every row of the file can be placed.

use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::common::Result;
use rayon::prelude::*;

use super::colors::EntropyCosts;
use super::point_query_costs::PointQueryCosts;
use super::sample::Sample;
use crate::index::{Region, Span};
use crate::partition::{self, BoxCosts, Goal, Objective};
use crate::repack::limits::{RowGroupLimits, group_ends};
use crate::runtime::CancelToken;

/// Each row is tested against the boxes one by one, so there cannot be many.
const MAX_BOXES: usize = 128;
/// Boxes that are meant for pruning are still chosen by entropy, if queries then read at most this
/// many times as many rows as they do with the boxes that are best for them.
const MAX_READING_FACTOR: f64 = 1.1;

/// What boxes are for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BoxAim {
    LowEntropy,
    /// That a query on the coordinates reads few rows. Low entropy comes second.
    Pruning,
}

/// One box for each row group. The boxes leave no gap and do not overlap, so every row is in exactly
/// one, whether or not it was sampled.
///
/// Placing a row takes a binary search in each coordinate, and then a scan of the boxes. The space
/// is at most one value and one range for each box and coordinate.
#[derive(Debug)]
pub(crate) struct RowGroupBoxes {
    /// The columns that the boxes are made along.
    pub(crate) coordinates: Vec<usize>,
    /// For each coordinate, the values at which boxes start.
    edges: Vec<Edges>,
    /// For each box and coordinate, the slabs that the box covers.
    sides: Vec<Vec<Range<usize>>>,
}

/// Values that cut one coordinate into *slabs*. The number of a value's slab is the number of edges
/// at or below it, so the first and the last slab have no outer limit.
#[derive(Debug)]
struct Edges {
    /// Turns values of any type into bytes that compare as the values do.
    converter: RowConverter,
    /// The edges in that form, ascending.
    values: Vec<OwnedRow>,
}

impl Edges {
    /// Takes the values of `column` at some rows as the edges.
    fn at_rows(column: &ArrayRef, rows: impl Iterator<Item = usize>) -> Result<Self> {
        let converter = RowConverter::new(vec![SortField::new(column.data_type().clone())])?;
        let mut values = Vec::new();
        for row in rows {
            values.push(converter.convert_columns(&[column.slice(row, 1)])?.row(0).owned());
        }
        Ok(Self { converter, values })
    }

    /// The slab of each value of `column`.
    fn slabs_of(&self, column: &ArrayRef) -> Result<Vec<usize>> {
        let values = self.converter.convert_columns(std::slice::from_ref(column))?;
        let slab = |value| self.values.partition_point(|edge| edge.row() <= value);
        Ok(values.iter().map(slab).collect())
    }
}

impl RowGroupBoxes {
    /// Proposes as many boxes as `limits` has row groups. It returns `None` if that is too few or
    /// too many, or if the sample cannot be split so.
    pub(super) fn propose(
        sample: &Sample,
        limits: &RowGroupLimits,
        coordinates: &[usize],
        colors: &[Vec<u32>],
        aim: BoxAim,
        cancel: &CancelToken,
    ) -> Result<Option<Self>> {
        let count = limits.groups;
        if coordinates.is_empty()
            || colors.is_empty() && aim == BoxAim::LowEntropy
            || !(2..=MAX_BOXES).contains(&count)
        {
            return Ok(None);
        }
        let mut dense_ranks = Vec::new();
        for &column in coordinates {
            dense_ranks.push(&sample.ranks(column)?.of_row[..]);
        }
        let one_color = [vec![0; sample.len()]];
        let costs = EntropyCosts::new(
            &dense_ranks,
            if colors.is_empty() { &one_color } else { colors },
            cancel,
        )?;
        let min_rows = (*limits.group_rows.start() as f64 / sample.scale).ceil() as u32;
        let goal = Goal { buckets: count, objective: Objective::MinSum, epsilon: 0.1, min_rows };
        let split = |costs: &dyn BoxCosts| {
            partition::leaves(costs, &goal).ok().filter(|regions| regions.len() == count)
        };
        let mut regions = split(&costs);
        if aim == BoxAim::Pruning {
            let query_costs = PointQueryCosts(&costs);
            let rows_read = |regions: &[Region]| query_costs.costs(regions).iter().sum::<f64>();
            let by_entropy = regions;
            regions = split(&query_costs).map(|by_queries| {
                by_entropy
                    .filter(|boxes| rows_read(boxes) <= MAX_READING_FACTOR * rows_read(&by_queries))
                    .unwrap_or(by_queries)
            });
        }
        let Some(mut regions) = regions else { return Ok(None) };
        regions.sort_by_key(|region| region.map(|span| span.start));
        Self::of_regions(sample, coordinates, &costs, &regions).map(Some)
    }

    /// Turns boxes in the ranks of `costs` into boxes in the values of the coordinates.
    fn of_regions(
        sample: &Sample,
        coordinates: &[usize],
        costs: &EntropyCosts,
        regions: &[Region],
    ) -> Result<Self> {
        let mut edges = Vec::new();
        let mut sides = vec![Vec::new(); regions.len()];
        for (axis, &column) in coordinates.iter().enumerate() {
            let mut edge_ranks: Vec<u32> =
                regions.iter().map(|region| region[axis].start).filter(|&rank| rank > 0).collect();
            edge_ranks.sort_unstable();
            edge_ranks.dedup();
            for (box_sides, region) in sides.iter_mut().zip(regions) {
                box_sides.push(slabs_covered(&edge_ranks, region[axis]));
            }
            // An edge's value is read from the first row of the sample that has it.
            let dense_ranks = &sample.ranks(column)?.of_row;
            let edge_rows = edge_ranks.iter().filter_map(|&rank| {
                let wanted = costs.value_at(axis, rank);
                dense_ranks.iter().position(|&dense_rank| dense_rank == wanted)
            });
            edges.push(Edges::at_rows(sample.batch.column(column), edge_rows)?);
        }
        Ok(Self { coordinates: coordinates.to_vec(), edges, sides })
    }

    /// The number of each row's box. `batch_columns` lists the file's columns that `batch` has, in
    /// ascending order, and includes the coordinates.
    pub(crate) fn box_of_rows(
        &self,
        batch: &RecordBatch,
        batch_columns: &[usize],
    ) -> Result<Vec<u32>> {
        debug_assert!(self.coordinates.iter().all(|column| batch_columns.contains(column)));
        let slabs = self.coordinates.par_iter().zip(&self.edges).map(|(column, edges)| {
            let place = batch_columns.partition_point(|other| other < column);
            edges.slabs_of(batch.column(place))
        });
        let slabs: Vec<Vec<usize>> = slabs.collect::<Result<_>>()?;
        let holds = |sides: &[Range<usize>], row: usize| {
            sides.iter().zip(&slabs).all(|(side, slabs)| side.contains(&slabs[row]))
        };
        let box_of =
            |row: usize| self.sides.iter().take_while(|sides| !holds(sides, row)).count() as u32;
        Ok((0..batch.num_rows()).into_par_iter().map(box_of).collect())
    }

    /// Where each box ends once the rows of `batches` are sorted by box. `batch_columns` is as for
    /// [`Self::box_of_rows`].
    pub(super) fn group_ends(
        &self,
        batches: impl IntoIterator<Item = Result<RecordBatch>>,
        batch_columns: &[usize],
    ) -> Result<Vec<usize>> {
        let mut sizes = vec![0; self.sides.len()];
        for batch in batches {
            for number in self.box_of_rows(&batch?, batch_columns)? {
                sizes[number as usize] += 1;
            }
        }
        Ok(group_ends(&sizes))
    }
}

/// The slabs that a box's span of ranks covers, given the ranks of the edges in ascending order.
fn slabs_covered(edge_ranks: &[u32], span: Span) -> Range<usize> {
    let first = edge_ranks.partition_point(|&edge| edge <= span.start);
    let last = edge_ranks.partition_point(|&edge| edge < span.end);
    first..last + 1
}
