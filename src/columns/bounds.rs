//! From bounds on a coordinate's values to spans of its ranks, comparing as a scan would.
//!
//! Where the scan casts the column, as for `int_column > 1.5`, no attempt is made to invert the
//! cast. The sorted values are searched through the cast itself, which is right for any cast that
//! keeps their order.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::kernels::cmp::{lt, lt_eq};
use datafusion::arrow::datatypes::{DataType, IntervalUnit};
use datafusion::common::utils::normalize_float_zero;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::ColumnarValue;

use super::condition::Test;
use super::coordinate::Coordinate;
use super::encoding::{plain, plain_type};
use super::keys::{KeyKind, keeps_keys};
use super::rounding::{Rounding, round_timestamps};
use crate::index::Span;

/// Whether `a <= b` implies `cast(a) <= cast(b)`, for the values that the cast does not fail on.
pub(crate) fn keeps_order(from: &DataType, to: &DataType) -> bool {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    match (from, to) {
        _ if from.is_string() && to.is_string() => true,
        _ if from == to => KeyKind::of(from).is_some(),
        // A timestamp that loses or changes its zone keeps its count from the epoch.
        (Timestamp(..), Timestamp(..))
        | (Date32, Date64)
        | (Time32(_) | Time64(_), Time32(_) | Time64(_))
        | (Duration(_), Duration(_) | DataType::Interval(IntervalUnit::MonthDayNano)) => true,
        (Date32 | Date64, Timestamp(_, zone)) | (Timestamp(_, zone), Date32) => {
            has_fixed_offset(zone.as_deref())
        }
        (_, Date32 | Date64) => from.is_integer(),
        _ => from.is_numeric() && to.is_numeric(),
    }
}

/// Whether a time zone is always the same distance from UTC. Clocks in a named zone skip some times,
/// and show others twice.
pub(crate) fn has_fixed_offset(zone: Option<&str>) -> bool {
    zone.is_none_or(|zone| zone == "UTC" || zone.starts_with(['+', '-']))
}

/// A coordinate as a condition sees it, through casts that keep its order.
///
/// Only the values that a search visits are cast, so a bound takes O(log n) casts among `n` values.
pub(super) struct CastCoordinate<'a> {
    coordinate: &'a dyn Coordinate,
    /// The types to cast to, in turn. It is empty if the casts leave the keys as they are.
    casts: Vec<&'a DataType>,
}

impl<'a> CastCoordinate<'a> {
    /// Returns an error if the casts could reorder the values, or fail on the least or the greatest.
    pub(super) fn new(coordinate: &'a dyn Coordinate, casts: &'a [DataType]) -> Result<Self> {
        let mut view = Self { coordinate, casts: casts.iter().map(plain_type).collect() };
        let mut from = coordinate.data_type();
        let mut same_keys = true;
        for &to in &view.casts {
            if !keeps_order(from, to) {
                return exec_err!(
                    "a cast from {from} to {to} may change the order of a coordinate"
                );
            }
            same_keys &= keeps_keys(from, to);
            from = to;
        }
        if same_keys {
            view.casts.clear();
        } else if coordinate.len() > 0 {
            view.values(&[0, coordinate.len() - 1])?;
        }
        Ok(view)
    }

    /// Whether the casts work on every value. One into a named zone fails on the times that its
    /// clocks skip or repeat, which may lie anywhere between the least value and the greatest.
    pub(super) fn cannot_fail(&self) -> bool {
        let from = [self.coordinate.data_type()].into_iter().chain(self.casts.iter().copied());
        from.zip(&self.casts).all(|cast| match cast {
            (DataType::Timestamp(_, None), DataType::Timestamp(_, zone)) => {
                has_fixed_offset(zone.as_deref())
            }
            _ => true,
        })
    }

    /// Whether the one cast gives a timestamp a finer unit, or another name for its zone, and leaves it
    /// the same instant.
    fn only_refines_time(&self) -> bool {
        match (self.coordinate.data_type(), &self.casts[..]) {
            (DataType::Timestamp(own_unit, own_zone), [DataType::Timestamp(unit, zone)]) => {
                own_unit <= unit && (own_zone.is_some() || zone.is_none())
            }
            _ => false,
        }
    }

    /// The values at `ranks`, after the casts.
    fn values(&self, ranks: &[u32]) -> Result<ArrayRef> {
        let mut values = self.coordinate.values(ranks)?;
        for &to in &self.casts {
            values = ColumnarValue::Array(values).cast_to(to, None)?.into_array(ranks.len())?;
            if values.null_count() > 0 {
                return exec_err!(
                    "a coordinate has values that {to} cannot hold: give bounds of type {}",
                    self.coordinate.data_type()
                );
            }
        }
        Ok(normalize_float_zero(&values))
    }

    /// For each bound, the number of values below it, and also equal to it if `inclusive`.
    /// The rank of a NULL bound is arbitrary.
    pub(super) fn ranks(&self, bounds: &ArrayRef, inclusive: bool) -> Result<Vec<u32>> {
        let bounds = plain(bounds)?;
        if self.casts.is_empty() {
            return self.coordinate.ranks(&bounds, inclusive);
        }
        if self.only_refines_time() {
            let rounding = if inclusive { Rounding::Down } else { Rounding::Up };
            let bounds = round_timestamps(&bounds, self.coordinate.data_type(), rounding)?;
            return self.coordinate.ranks(&bounds, inclusive);
        }
        let bounds = normalize_float_zero(&bounds);
        // All the bounds share one binary search, so that each step is one cast and one comparison of
        // arrays. Each bound's rank lies between its entry in `ranks` and `remaining` more than that.
        let is_before = if inclusive { lt_eq } else { lt };
        let mut ranks = vec![0; bounds.len()];
        let mut remaining = self.coordinate.len();
        while remaining > 0 {
            let step = remaining.div_ceil(2);
            let probes: Vec<u32> = ranks.iter().map(|rank| rank + step - 1).collect();
            let counted = is_before(&self.values(&probes)?, &bounds)?;
            for (rank, counted) in ranks.iter_mut().zip(counted.values()) {
                *rank += step * u32::from(counted);
            }
            remaining -= step;
        }
        Ok(ranks)
    }

    /// The ranks of the values that pass a test.
    pub(super) fn span(&self, test: &Test) -> Result<Span> {
        let rank = |bound: &ScalarValue, inclusive: bool| {
            self.ranks(&bound.to_array()?, inclusive).map(|ranks| ranks[0])
        };
        Ok(match test {
            Test::NotNull => Span::new(0, self.coordinate.len()),
            Test::Above { bound, inclusive } => {
                Span::new(rank(bound, !inclusive)?, self.coordinate.len())
            }
            Test::Below { bound, inclusive } => Span::new(0, rank(bound, *inclusive)?),
        })
    }
}
