//! Predicates that are boxes.

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::input::{Scoped, Traced};
use crate::columns::{Condition, Test, describe_box};

/// A conjunction of conditions on single columns.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Conjunction {
    pub(super) conditions: Vec<Condition>,
    /// Whether one of the conjuncts holds for no row.
    pub(super) impossible: bool,
}

impl Conjunction {
    /// Adds a predicate over a table with this schema. `None` if it is not a box.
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

    fn compare(
        &mut self,
        operand: Scoped,
        op: Operator,
        bound: &ScalarValue,
        schema: &Schema,
    ) -> Option<()> {
        let operand = cast_column(operand)?;
        if *operand.1.last().unwrap_or(schema.field(operand.0).data_type()) != bound.data_type() {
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
            tests.into_iter().for_each(|test| self.push(operand.clone(), test));
        }
        Some(())
    }

    fn push(&mut self, (column, casts): (usize, Vec<DataType>), test: Test) {
        let condition = Condition { column, casts, test };
        // A filter that a scan applies inexactly stands both in the scan and above it.
        if !self.conditions.contains(&condition) {
            self.conditions.push(condition);
        }
    }

    /// As `EXPLAIN` shows it.
    pub(super) fn describe(&self, schema: &Schema) -> String {
        if self.impossible { "no rows".to_owned() } else { describe_box(&self.conditions, schema) }
    }
}

pub(super) fn constant(expr: Scoped<'_>) -> Option<&ScalarValue> {
    match expr.trace()? {
        Traced::Other(Expr::Literal(value, _), _) => Some(value),
        _ => None,
    }
}

/// A column of the table, and the types that it is cast to in turn.
pub(super) fn cast_column(expr: Scoped) -> Option<(usize, Vec<DataType>)> {
    match expr.trace()? {
        Traced::Column(column) => Some((column, Vec::new())),
        Traced::Other(Expr::Cast(cast), scope) => {
            let (column, mut casts) = cast_column(scope.with(&cast.expr))?;
            casts.push(cast.field.data_type().clone());
            Some((column, casts))
        }
        Traced::Other(..) => None,
    }
}
