//! Cells of equal width over each coordinate's finite values.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Float16Type, Float64Type, SchemaRef, i256,
};
use datafusion::common::{Result, plan_err};
use futures::{Stream, StreamExt};

use super::buckets::{bucket_schema, describe};
use super::costs::Costs;
use crate::columns::{Coordinate, from_wide_keys, wide_keys};
use crate::index::{Region, Span};
use crate::lookup::{Definition, ValueIndex};
use crate::runtime::{CancelToken, in_background};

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

pub(crate) struct Grid {
    base: Arc<ValueIndex>,
    schema: SchemaRef,
    sides: Vec<Side>,
}

/// The cells along one coordinate.
struct Side {
    bounds: [ArrayRef; 2],
    /// The rank at which each cell starts, and at which the last ends.
    ranks: Vec<u32>,
}

impl Grid {
    /// A grid with this many cells along each coordinate of an index.
    pub(crate) fn new(
        base: Arc<ValueIndex>,
        definition: &Definition,
        cells: &[usize],
    ) -> Result<Self> {
        check_cells(definition, cells)?;
        let side = |(axis, &cells)| Side::new(base.axes.coordinate(axis), cells);
        let sides = cells.iter().enumerate().map(side).collect::<Result<_>>()?;
        Ok(Self { base, schema: bucket_schema(definition), sides })
    }

    /// The cells, with the last coordinate changing fastest. They are looked up as they are read.
    pub(crate) fn batches(self, rows: usize) -> impl Stream<Item = Result<RecordBatch>> {
        let (cells, grid) = (self.sides.iter().map(Side::len).product(), Arc::new(self));
        futures::stream::iter((0..cells).step_by(rows)).then(move |first| {
            let grid = Arc::clone(&grid);
            in_background(move |cancel| grid.batch(first, rows.min(cells - first), cancel))
        })
    }

    fn batch(&self, first: usize, cells: usize, cancel: &CancelToken) -> Result<RecordBatch> {
        let (mut regions, mut bounds) = (vec![Region::default(); cells], Vec::new());
        for (axis, side) in self.sides.iter().enumerate() {
            let stride: usize = self.sides[axis + 1..].iter().map(Side::len).product();
            let places = (first..first + cells).map(|cell| (cell / stride % side.len()) as u32);
            let places = UInt32Array::from_iter_values(places);
            for (region, &place) in regions.iter_mut().zip(places.values()) {
                region[axis] =
                    Span::new(side.ranks[place as usize], side.ranks[place as usize + 1]);
            }
            for ends in &side.bounds {
                bounds.push(take(ends, &places, None)?);
            }
        }
        let spans = self.sides.iter().map(|side| Span::new(side.ranks[0], side.ranks[side.len()]));
        describe(
            &self.schema,
            &Costs::new(&self.base, spans.collect(), cancel),
            first,
            bounds,
            &regions,
        )
    }
}

impl Side {
    /// There are fewer cells if the type has fewer values in the range, and none if it is empty.
    fn new(coordinate: &dyn Coordinate, cells: usize) -> Result<Self> {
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
        let bounds =
            if is_float { float_cells(&extremes, cells)? } else { whole_cells(&extremes, cells)? };
        let mut ranks = coordinate.ranks(&bounds[0], false)?;
        ranks.push(finite.end);
        Ok(Self { bounds, ranks })
    }

    fn len(&self) -> usize {
        self.ranks.len() - 1
    }
}

/// The bounds of cells between the two `extremes`, for a type that counts in whole steps.
fn whole_cells(extremes: &ArrayRef, cells: usize) -> Result<[ArrayRef; 2]> {
    let (keys, wide) = (wide_keys(extremes)?, |number: usize| i256::from_i128(number as i128));
    // A `Date64` counts milliseconds, but only whole days are valid.
    let day = Some(wide(86_400_000)).filter(|&day| {
        *extremes.data_type() == DataType::Date64 && keys.iter().all(|&key| key % day == i256::ZERO)
    });
    let (unit, least) = (day.unwrap_or(i256::ONE), keys[0]);
    let values = (keys[1] - least) / unit + i256::ONE;
    let cells = values.min(wide(cells));
    let (width, spare) = (values / cells, values % cells);
    let start = |cell: usize| least + (width * wide(cell) + spare * wide(cell) / cells) * unit;
    let cells = 0..cells.as_i128() as usize;
    Ok([
        from_wide_keys(cells.clone().map(start), extremes.data_type())?,
        from_wide_keys(cells.map(|cell| start(cell + 1) - unit), extremes.data_type())?,
    ])
}

fn float_cells(extremes: &ArrayRef, cells: usize) -> Result<[ArrayRef; 2]> {
    let data_type = extremes.data_type();
    let narrow = |values: Vec<f64>| cast(&Float64Array::from(values), data_type);
    let widen = |values: &ArrayRef| -> Result<Vec<f64>> {
        Ok(cast(values, &DataType::Float64)?.as_primitive::<Float64Type>().values().to_vec())
    };
    let extremes = widen(extremes)?;
    let (least, most, parts) = (extremes[0], extremes[1], cells as f64);
    let start = |cell: f64| match least + (most - least) * cell / parts {
        start if start.is_finite() => start,
        _ => least * (1.0 - cell / parts) + most * (cell / parts),
    };
    let starts = (0..cells).map(|cell| start(cell as f64).clamp(least, most));
    let mut starts = widen(&narrow(starts.collect())?)?;
    starts.dedup_by(|next, before| next <= before);
    let ends = starts[1..].iter().map(|&next| value_before(next, data_type)).chain([most]);
    let ends = narrow(ends.map(|end| end + 0.0).collect())?;
    Ok([narrow(starts.iter().map(|start| start + 0.0).collect())?, ends])
}

/// The greatest value of a float type that is below one of its values.
fn value_before(value: f64, data_type: &DataType) -> f64 {
    type Half = <Float16Type as ArrowPrimitiveType>::Native;
    match data_type {
        DataType::Float16 => {
            let bits = Half::from_f64(value.abs()).to_bits();
            Half::from_bits(if value > 0.0 { bits - 1 } else { (bits + 1) | 0x8000 }).to_f64()
        }
        DataType::Float32 => f64::from((value as f32).next_down()),
        _ => value.next_down(),
    }
}
