//! One box or many, as a caller gives them, and their way to regions of ranks.
//!
//! A bound is compared with its coordinate as `BETWEEN` would compare them, but for the few pairs of types
//! that SQL reads in a surprising way. Dates and times have rules of their own: see [`TimeSide`].

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array, Int64Array};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::ColumnarValue;

use super::error::{Error, Result};
use super::time_bounds::{TimeSide, tick_nanos};
use crate::columns::{Axes, BoxSide, Rounding, TextForm, coerce_bound, common_type, plain_type};
use crate::index::Region;
use crate::lookup::{BoxBatch, Definition, UpdatableIndex};

/// A box, or many boxes at once: inclusive bounds on some of an index's coordinates.
///
/// A coordinate with no bound is open, and its NULLs are inside. A bound that is an array has a value for
/// each box. All arrays must be equally long, but for those of one value, which serves every box. A NULL
/// bound leaves its box empty.
///
/// ```
/// use datafusion_range_entropy::Bounds;
///
/// let one = Bounds::all().between("lon", -110.0, -109.0).at_least("day", "2024-05-01");
/// let three = Bounds::all().between("lon", vec![0.0, 1.0, 2.0], vec![1.0, 2.0, 3.0]);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Bounds {
    limits: Vec<Limit>,
}

/// One side of the boxes.
#[derive(Clone, Debug)]
struct Limit {
    coordinate: String,
    is_lower: bool,
    bound: ColumnarValue,
}

/// One side of a box, or that side of many. It is made from a number, text, a Boolean, a `ScalarValue`, a
/// vector of numbers, or an Arrow array.
///
/// It need not have its coordinate's type: a float can bound an integer, and text can bound a date. A
/// timestamp must have a time zone just if its coordinate has one, unless that zone is UTC. Text and
/// dates are read in the coordinate's zone.
#[derive(Clone, Debug)]
pub struct Bound(ColumnarValue);

macro_rules! bounds_from_scalars {
    ($($scalar:ty),*) => {$(
        impl From<$scalar> for Bound {
            fn from(value: $scalar) -> Self {
                Self(ColumnarValue::Scalar(value.into()))
            }
        }
    )*};
}
bounds_from_scalars!(ScalarValue, bool, i32, i64, u32, u64, f32, f64, &str, String);

impl From<ArrayRef> for Bound {
    fn from(values: ArrayRef) -> Self {
        Self(ColumnarValue::Array(values))
    }
}

impl From<Vec<f64>> for Bound {
    fn from(values: Vec<f64>) -> Self {
        Self(ColumnarValue::Array(Arc::new(Float64Array::from(values))))
    }
}

impl From<Vec<i64>> for Bound {
    fn from(values: Vec<i64>) -> Self {
        Self(ColumnarValue::Array(Arc::new(Int64Array::from(values))))
    }
}

impl Bounds {
    /// The box that holds every row.
    pub fn all() -> Self {
        Self::default()
    }

    /// Keeps the rows whose `coordinate` is from `lo` to `hi`.
    pub fn between(self, coordinate: &str, lo: impl Into<Bound>, hi: impl Into<Bound>) -> Self {
        self.at_least(coordinate, lo).at_most(coordinate, hi)
    }

    /// Keeps the rows whose `coordinate` is `lo` or more.
    pub fn at_least(self, coordinate: &str, lo: impl Into<Bound>) -> Self {
        self.with_limit(coordinate, true, lo.into())
    }

    /// Keeps the rows whose `coordinate` is `hi` or less.
    pub fn at_most(self, coordinate: &str, hi: impl Into<Bound>) -> Self {
        self.with_limit(coordinate, false, hi.into())
    }

    fn with_limit(mut self, coordinate: &str, is_lower: bool, Bound(bound): Bound) -> Self {
        self.limits.push(Limit { coordinate: coordinate.to_owned(), is_lower, bound });
        self
    }

    /// The length of each bound that is an array.
    pub(super) fn lengths(&self) -> impl Iterator<Item = usize> {
        self.limits.iter().filter_map(|limit| match &limit.bound {
            ColumnarValue::Array(values) => Some(values.len()),
            ColumnarValue::Scalar(_) => None,
        })
    }

    /// Checks the bounds against an index.
    pub(super) fn for_index<'a>(
        &self,
        definition: &'a Definition,
        index: &UpdatableIndex,
    ) -> Result<CheckedBounds<'a>> {
        let count = common_length(self.lengths())?;
        let mut sides = Vec::with_capacity(self.limits.len());
        for limit in &self.limits {
            let names = &definition.spec.coordinates;
            let axis = names.iter().position(|name| *name == limit.coordinate);
            let axis =
                axis.ok_or_else(|| Error::unknown("coordinate", &limit.coordinate, names))?;
            let own = &definition.coordinate_types[axis];
            let given = limit.bound.data_type();
            let form = TextForm::is_needed(own, &given).then(|| index.text_form(axis)).flatten();
            let values = match form.filter(|form| form.takes(&given)) {
                Some(form) => form.write(&limit.bound.to_array(limit.len())?, limit.rounding())?,
                None => limit.coerced(own)?,
            };
            let side = BoxSide {
                column: definition.coordinates[axis],
                casts: vec![values.data_type().clone()],
                is_lower: limit.is_lower,
                inclusive: true,
            };
            sides.push((side, values));
        }
        Ok(CheckedBounds { columns: &definition.coordinates, sides, count })
    }
}

