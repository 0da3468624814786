//! Reads predicates as a box.
//!
//! A box is a conjunction of comparisons between a column and a constant, and of `IS NOT NULL` tests. The
//! column may be cast first. DataFusion has already rewritten `BETWEEN` as two comparisons. Whether an
//! index has these columns, and can follow their casts, is for the index to say.

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::input::{Scoped, Traced};
use crate::columns::{Condition, Test, describe_box};

/// A box, as conditions that must all hold. Each is on a single column. A column may have several
/// conditions, but no condition is repeated.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Conjunction {
    pub(super) conditions: Vec<Condition>,
    /// Whether one of the conjuncts holds for no row.
    pub(super) impossible: bool,
}

/// A column of the table, under any number of casts.
#[derive(Clone)]
pub(super) struct CastColumn {
    /// The column's position in the table.
    pub(super) column: usize,
    /// The types that it is cast to, innermost first.
    pub(super) casts: Vec<DataType>,
}

impl Conjunction {
    /// Adds a predicate over a table with this schema. It returns `None` if the predicate is not a box,
    /// and the conjunction is then of no further use.
    pub(super) fn add(&mut self, predicate: Scoped, schema: &Schema) -> Option<()> {
        let Traced::Other(expr, scope) = predicate.trace()? else { return None };
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
                self.add(scope.with(left), schema)?;
                self.add(scope.with(right), schema)
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                match (constant(scope.with(left)), constant(scope.with(right))) {
                    (None, Some(bound)) => self.compare(scope.with(left), *op, bound, schema),
                    (Some(bound), None) => {
                        self.compare(scope.with(right), op.swap()?, bound, schema)
                    }
                    _ => None,
                }
            }
            Expr::IsNotNull(operand) => {
                self.push(cast_column(scope.with(operand))?, Test::NotNull);
                Some(())
            }
            Expr::Literal(ScalarValue::Boolean(holds), _) => {
                self.impossible |= *holds != Some(true);
                Some(())
            }
            _ => None,
        }
    }

    /// Adds the comparison `operand op bound`. It returns `None` unless `operand` is a column, perhaps
    /// cast, of just the type of `bound`, and `op` is one of `<`, `<=`, `=`, `>=` and `>`.
    fn compare(
        &mut self,
        operand: Scoped,
        op: Operator,
        bound: &ScalarValue,
        schema: &Schema,
    ) -> Option<()> {
        let operand = cast_column(operand)?;
        let column_type = schema.field(operand.column).data_type();
        if *operand.casts.last().unwrap_or(column_type) != bound.data_type() {
            return None;
        }
        let above = |inclusive| Test::Above { bound: bound.clone(), inclusive };
        let below = |inclusive| Test::Below { bound: bound.clone(), inclusive };
        let tests = match op {
            Operator::Gt => vec![above(false)],
            Operator::GtEq => vec![above(true)],
            Operator::Lt => vec![below(false)],
            Operator::LtEq => vec![below(true)],
            Operator::Eq => vec![above(true), below(true)],
            _ => return None,
        };
        if bound.is_null() {
            self.impossible = true;
        } else {
            for test in tests {
                self.push(operand.clone(), test);
            }
        }
        Some(())
    }

    fn push(&mut self, CastColumn { column, casts }: CastColumn, test: Test) {
        let condition = Condition { column, casts, test };
        // A filter that a scan applies inexactly stands both in the scan and above it.
        if !self.conditions.contains(&condition) {
            self.conditions.push(condition);
        }
    }

    /// The box as `EXPLAIN` shows it.
    pub(super) fn describe(&self, schema: &Schema) -> String {
        if self.impossible { "no rows".to_owned() } else { describe_box(&self.conditions, schema) }
    }
}

/// The value of an expression that comes to a literal.
pub(super) fn constant(expr: Scoped<'_>) -> Option<&ScalarValue> {
    match expr.trace()? {
        Traced::Other(Expr::Literal(value, _), _) => Some(value),
        _ => None,
    }
}

/// The column and casts that an expression comes to, if it is no more than that.
pub(super) fn cast_column(expr: Scoped) -> Option<CastColumn> {
    match expr.trace()? {
        Traced::Column(column) => Some(CastColumn { column, casts: Vec::new() }),
        Traced::Other(Expr::Cast(cast), scope) => {
            let mut operand = cast_column(scope.with(&cast.expr))?;
            operand.casts.push(cast.field.data_type().clone());
            Some(operand)
        }
        Traced::Other(..) => None,
    }
}
