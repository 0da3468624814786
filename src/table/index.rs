//! An index over a table's columns, asked in the columns' own values.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use rayon::prelude::*;

use super::bounds::View;
use super::coordinate::Coordinate;
use super::{Condition, Definition};
use crate::index::{MAX_COORDINATES, RankIndex, Region, Span};
use crate::measure::Order;
use crate::simd::Vectors;

/// Fewer boxes than this are not worth waking another thread for.
const MIN_SHARE: usize = 8;

/// One of a table's indexes, as it stood at some moment.
#[derive(Clone, Debug)]
pub(crate) struct Index {
    pub(crate) definition: Arc<Definition>,
    /// `None` once a write has gone through that the index could not follow.
    pub(crate) built: Option<Arc<Built>>,
}

impl Index {
    pub(crate) fn fresh(&self) -> Result<&Built> {
        let name = self.definition.name();
        self.built.as_deref().ok_or_else(|| {
            exec_datafusion_err!("index \"{name}\" is out of date, because a write to its table did not finish: DROP INDEX and create it again")
        })
    }
}

/// The sorted coordinates, and the structure over their ranks.
#[derive(Debug)]
pub(crate) struct Built {
    pub(super) coordinates: Vec<Box<dyn Coordinate>>,
    pub(crate) ranks: RankIndex,
    pub(crate) rows: u32,
    /// Counts the index against the memory pool for as long as it lives.
    pub(super) reservation: MemoryReservation,
}

impl Built {
    pub(crate) fn bytes(&self) -> usize {
        self.reservation.size()
    }

    pub(crate) fn coordinate_type(&self, axis: usize) -> &DataType {
        self.coordinates[axis].data_type()
    }

    /// Whether [`Built::region`] would select exactly the rows that a scan would.
    pub(crate) fn can_bound(&self, definition: &Definition, conditions: &[Condition]) -> bool {
        conditions
            .iter()
            .all(|condition| self.view(definition, condition).is_some_and(|(_, view)| view.is_ok()))
    }

    /// The ranks that meet all of `conditions`. A coordinate with none keeps its NULLs.
    pub(crate) fn region(
        &self,
        definition: &Definition,
        conditions: &[Condition],
    ) -> Result<Region> {
        let mut region = [Span::new(0, self.rows); MAX_COORDINATES];
        for condition in conditions {
            let (axis, view) = self
                .view(definition, condition)
                .ok_or_else(|| internal_datafusion_err!("{condition:?} is not on a coordinate"))?;
            region[axis] = region[axis].intersect(view?.span(&condition.test)?);
        }
        Ok(region)
    }

    /// The coordinate that a condition is on, if any, as the condition sees it.
    fn view<'a>(
        &'a self,
        definition: &Definition,
        condition: &'a Condition,
    ) -> Option<(usize, Result<View<'a>>)> {
        let axis = definition.coordinates.iter().position(|&column| column == condition.column)?;
        Some((axis, View::new(&*self.coordinates[axis], &condition.casts)))
    }

    /// The entropy of one box per row, on all cores. `bounds` holds the inclusive lower and upper
    /// bounds of each coordinate, both in the type to compare it in.
    pub(crate) fn entropies(&self, order: Order, bounds: &[[ArrayRef; 2]]) -> Result<Float64Array> {
        let boxes = bounds[0][0].len();
        let share = boxes.div_ceil(rayon::current_num_threads()).max(MIN_SHARE);
        let shares = (0..boxes.div_ceil(share)).into_par_iter().map(|part| {
            let mut regions = vec![Region::default(); share.min(boxes - part * share)];
            for (axis, sides) in bounds.iter().enumerate() {
                let [lo, hi] = sides.each_ref().map(|side| side.slice(part * share, regions.len()));
                let view =
                    View::new(&*self.coordinates[axis], std::slice::from_ref(lo.data_type()))?;
                for ((region, start), end) in
                    regions.iter_mut().zip(view.ranks(&lo, false)?).zip(view.ranks(&hi, true)?)
                {
                    region[axis] = Span::new(start, end);
                }
                for nulls in [lo.nulls(), hi.nulls()].into_iter().flatten() {
                    (!nulls.inner())
                        .set_indices()
                        .for_each(|row| regions[row][axis] = Span::default());
                }
            }
            Ok(self.ranks.entropies(Vectors::best(), order, &regions))
        });
        Ok(shares.collect::<Result<Vec<_>>>()?.concat().into())
    }
}
