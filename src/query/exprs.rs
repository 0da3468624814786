//! The form in which this folder takes expressions, and small questions about them.
//!
//! An `Expr::Column` names a column of the indexed table, with no qualifier. Whatever comes from
//! elsewhere is an *input*: a column of the other side of a join, or of an outer query, is an
//! `Expr::OuterReferenceColumn`, and a subquery is itself. There are no aliases, and nothing is volatile.

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;

/// A column of the table, under any number of casts.
#[derive(Clone)]
pub(crate) struct CastColumn {
    /// The column's position in the table.
    pub(crate) column: usize,
    /// The types that it is cast to, innermost first.
    pub(crate) casts: Vec<DataType>,
}

/// The column and casts that an expression is, if it is no more than that.
pub(crate) fn cast_column(expr: &Expr, table: &Schema) -> Option<CastColumn> {
    match expr {
        Expr::Column(column) => {
            Some(CastColumn { column: table.index_of(&column.name).ok()?, casts: Vec::new() })
        }
        Expr::Cast(cast) => {
            let mut operand = cast_column(&cast.expr, table)?;
            operand.casts.push(cast.field.data_type().clone());
            Some(operand)
        }
        _ => None,
    }
}

/// The positions of the table's columns that an expression reads, ascending.
pub(crate) fn table_columns(expr: &Expr, table: &Schema) -> Vec<usize> {
    let columns = expr.column_refs().into_iter();
    let mut positions: Vec<_> =
        columns.filter_map(|column| table.index_of(&column.name).ok()).collect();
    positions.sort_unstable();
    positions
}

/// Whether an expression reads anything from outside the table.
pub(crate) fn has_input(expr: &Expr) -> bool {
    has_part(expr, |part| matches!(part, Expr::OuterReferenceColumn(..) | Expr::ScalarSubquery(_)))
}

/// Whether an expression reads the table's column of this name.
pub(super) fn reads(expr: &Expr, name: &str) -> bool {
    has_part(expr, |part| matches!(part, Expr::Column(column) if column.name == name))
}

/// Whether an expression or any part of it passes a test.
pub(super) fn has_part(expr: &Expr, test: impl Fn(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(test(part))).unwrap_or(true)
}

/// The operands of an expression.
pub(super) fn operands(expr: &Expr) -> Vec<&Expr> {
    let mut operands = Vec::new();
    // The closure returns no error, and so neither does the walk.
    let _ = expr.apply_children(|operand| {
        operands.push(operand);
        Ok(TreeNodeRecursion::Continue)
    });
    operands
}

/// The value of a literal that is not NULL.
pub(super) fn constant(expr: &Expr) -> Option<&ScalarValue> {
    expr.as_literal().filter(|value| !value.is_null())
}
