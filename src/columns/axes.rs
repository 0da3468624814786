//! From boxes of values to regions of ranks, over all the coordinates of some rows.
//!
//! A structure takes a box as one span of ranks for each coordinate. [`Axes`] finds those spans by
//! searching each coordinate's sorted values for the box's bounds.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, internal_datafusion_err};

use super::bounds::CastCoordinate;
use super::condition::{BoxSide, Condition};
use super::coordinate::Coordinate;
use super::coordinate_types::coordinate_builder;
use crate::index::{MAX_COORDINATES, Region, Span};
use crate::stored::stored;

/// The sorted values of each coordinate of some rows.
///
/// Each coordinate ranks all the rows, and its NULLs take the last ranks. Among `n` rows a coordinate
/// takes O(n) space, and the rank of a bound takes O(log n) time.
#[derive(Debug)]
pub(crate) struct Axes {
    coordinates: Vec<Box<dyn Coordinate>>,
    /// The number of rows, including those whose coordinates are NULL.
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
        debug_assert!(coordinates.iter().all(|coordinate| coordinate.len() <= rows));
        Self { coordinates, rows }
    }

    pub(crate) fn coordinate(&self, axis: usize) -> &dyn Coordinate {
        &*self.coordinates[axis]
    }

    /// Gives each coordinate one of `data_types`, in which its values must have the same keys.
    pub(crate) fn relabel(&mut self, data_types: &[DataType]) {
        for (coordinate, data_type) in self.coordinates.iter_mut().zip(data_types) {
            coordinate.relabel(data_type);
        }
    }

    /// For each coordinate, the ranks of its values that are not NULL.
    pub(crate) fn non_null_spans(&self) -> Vec<Span> {
        self.coordinates.iter().map(|coordinate| Span::new(0, coordinate.len())).collect()
    }

    /// For each coordinate, an array of its least and its greatest value. The array is empty if the
    /// coordinate has no value but NULL.
    pub(crate) fn extremes(&self) -> Result<Vec<ArrayRef>> {
        let ends = |values: u32| values.checked_sub(1).map_or_else(Vec::new, |last| vec![0, last]);
        self.coordinates
            .iter()
            .map(|coordinate| coordinate.values(&ends(coordinate.len())))
            .collect()
    }

    /// Makes the axes of an imaginary table of two rows, from what [`Axes::extremes`] gave for some
    /// real rows. A caller can rank a box's bounds in them, to tell whether the box may touch the
    /// real rows without loading those.
    pub(crate) fn of_extremes(extremes: &[ArrayRef]) -> Result<Self> {
        let mut coordinates = Vec::new();
        for values in extremes {
            let mut builder = coordinate_builder(values.data_type())?;
            builder.push(values)?;
            let (coordinate, _rows_by_rank) = builder.sort(None)?;
            coordinates.push(coordinate);
        }
        // A damaged file may have more than two extremes, so they must not go through the assertion
        // in `new`.
        Ok(Self { coordinates, rows: 2 })
    }

    /// Whether [`Axes::region`], with the same arguments, would select exactly the rows that a scan
    /// would.
    pub(crate) fn can_select_box(&self, columns: &[usize], conditions: &[Condition]) -> bool {
        conditions.iter().all(|condition| {
            let found = self.through_casts(columns, condition);
            matches!(found, Some((_, Ok(cast))) if cast.cannot_fail())
        })
    }

    /// The ranks that meet all of `conditions`. A coordinate that has no condition keeps its NULLs.
    /// `columns` has the position in the table of each coordinate.
    pub(crate) fn region(&self, columns: &[usize], conditions: &[Condition]) -> Result<Region> {
        let mut region = [Span::new(0, self.rows); MAX_COORDINATES];
        for condition in conditions {
            let (axis, cast) = self
                .through_casts(columns, condition)
                .ok_or_else(|| internal_datafusion_err!("{condition:?} is not on a coordinate"))?;
            region[axis] = region[axis].intersect(cast?.span(&condition.test)?);
        }
        Ok(region)
    }

    /// The axis that a condition is on, and its coordinate through the condition's casts. `None` if the
    /// condition's column is not a coordinate.
    fn through_casts<'a>(
        &'a self,
        columns: &[usize],
        condition: &'a Condition,
    ) -> Option<(usize, Result<CastCoordinate<'a>>)> {
        let axis = columns.iter().position(|&column| column == condition.column)?;
        Some((axis, CastCoordinate::new(&*self.coordinates[axis], &condition.casts)))
    }

    /// Returns the regions of a batch of boxes. For each coordinate, `bounds` has an array of
    /// inclusive lower bounds and one of inclusive upper bounds, with an entry for each box. Each
    /// array has the type in which to compare it with the coordinate. A NULL bound leaves the
    /// region empty.
    pub(crate) fn regions(&self, bounds: &[[ArrayRef; 2]]) -> Result<Vec<Region>> {
        let mut regions = vec![Region::default(); bounds[0][0].len()];
        for (axis, [lo, hi]) in bounds.iter().enumerate() {
            let ranks = |bounds: &ArrayRef, inclusive: bool| {
                let cast = std::slice::from_ref(bounds.data_type());
                CastCoordinate::new(&*self.coordinates[axis], cast)?.ranks(bounds, inclusive)
            };
            let starts = ranks(lo, false)?;
            let ends = ranks(hi, true)?;
            for ((region, start), end) in regions.iter_mut().zip(starts).zip(ends) {
                region[axis] = Span::new(start, end);
            }
            for nulls in [lo.nulls(), hi.nulls()].into_iter().flatten() {
                for row in (!nulls.inner()).set_indices() {
                    regions[row][axis] = Span::default();
                }
            }
        }
        Ok(regions)
    }

    /// Cuts each of `regions` down to the ranks that meet its own bound on one side. A NULL bound leaves
    /// it empty. `columns` has the position in the table of each coordinate.
    pub(crate) fn narrow(
        &self,
        columns: &[usize],
        side: &BoxSide,
        bounds: &ArrayRef,
        regions: &mut [Region],
    ) -> Result<()> {
        let axis = columns.iter().position(|&column| column == side.column);
        let axis =
            axis.ok_or_else(|| internal_datafusion_err!("{side:?} is not on a coordinate"))?;
        let coordinate = &*self.coordinates[axis];
        let cast = CastCoordinate::new(coordinate, &side.casts)?;
        // The rank is where the kept values start or end. Values that equal the bound come before
        // it for `>` and `<=`, and after it for `>=` and `<`.
        let ranks = cast.ranks(bounds, side.inclusive != side.is_lower)?;
        for (region, rank) in regions.iter_mut().zip(ranks) {
            let kept =
                if side.is_lower { Span::new(rank, coordinate.len()) } else { Span::new(0, rank) };
            region[axis] = region[axis].intersect(kept);
        }
        if let Some(nulls) = bounds.logical_nulls() {
            for row in (!nulls.inner()).set_indices() {
                regions[row][axis] = Span::default();
            }
        }
        Ok(())
    }

    pub(crate) fn bytes(&self) -> usize {
        self.coordinates.iter().map(|coordinate| coordinate.bytes()).sum()
    }
}