/// The number of boxes that arrays of these lengths make together.
pub(super) fn common_length(lengths: impl Iterator<Item = usize>) -> Result<usize> {
    let mut lengths = lengths.filter(|&length| length != 1);
    let count = lengths.next().unwrap_or(1);
    match lengths.find(|&length| length != count) {
        Some(other) => Err(Error::invalid(format!(
            "one bound has {count} values and another has {other}: give each as many, or only one"
        ))),
        None => Ok(count),
    }
}

impl Limit {
    /// How many values the bound has.
    fn len(&self) -> usize {
        if let ColumnarValue::Array(values) = &self.bound { values.len() } else { 1 }
    }

    /// Which way is inward.
    fn rounding(&self) -> Rounding {
        if self.is_lower { Rounding::Up } else { Rounding::Down }
    }

    /// The bound as an array, in the type in which to compare it with a coordinate of type `own`.
    fn coerced(&self, own: &DataType) -> Result<ArrayRef> {
        let (bound, rows) = match &self.bound {
            ColumnarValue::Scalar(value) if value.data_type() == *own => {
                return Ok(value.to_array()?);
            }
            ColumnarValue::Array(values) if values.data_type() == own => {
                return Ok(Arc::clone(values));
            }
            ColumnarValue::Array(values) if values.len() == 1 => {
                (ScalarValue::try_from_array(values, 0)?.into(), 1)
            }
            ColumnarValue::Array(values) => (self.bound.clone(), values.len()),
            ColumnarValue::Scalar(_) => (self.bound.clone(), 1),
        };
        let name = &self.coordinate;
        let given = plain_type(&bound.data_type()).clone();
        if tick_nanos(own).is_some() && (given.is_string() || tick_nanos(&given).is_some()) {
            return TimeSide::new(name, own, self.is_lower)?.convert(&bound.into_array(rows)?);
        }
        let (read_as, common) = types_to_compare_in(own, given).ok_or_else(|| self.misfit(own))?;
        let read = bound.cast_to(&read_as, None);
        read.and_then(|bound| coerce_bound(&bound, own, &common, self.rounding(), rows)).map_err(
            |error| {
                Error::invalid(format!(
                    "a bound on \"{name}\" cannot be read as {own}: {}",
                    error.message()
                ))
            },
        )
    }

    fn misfit(&self, own: &DataType) -> Error {
        let given = self.bound.data_type();
        let remedy = if own.is_string() && plain_type(&given).is_temporal() {
            "the coordinate is text, so convert that column to dates or times before you index it"
        } else {
            "give it the coordinate's type"
        };
        Error::wrong_type(format!(
            "a bound on \"{}\" is {given}, which cannot be compared with {own}: {remedy}",
            self.coordinate
        ))
    }
}

/// The type to read a bound as, and then the type in which to compare it with a coordinate of type `own`.
fn types_to_compare_in(own: &DataType, given: DataType) -> Option<(DataType, DataType)> {
    // SQL would count the days or the ticks of a time.
    if own.is_temporal() && given.is_numeric() || own.is_numeric() && given.is_temporal() {
        return None;
    }
    // SQL would round the bound to a decimal, and so miss 4.07 with the float that is nearest to that.
    if own.is_decimal() && given.is_floating() {
        return Some((DataType::Float64, DataType::Float64));
    }
    // SQL would cut a bound down to the unit of a time of day.
    let is_time =
        |data_type: &DataType| matches!(data_type, DataType::Time32(_) | DataType::Time64(_));
    if is_time(own) && (is_time(&given) || given.is_string()) {
        let finest = DataType::Time64(TimeUnit::Nanosecond);
        return Some((finest.clone(), finest));
    }
    let read_as =
        if own.is_decimal() && given.is_string() { DataType::Decimal256(76, 38) } else { given };
    let common = common_type(own, &read_as, &read_as)?;
    Some((read_as, common))
}

/// Bounds that fit an index.
pub(super) struct CheckedBounds<'a> {
    /// The position among the index's columns of each coordinate.
    columns: &'a [usize],
    /// Each side with its bounds: one for each box, or one for all.
    sides: Vec<(BoxSide, ArrayRef)>,
    count: usize,
}

impl BoxBatch for CheckedBounds<'_> {
    fn count(&self) -> usize {
        self.count
    }

    fn regions(&self, axes: &Axes, boxes: Range<usize>) -> datafusion::common::Result<Vec<Region>> {
        let mut shared = [axes.region(self.columns, &[])?];
        for (side, bound) in self.sides.iter().filter(|(_, bounds)| bounds.len() == 1) {
            axes.narrow(self.columns, side, bound, &mut shared)?;
        }
        let mut regions = vec![shared[0]; boxes.len()];
        for (side, bounds) in self.sides.iter().filter(|(_, bounds)| bounds.len() != 1) {
            axes.narrow(self.columns, side, &bounds.slice(boxes.start, boxes.len()), &mut regions)?;
        }
        Ok(regions)
    }
}
