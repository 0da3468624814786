//! The part of a `WHERE` clause that is one box.
//!
//! A comparison between a coordinate and a constant selects one span of ranks, which a search finds with
//! no need to evaluate anything. DataFusion has already rewritten `BETWEEN` as two comparisons.

use datafusion::arrow::datatypes::Schema;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::exprs::{CastColumn, cast_column};
use crate::columns::{Condition, Test};

/// A conjunction of conditions on single columns.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Conjunction {
    pub(super) conditions: Vec<Condition>,
    /// Whether one of the conjuncts holds for no row.
    pub(super) impossible: bool,
}

impl Conjunction {
    /// A predicate as conditions, if it is a constant, an `IS NOT NULL`, or one of `<`, `<=`, `=`, `>=`
    /// and `>` against a constant. The column may be cast first.
    pub(super) fn of(predicate: &Expr, table: &Schema) -> Option<Self> {
        match predicate {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                match (left.as_literal(), right.as_literal()) {
                    (None, Some(bound)) => Self::of_comparison(left, *op, bound, table),
                    (Some(bound), None) => Self::of_comparison(right, op.swap()?, bound, table),
                    _ => None,
                }
            }
            Expr::IsNotNull(operand) => {
                Some(Self::of_tests(&cast_column(operand, table)?, vec![Test::NotNull]))
            }
            Expr::Literal(ScalarValue::Boolean(holds), _) => {
                Some(Self { conditions: Vec::new(), impossible: *holds != Some(true) })
            }
            _ => None,
        }
    }

    /// Reads `operand op bound`, where `operand` must have just the type of `bound`.
    fn of_comparison(
        operand: &Expr,
        op: Operator,
        bound: &ScalarValue,
        table: &Schema,
    ) -> Option<Self> {
        let operand = cast_column(operand, table)?;
        let column_type = table.field(operand.column).data_type();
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
            return Some(Self { conditions: Vec::new(), impossible: true });
        }
        Some(Self::of_tests(&operand, tests))
    }

    fn of_tests(CastColumn { column, casts }: &CastColumn, tests: Vec<Test>) -> Self {
        let condition = |test| Condition { column: *column, casts: casts.clone(), test };
        Self { conditions: tests.into_iter().map(condition).collect(), impossible: false }
    }

    /// Adds the conditions of `other` that this one lacks.
    pub(super) fn extend(&mut self, other: Self) {
        self.impossible |= other.impossible;
        for condition in other.conditions {
            if !self.conditions.contains(&condition) {
                self.conditions.push(condition);
            }
        }
    }
}
