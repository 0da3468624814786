//! Which expressions of a coordinate keep its order, or reverse it.
//!
//! If such an expression has one value at two ranks, it has that value at every rank between them, so
//! its runs can be found by bisection. Many expressions are monotone only piece by piece: the month within
//! a year, or a logarithm on one side of zero. Those come with the steps that cut the pieces.
//!
//! This is the one place where a wrong belief about a function would give a wrong answer. An expression
//! that is not known here is still right, since it is then evaluated on every distinct value.
//!
//! Three things are taken care of elsewhere. NaN and the infinities are never bisected. Integer arithmetic
//! is checked, and so fails where it would wrap. A result of NULL declines the query.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, lit};

use super::evaluator::Evaluator;
use super::exprs::constant;
use crate::columns::{has_fixed_offset, keeps_order, plain_type, ticks_per_second};

/// One way in which a coordinate's values are cut into runs. It cuts the runs of the steps before it, and
/// its expression must be monotone within each of those.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Step {
    /// Cuts between every two distinct values.
    Distinct,
    /// Cuts where an expression changes its value.
    Value(Expr),
    /// Cuts where an expression reaches or passes any of some constants of its own type.
    AmongConstants(Expr, Vec<ScalarValue>),
    /// Cuts where the clocks change in the zone of an expression, which is a timestamp.
    ClockChanges(Expr),
}

/// The steps that cut a coordinate into pieces within which `expr` is monotone. There are no steps
/// if it is monotone throughout, and the result is `None` if it is not known to be monotone at all.
/// `expr` must read only that coordinate.
pub(super) fn monotone_pieces(expr: &Expr, evaluator: &Evaluator) -> Option<Vec<Step>> {
    match expr {
        Expr::Column(_) => Some(Vec::new()),
        Expr::Cast(cast) => of_cast(&cast.expr, plain_type(cast.field.data_type()), evaluator),
        // Negating the least integer wraps around to itself, which breaks the order.
        Expr::Negative(operand) if !evaluator.type_of(operand)?.is_integer() => {
            monotone_pieces(operand, evaluator)
        }
        Expr::BinaryExpr(binary) => of_arithmetic(binary, &evaluator.type_of(expr)?, evaluator),
        Expr::ScalarFunction(call) => of_function(call, &evaluator.type_of(expr)?, evaluator),
        _ => None,
    }
}

fn of_cast(operand: &Expr, to: &DataType, evaluator: &Evaluator) -> Option<Vec<Step>> {
    use DataType::{Date32, Date64, Int32, Int64, Timestamp};
    match (plain_type(&evaluator.type_of(operand)?), to) {
        (Timestamp(..), Date32) => in_local_time(operand, evaluator),
        // This cast takes a time as what the zone's clocks show, and those skip some times and show
        // others twice.
        (Timestamp(_, None), Timestamp(_, zone)) if !has_fixed_offset(zone.as_deref()) => None,
        (Timestamp(..) | Date32 | Date64, Int64) | (Int32 | Int64, Timestamp(..)) => {
            monotone_pieces(operand, evaluator)
        }
        (from, to) if keeps_order(from, to) => monotone_pieces(operand, evaluator),
        _ => None,
    }
}

/// The pieces within which the local time of a timestamp, or any other time, is monotone.
fn in_local_time(time: &Expr, evaluator: &Evaluator) -> Option<Vec<Step>> {
    let mut steps = monotone_pieces(time, evaluator)?;
    if let DataType::Timestamp(_, zone) = plain_type(&evaluator.type_of(time)?)
        && !has_fixed_offset(zone.as_deref())
    {
        steps.push(Step::ClockChanges(time.clone()));
    }
    Some(steps)
}

/// The pieces within which a number is monotone and keeps to one side of zero.
fn on_one_side_of_zero(number: &Expr, evaluator: &Evaluator) -> Option<Vec<Step>> {
    let zero = ScalarValue::new_zero(plain_type(&evaluator.type_of(number)?)).ok()?;
    let mut steps = monotone_pieces(number, evaluator)?;
    steps.push(Step::AmongConstants(number.clone(), vec![zero]));
    Some(steps)
}

fn of_arithmetic(
    binary: &BinaryExpr,
    result: &DataType,
    evaluator: &Evaluator,
) -> Option<Vec<Step>> {
    use Operator::{Divide, Minus, Modulo, Multiply, Plus};
    let BinaryExpr { left, op, right } = binary;
    // `x - x % 60` rounds toward zero.
    if let Expr::BinaryExpr(BinaryExpr { left: same, op: Modulo, right: divisor }) = &**right
        && *op == Minus
        && same == left
        && result.is_integer()
    {
        constant(divisor)?;
        return monotone_pieces(left, evaluator);
    }
    let (operand, other) = match (constant(left), constant(right)) {
        (None, Some(other)) => (left, other),
        (Some(other), None) if *op != Divide => (right, other),
        _ => return None,
    };
    let operand_type = evaluator.type_of(operand)?;
    let is_monotone = match (op, plain_type(&operand_type)) {
        (Plus | Minus | Multiply | Divide, number) if number.is_numeric() => {
            result.is_numeric() && as_float(other).is_some_and(f64::is_normal)
        }
        (Plus | Minus, DataType::Timestamp(_, zone)) => match Interval::of(other) {
            // Adding months does not keep the order of times: the last days of a month all land on
            // the last day of a shorter one, each with its own time of day.
            Some(Interval { months, days, .. }) => {
                months == 0 && (days == 0 || has_fixed_offset(zone.as_deref()))
            }
            None => other.data_type().is_temporal(),
        },
        (Plus | Minus, DataType::Date32 | DataType::Date64) => match Interval::of(other) {
            Some(Interval { months, .. }) => months == 0,
            None => other.data_type() == operand_type,
        },
        _ => false,
    };
    if is_monotone { monotone_pieces(operand, evaluator) } else { None }
}

