//! The coordinates of some rows together: from boxes of values to regions of ranks.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, internal_datafusion_err};

use super::bounds::View;
use super::coordinate::Coordinate;
use super::{Condition, Definition};
use crate::index::{MAX_COORDINATES, Region, Span};

#[derive(Debug)]
pub(super) struct Axes {
    coordinates: Vec<Box<dyn Coordinate>>,
    pub(super) rows: u32,
}

impl Axes {
    pub(super) fn new(coordinates: Vec<Box<dyn Coordinate>>, rows: u32) -> Self {
        Self { coordinates, rows }
    }

    pub(super) fn coordinate(&self, axis: usize) -> &dyn Coordinate {
        &*self.coordinates[axis]
    }

    /// For each coordinate, the ranks of its values that are not NULL.
    pub(super) fn known(&self) -> Vec<Span> {
        self.coordinates.iter().map(|coordinate| Span::new(0, coordinate.len())).collect()
    }

    pub(super) fn data_type(&self, axis: usize) -> &DataType {
        self.coordinates[axis].data_type()
    }

    /// Whether [`Axes::region`] would select exactly the rows that a scan would.
    pub(super) fn can_bound(&self, definition: &Definition, conditions: &[Condition]) -> bool {
        conditions
            .iter()
            .all(|condition| self.view(definition, condition).is_some_and(|(_, view)| view.is_ok()))
    }

    /// The ranks that meet all of `conditions`. A coordinate with none keeps its NULLs.
    pub(super) fn region(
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

    /// One region per row. `bounds` holds the inclusive lower and upper bounds of each coordinate,
    /// both in the type to compare it in. A NULL bound leaves the region empty.
    pub(super) fn regions(&self, bounds: &[[ArrayRef; 2]]) -> Result<Vec<Region>> {
        let mut regions = vec![Region::default(); bounds[0][0].len()];
        for (axis, [lo, hi]) in bounds.iter().enumerate() {
            let view = View::new(&*self.coordinates[axis], std::slice::from_ref(lo.data_type()))?;
            for ((region, start), end) in
                regions.iter_mut().zip(view.ranks(lo, false)?).zip(view.ranks(hi, true)?)
            {
                region[axis] = Span::new(start, end);
            }
            for nulls in [lo.nulls(), hi.nulls()].into_iter().flatten() {
                (!nulls.inner()).set_indices().for_each(|row| regions[row][axis] = Span::default());
            }
        }
        Ok(regions)
    }

    pub(super) fn bytes(&self) -> usize {
        self.coordinates.iter().map(|coordinate| coordinate.bytes()).sum()
    }
}
