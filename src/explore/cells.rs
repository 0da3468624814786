//! The cells of a grid: pieces of equal width over each coordinate's finite values.
//!
//! A cell's bounds are inclusive values of the coordinate's own type, so that `BETWEEN` them
//! selects exactly its rows. Each coordinate is cut once, and a cell of the grid is one piece from
//! each.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, UInt32Array};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{ArrowPrimitiveType, DataType, Float16Type, Float64Type, i256};
use datafusion::common::{Result, plan_err};

use crate::columns::{Axes, Coordinate, from_wide_keys, wide_keys};
use crate::index::{Region, Span};
use crate::lookup::Definition;

/// The most cells that a whole grid may have.
const MAX_CELLS: usize = 10_000_000;

/// Checks the number of cells along each coordinate of an index.
pub(crate) fn check_cells(definition: &Definition, cells: &[usize]) -> Result<()> {
    let coordinates = &definition.spec.coordinates;
    if cells.len() != coordinates.len() {
        let usage: Vec<_> = coordinates.iter().map(|name| format!("cells_{name}")).collect();
        return plan_err!(
            "entropy_grid takes a number of cells for each coordinate: write entropy_grid('{}', {})",
            definition.name(),
            usage.join(", ")
        );
    }
    let all = cells.iter().fold(1_usize, |all, &cells| all.saturating_mul(cells));
    if !(1..=MAX_CELLS).contains(&all) {
        let cells: Vec<_> = cells.iter().map(usize::to_string).collect();
        return plan_err!(
            "a grid cannot have {} cells: use at least 1 for each coordinate, and at most {MAX_CELLS} in all",
            cells.join(" by ")
        );
    }
    Ok(())
}

/// The cells of a grid, which are counted from 0 with the last coordinate changing fastest.
///
/// It holds only the cuts of each coordinate, so its size goes with the sum of their numbers of cells
/// and not with the product.
pub(super) struct GridCells {
    axes: Vec<AxisCells>,
}

/// The cells along one coordinate.
struct AxisCells {
    /// The least value of each cell, and the greatest value of each.
    bounds: [ArrayRef; 2],
    /// The rank at which each cell starts, and at which the last ends.
    ranks: Vec<u32>,
}

impl GridCells {
    /// This many cells along each of the coordinates of an index, whose values are in `axes`.
    pub(super) fn new(axes: &Axes, definition: &Definition, cells: &[usize]) -> Result<Self> {
        check_cells(definition, cells)?;
        let cut = |(axis, &cells)| AxisCells::new(axes.coordinate(axis), cells);
        Ok(Self { axes: cells.iter().enumerate().map(cut).collect::<Result<_>>()? })
    }

    pub(super) fn len(&self) -> usize {
        self.axes.iter().map(AxisCells::len).product()
    }

    /// For each coordinate, the ranks of all the cells together.
    pub(super) fn spans(&self) -> Vec<Span> {
        self.axes.iter().map(AxisCells::span).collect()
    }

    /// The place of each of some cells along one coordinate.
    fn places(&self, axis: usize, cells: Range<usize>) -> impl Iterator<Item = usize> {
        // The place moves on once in every `stride` cells.
        let stride: usize = self.axes[axis + 1..].iter().map(AxisCells::len).product();
        cells.map(move |cell| cell / stride % self.axes[axis].len())
    }

    /// The lower and then the upper bounds of some cells, for each coordinate.
    pub(super) fn bounds(&self, cells: Range<usize>) -> Result<Vec<ArrayRef>> {
        let mut bounds = Vec::new();
        for (axis, along) in self.axes.iter().enumerate() {
            let places = self.places(axis, cells.clone()).map(|place| place as u32);
            let places = UInt32Array::from_iter_values(places);
            for ends in &along.bounds {
                bounds.push(take(ends, &places, None)?);
            }
        }
        Ok(bounds)
    }

    /// The ranks of some cells.
    pub(super) fn regions(&self, cells: Range<usize>) -> Vec<Region> {
        let mut regions = vec![Region::default(); cells.len()];
        for (axis, along) in self.axes.iter().enumerate() {
            for (region, place) in regions.iter_mut().zip(self.places(axis, cells.clone())) {
                region[axis] = Span::new(along.ranks[place], along.ranks[place + 1]);
            }
        }
        regions
    }
}

impl AxisCells {
    /// Cuts the range of a coordinate's finite values into `cells` cells. There are fewer if the type
    /// has fewer values in that range, and none if the coordinate has no finite value.
    fn new(coordinate: &dyn Coordinate, cells: usize) -> Result<Self> {
        if coordinate.data_type().is_string() {
            return Self::of_text(coordinate, cells);
        }
        let is_float = coordinate.data_type().is_floating();
        let finite = if is_float {
            let rank = |value: f64, inclusive| {
                let value: ArrayRef = Arc::new(Float64Array::from(vec![value]));
                coordinate.ranks(&value, inclusive).map(|ranks| ranks[0])
            };
            Span::new(rank(f64::MIN, false)?, rank(f64::MAX, true)?)
        } else {
            Span::new(0, coordinate.len())
        };
        if finite.is_empty() {
            return Ok(Self {
                bounds: [coordinate.values(&[])?, coordinate.values(&[])?],
                ranks: vec![0],
            });
        }
        let extremes = coordinate.values(&[finite.start, finite.end - 1])?;
        let bounds = if is_float {
            float_cells(&extremes, cells)?
        } else {
            discrete_cells(&extremes, cells)?
        };
        let mut ranks = coordinate.ranks(&bounds[0], false)?;
        ranks.push(finite.end);
        Ok(Self { bounds, ranks })
    }