fn of_function(
    call: &ScalarFunction,
    result: &DataType,
    evaluator: &Evaluator,
) -> Option<Vec<Step>> {
    let is_number =
        |expr: &Expr| evaluator.type_of(expr).is_some_and(|data_type| data_type.is_numeric());
    let is_timestamp =
        |expr: &Expr| matches!(evaluator.type_of(expr), Some(DataType::Timestamp(..)));
    let are_constant = |exprs: &[Expr]| exprs.iter().all(|expr| constant(expr).is_some());
    match (call.name(), &call.args[..]) {
        ("floor" | "ceil" | "round" | "trunc", [number]) => monotone_pieces(number, evaluator),
        // With more digits than this, the power of ten could overflow.
        ("round" | "trunc", [number, digits]) if as_float(constant(digits)?)?.abs() <= 30.0 => {
            monotone_pieces(number, evaluator)
        }
        ("abs" | "sqrt" | "ln" | "log" | "log2" | "log10", [number]) => {
            on_one_side_of_zero(number, evaluator)
        }
        ("log", [base, number]) if as_float(constant(base)?)? > 1.0 => {
            on_one_side_of_zero(number, evaluator)
        }
        ("date_trunc", [unit, time]) if constant(unit).is_some() => of_truncated(time, evaluator),
        ("date_bin", [stride, time, origin @ ..]) if is_timestamp(time) && are_constant(origin) => {
            let Interval { months, days, rest } = Interval::of(constant(stride)?)?;
            let goes_forward = months >= 0 && days >= 0 && rest >= 0;
            if goes_forward { monotone_pieces(time, evaluator) } else { None }
        }
        ("date_part", [part, time]) => {
            of_calendar_part(call, constant(part)?.try_as_str()??, time, evaluator)
        }
        ("to_local_time", [time]) => in_local_time(time, evaluator),
        ("to_unixtime", [time]) if is_timestamp(time) => monotone_pieces(time, evaluator),
        ("from_unixtime", [number, zone @ ..]) if are_constant(zone) => {
            monotone_pieces(number, evaluator)
        }
        (
            "to_timestamp" | "to_timestamp_seconds" | "to_timestamp_millis" | "to_timestamp_micros",
            [number],
        ) if is_number(number) => {
            let DataType::Timestamp(_, zone) = result else { return None };
            if has_fixed_offset(zone.as_deref()) {
                monotone_pieces(number, evaluator)
            } else {
                None
            }
        }
        _ => None,
    }
}

/// The pieces of `date_trunc`. Rounding a timestamp down wraps around if it lies within a day of
/// the least possible one, so such timestamps are a piece of their own.
fn of_truncated(time: &Expr, evaluator: &Evaluator) -> Option<Vec<Step>> {
    let mut steps = in_local_time(time, evaluator)?;
    if let data_type @ DataType::Timestamp(unit, _) = &evaluator.type_of(time)? {
        let least_safe = i64::MIN + 86_400 * ticks_per_second(*unit);
        let least_safe = ScalarValue::from(least_safe).cast_to(data_type).ok()?;
        steps.push(Step::AmongConstants(time.clone(), vec![least_safe]));
    }
    Some(steps)
}

/// A part of a date or time is monotone while the parts that are coarser than it stay the same.
fn of_calendar_part(
    call: &ScalarFunction,
    part: &str,
    time: &Expr,
    evaluator: &Evaluator,
) -> Option<Vec<Step>> {
    use DataType::{Date32, Date64, Time32, Time64, Timestamp};
    let part = part.trim_matches(['\'', '"']).to_lowercase();
    let coarser: &[&str] =
        match (plain_type(&evaluator.type_of(time)?), part.trim_end_matches('s')) {
            (Timestamp(..) | Date32 | Date64, "epoch") => return monotone_pieces(time, evaluator),
            (Timestamp(..) | Date32 | Date64, "year" | "isoyear")
            | (Time32(_) | Time64(_), "hour") => &[],
            (Timestamp(..) | Date32 | Date64, "quarter" | "month" | "doy") => &["year"],
            (Timestamp(..) | Date32 | Date64, "day" | "week" | "dow" | "isodow" | "hour") => {
                &["year", "doy"]
            }
            (Timestamp(..), "minute") => &["year", "doy", "hour"],
            (Time32(_) | Time64(_), "minute") => &["hour"],
            _ => return None,
        };
    let mut steps = in_local_time(time, evaluator)?;
    steps.extend(
        coarser.iter().map(|&part| Step::Value(call.func.call(vec![lit(part), time.clone()]))),
    );
    Some(steps)
}

fn as_float(value: &ScalarValue) -> Option<f64> {
    match value.data_type().is_numeric().then(|| value.cast_to(&DataType::Float64))? {
        Ok(ScalarValue::Float64(number)) => number,
        _ => None,
    }
}

/// An interval of any of Arrow's three kinds.
struct Interval {
    months: i32,
    days: i32,
    /// What it has beside months and days, in its own unit. Only the sign of this is read.
    rest: i64,
}

impl Interval {
    fn of(value: &ScalarValue) -> Option<Self> {
        Some(match *value {
            ScalarValue::IntervalYearMonth(Some(months)) => Self { months, days: 0, rest: 0 },
            ScalarValue::IntervalDayTime(Some(parts)) => {
                Self { months: 0, days: parts.days, rest: parts.milliseconds.into() }
            }
            ScalarValue::IntervalMonthDayNano(Some(parts)) => {
                Self { months: parts.months, days: parts.days, rest: parts.nanoseconds }
            }
            _ => return None,
        })
    }
}
