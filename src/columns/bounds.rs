//! From bounds on a coordinate's values to spans of its ranks, comparing as a scan would.
//!
//! Where the scan casts the column, as for `int_column > 1.5`, no attempt is made to invert the
//! cast. The sorted values are searched through the cast itself, which is right for any cast that
//! keeps their order.

use std::fmt::Write;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::kernels::cmp::{lt, lt_eq};
use datafusion::arrow::datatypes::{DataType, IntervalUnit, Schema};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::utils::normalize_float_zero;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::ColumnarValue;

use super::coordinate::Coordinate;
use super::encoding::{plain, plain_type};
use super::keys::{KeyKind, keeps_keys};
use crate::index::Span;

/// One condition of a box: a column of the table, cast to each of `casts` in turn, passes a test.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Condition {
    pub(crate) column: usize,
    pub(crate) casts: Vec<DataType>,
    pub(crate) test: Test,
}

/// A bound is not NULL, and has the type that the column was cast to.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Test {
    NotNull,
    Above { bound: ScalarValue, inclusive: bool },
    Below { bound: ScalarValue, inclusive: bool },
}

/// As `EXPLAIN` shows it.
pub(crate) fn describe_box(conditions: &[Condition], schema: &Schema) -> String {
    let show = |bound: &ScalarValue| {
        let formatted =
            bound.to_array().ok().and_then(|bound| array_value_to_string(&bound, 0).ok());
        formatted.unwrap_or_else(|| bound.to_string())
    };
    let describe = |Condition { column, casts, test }: &Condition| {
        let mut text = casts.iter().fold(schema.field(*column).name().clone(), |inner, to| {
            format!("CAST({inner} AS {to})")
        });
        let equal = |inclusive: &bool| if *inclusive { "=" } else { "" };
        let _ = match test {
            Test::NotNull => write!(text, " IS NOT NULL"),
            Test::Above { bound, inclusive } => {
                write!(text, " >{} {}", equal(inclusive), show(bound))
            }
            Test::Below { bound, inclusive } => {
                write!(text, " <{} {}", equal(inclusive), show(bound))
            }
        };
        text
    };
    conditions
        .iter()
        .map(describe)
        .reduce(|all, next| format!("{all} AND {next}"))
        .unwrap_or("all rows".to_owned())
}

/// Whether `a <= b` implies `cast(a) <= cast(b)`, for the values that the cast does not fail on.
pub(super) fn keeps_order(from: &DataType, to: &DataType) -> bool {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    match (from, to) {
        _ if from == to => KeyKind::of(from).is_some(),
        // A timestamp that loses or changes its zone keeps its count from the epoch.
        (Timestamp(..), Timestamp(..))
        | (Date32, Date64)
        | (Time32(_) | Time64(_), Time32(_) | Time64(_))
        | (Duration(_), Duration(_) | DataType::Interval(IntervalUnit::MonthDayNano)) => true,
        (Date32 | Date64, Timestamp(_, zone)) | (Timestamp(_, zone), Date32) => {
            is_steady(zone.as_deref())
        }
        (_, Date32 | Date64) => from.is_integer(),
        _ => from.is_numeric() && to.is_numeric(),
    }
}

/// Clocks in a named zone skip some times, and show others twice.
fn is_steady(zone: Option<&str>) -> bool {
    zone.is_none_or(|zone| zone == "UTC" || zone.starts_with(['+', '-']))
}

/// A coordinate as seen through some casts.
pub(crate) struct View<'a> {
    coordinate: &'a dyn Coordinate,
    /// Empty where the casts leave the keys as they are.
    casts: Vec<&'a DataType>,
}

impl<'a> View<'a> {
    /// An error if the casts could reorder the values, or fail on the least or the greatest.
    pub(crate) fn new(coordinate: &'a dyn Coordinate, casts: &'a [DataType]) -> Result<Self> {
        let mut view = Self { coordinate, casts: casts.iter().map(plain_type).collect() };
        let (mut from, mut same_keys) = (coordinate.data_type(), true);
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
                is_steady(zone.as_deref())
            }
            _ => true,
        })
    }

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
    pub(crate) fn ranks(&self, bounds: &ArrayRef, inclusive: bool) -> Result<Vec<u32>> {
        let bounds = plain(bounds)?;
        if self.casts.is_empty() {
            return self.coordinate.ranks(&bounds, inclusive);
        }
        let bounds = normalize_float_zero(&bounds);
        let (mut ranks, mut left) = (vec![0; bounds.len()], self.coordinate.len());
        while left > 0 {
            let step = left.div_ceil(2);
            let probes: Vec<u32> = ranks.iter().map(|rank| rank + step - 1).collect();
            let counted = if inclusive { lt_eq } else { lt }(&self.values(&probes)?, &bounds)?;
            for (rank, counted) in ranks.iter_mut().zip(counted.values()) {
                *rank += step * u32::from(counted);
            }
            left -= step;
        }
        Ok(ranks)
    }

    pub(crate) fn span(&self, test: &Test) -> Result<Span> {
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
