//! The coordinates of some rows together: from boxes of values to regions of ranks.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, internal_datafusion_err};

use super::bounds::{Condition, View};
use super::coordinate::{Coordinate, coordinate_builder};
use crate::index::{MAX_COORDINATES, Region, Span};
use crate::stored::stored;

#[derive(Debug)]
pub(crate) struct Axes {
    coordinates: Vec<Box<dyn Coordinate>>,
    pub(crate) rows: u32,
}

stored! {
    Axes {
        1 => coordinates: Vec<Box<dyn Coordinate>>,
        2 => rows: u32,
    }
}

impl Axes {
    pub(crate) fn new(coordinates: Vec<Box<dyn Coordinate>>, rows: u32) -> Self {
        Self { coordinates, rows }
    }

    pub(crate) fn coordinate(&self, axis: usize) -> &dyn Coordinate {
        &*self.coordinates[axis]
    }

    /// For each coordinate, the ranks of its values that are not NULL.
    pub(crate) fn known(&self) -> Vec<Span> {
        self.coordinates.iter().map(|coordinate| Span::new(0, coordinate.len())).collect()
    }

    /// Each coordinate's least and greatest value, or none if it has no value.
    pub(crate) fn extremes(&self) -> Result<Vec<ArrayRef>> {
        let ends = |values: u32| values.checked_sub(1).map_or_else(Vec::new, |last| vec![0, last]);
        self.coordinates
            .iter()
            .map(|coordinate| coordinate.values(&ends(coordinate.len())))
            .collect()
    }

    /// Of two rows, with the values that [`Axes::extremes`] gives.
    pub(crate) fn of_extremes(extremes: &[ArrayRef]) -> Result<Self> {
        let coordinate = |values: &ArrayRef| {
            let mut builder = coordinate_builder(values.data_type())?;
            builder.push(values).map(|()| builder.sort().0)
        };
        Ok(Self::new(extremes.iter().map(coordinate).collect::<Result<_>>()?, 2))
    }

    /// Whether [`Axes::region`] would select exactly the rows that a scan would.
    pub(crate) fn can_bound(&self, columns: &[usize], conditions: &[Condition]) -> bool {
        conditions.iter().all(|condition| {
            matches!(self.view(columns, condition), Some((_, Ok(view))) if view.cannot_fail())
        })
    }

    /// The ranks that meet all of `conditions`. A coordinate with none keeps its NULLs.
    /// `columns` has the position in the table of each coordinate.
    pub(crate) fn region(&self, columns: &[usize], conditions: &[Condition]) -> Result<Region> {
        let mut region = [Span::new(0, self.rows); MAX_COORDINATES];
        for condition in conditions {
            let (axis, view) = self
                .view(columns, condition)
                .ok_or_else(|| internal_datafusion_err!("{condition:?} is not on a coordinate"))?;
            region[axis] = region[axis].intersect(view?.span(&condition.test)?);
        }
        Ok(region)
    }

    /// The coordinate that a condition is on, if any, as the condition sees it.
    fn view<'a>(
        &'a self,
        columns: &[usize],
        condition: &'a Condition,
    ) -> Option<(usize, Result<View<'a>>)> {
        let axis = columns.iter().position(|&column| column == condition.column)?;
        Some((axis, View::new(&*self.coordinates[axis], &condition.casts)))
    }

    /// One region per row. `bounds` holds the inclusive lower and upper bounds of each coordinate,
    /// each in the type to compare it in. A NULL bound leaves the region empty.
    pub(crate) fn regions(&self, bounds: &[[ArrayRef; 2]]) -> Result<Vec<Region>> {
        let mut regions = vec![Region::default(); bounds[0][0].len()];
        for (axis, [lo, hi]) in bounds.iter().enumerate() {
            let ranks = |bounds: &ArrayRef, inclusive: bool| {
                let cast = std::slice::from_ref(bounds.data_type());
                View::new(&*self.coordinates[axis], cast)?.ranks(bounds, inclusive)
            };
            for ((region, start), end) in
                regions.iter_mut().zip(ranks(lo, false)?).zip(ranks(hi, true)?)
            {
                region[axis] = Span::new(start, end);
            }
            for nulls in [lo.nulls(), hi.nulls()].into_iter().flatten() {
                (!nulls.inner()).set_indices().for_each(|row| regions[row][axis] = Span::default());
            }
        }
        Ok(regions)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.coordinates.iter().map(|coordinate| coordinate.bytes()).sum()
    }
}
