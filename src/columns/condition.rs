//! The conditions that make a box, in the values of its columns, and how `EXPLAIN` shows them.

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;

/// One condition of a box: a column of the table, cast to each of `casts` in turn, passes a test.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Condition {
    /// The column's position in the table.
    pub(crate) column: usize,
    pub(crate) casts: Vec<DataType>,
    pub(crate) test: Test,
}

/// What a [`Condition`] asks of a value. A bound is never NULL, and has the type that the column was
/// cast to.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Test {
    NotNull,
    Above { bound: ScalarValue, inclusive: bool },
    Below { bound: ScalarValue, inclusive: bool },
}

/// A side of a box whose bound differs from one box to the next.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BoxSide {
    /// The column's position in the table.
    pub(crate) column: usize,
    /// The types that the column is cast to, in turn. The bounds have the last.
    pub(crate) casts: Vec<DataType>,
    /// Whether values must lie above the bound. If not, they must lie below it.
    pub(crate) is_lower: bool,
    pub(crate) inclusive: bool,
}

/// A box as `EXPLAIN` shows it, such as `x >= 1 AND y < 5`. `schema` is that of the table.
pub(crate) fn describe_box(conditions: &[Condition], schema: &Schema) -> String {
    if conditions.is_empty() {
        return "all rows".to_owned();
    }
    let described: Vec<_> = conditions.iter().map(|condition| condition.describe(schema)).collect();
    described.join(" AND ")
}

impl Condition {
    fn describe(&self, schema: &Schema) -> String {
        let mut operand = schema.field(self.column).name().clone();
        for to in &self.casts {
            operand = format!("CAST({operand} AS {to})");
        }
        let (operator, bound) = match &self.test {
            Test::NotNull => return format!("{operand} IS NOT NULL"),
            Test::Above { bound, inclusive: true } => (">=", bound),
            Test::Above { bound, inclusive: false } => (">", bound),
            Test::Below { bound, inclusive: true } => ("<=", bound),
            Test::Below { bound, inclusive: false } => ("<", bound),
        };
        format!("{operand} {operator} {}", describe_bound(bound))
    }
}

/// A bound as Arrow prints it in a result, or else as DataFusion prints a constant.
fn describe_bound(bound: &ScalarValue) -> String {
    let formatted = bound.to_array().ok().and_then(|bound| array_value_to_string(&bound, 0).ok());
    formatted.unwrap_or_else(|| bound.to_string())
}