    /// Text has no width, so its cells have equal numbers of its distinct values.
    fn of_text(coordinate: &dyn Coordinate, cells: usize) -> Result<Self> {
        let next = |&start: &u32| (start < coordinate.len()).then(|| coordinate.ties(start).end);
        let starts: Vec<u32> = std::iter::successors(Some(0), next).collect();
        let values = starts.len() - 1;
        let cells = cells.min(values);
        let ranks: Vec<u32> =
            (0..=cells).map(|cell| starts[cell * values / cells.max(1)]).collect();
        let last_ranks: Vec<u32> = ranks[1..].iter().map(|end| end - 1).collect();
        let bounds = [coordinate.values(&ranks[..cells])?, coordinate.values(&last_ranks)?];
        Ok(Self { bounds, ranks })
    }

    fn len(&self) -> usize {
        self.ranks.len() - 1
    }

    /// The ranks of all the cells together.
    fn span(&self) -> Span {
        Span::new(self.ranks[0], self.ranks[self.len()])
    }
}

/// The bounds of cells between the two `extremes`, for any type but the floats. The values of such
/// a type are whole numbers of some unit.
fn discrete_cells(extremes: &ArrayRef, cells: usize) -> Result<[ArrayRef; 2]> {
    let wide = |number: usize| i256::from_i128(number as i128);
    let keys = wide_keys(extremes)?;
    // A `Date64` counts milliseconds, but only whole days are valid.
    let day = wide(86_400_000);
    let counts_days = *extremes.data_type() == DataType::Date64
        && keys.iter().all(|&key| key % day == i256::ZERO);
    let unit = if counts_days { day } else { i256::ONE };
    let least = keys[0];
    let values = (keys[1] - least) / unit + i256::ONE;
    let cells = values.min(wide(cells));
    // Each cell has `width` values, and the `spare` ones are spread evenly among the cells.
    let width = values / cells;
    let spare = values % cells;
    let start = |cell: usize| least + (width * wide(cell) + spare * wide(cell) / cells) * unit;
    let cells = 0..cells.as_i128() as usize;
    Ok([
        from_wide_keys(cells.clone().map(start), extremes.data_type())?,
        from_wide_keys(cells.map(|cell| start(cell + 1) - unit), extremes.data_type())?,
    ])
}

/// The bounds of cells between the two `extremes`, for a float type.
fn float_cells(extremes: &ArrayRef, cells: usize) -> Result<[ArrayRef; 2]> {
    let data_type = extremes.data_type();
    let narrow = |values: Vec<f64>| cast(&Float64Array::from(values), data_type);
    let widen = |values: &ArrayRef| -> Result<Vec<f64>> {
        Ok(cast(values, &DataType::Float64)?.as_primitive::<Float64Type>().values().to_vec())
    };
    let extremes = widen(extremes)?;
    let least = extremes[0];
    let most = extremes[1];
    let parts = cells as f64;
    // The second form is for a range so wide that the first overflows.
    let start = |cell: f64| match least + (most - least) * cell / parts {
        start if start.is_finite() => start,
        _ => least * (1.0 - cell / parts) + most * (cell / parts),
    };
    let starts = (0..cells).map(|cell| start(cell as f64).clamp(least, most));
    // Starts that round to one value of the column's type make one cell.
    let mut starts = widen(&narrow(starts.collect())?)?;
    starts.dedup_by(|next, before| next <= before);
    let ends = starts[1..].iter().map(|&next| value_before(next, data_type)).chain([most]);
    // Adding 0.0 turns -0.0 into 0.0.
    let ends = narrow(ends.map(|end| end + 0.0).collect())?;
    Ok([narrow(starts.iter().map(|start| start + 0.0).collect())?, ends])
}

/// The greatest value of a float type that is below one of its values.
fn value_before(value: f64, data_type: &DataType) -> f64 {
    type Half = <Float16Type as ArrowPrimitiveType>::Native;
    match data_type {
        DataType::Float16 => {
            // The bits are a sign and a magnitude, so below zero the magnitude has to grow.
            let bits = Half::from_f64(value.abs()).to_bits();
            Half::from_bits(if value > 0.0 { bits - 1 } else { (bits + 1) | 0x8000 }).to_f64()
        }
        DataType::Float32 => f64::from((value as f32).next_down()),
        _ => value.next_down(),
    }
}
