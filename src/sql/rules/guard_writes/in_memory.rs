//! Reads a write to a table in memory as an ordinary query for the rows that it changes.
//!
//! The table runs that query and matches its rows by value, so the write can have any `WHERE` or `LIMIT`.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Projection};

/// The query of a [`Write::EditInMemory`](crate::table::Write::EditInMemory), or `None` if `rows` has a shape that
/// is not known here.
///
/// `rows` selects the rows to change, and `columns` is the number of the table's columns. The query
/// gives all the old values of each such row. For an update they are followed by the new `values`, or
/// by the old ones again if the plan has no values.
pub(super) fn replacement_query(
    rows: &LogicalPlan,
    values: Option<&[Expr]>,
    is_update: bool,
    columns: usize,
) -> Option<LogicalPlan> {
    if matches!(rows, LogicalPlan::EmptyRelation(empty) if !empty.produce_one_row) {
        return Some(rows.clone());
    }
    let rows = with_all_columns(rows.clone()).ok()?;
    let old: Vec<_> = rows.schema().columns().into_iter().take(columns).map(Expr::Column).collect();
    let new = values.unwrap_or(if is_update { &old } else { &[] });
    let named = old
        .iter()
        .chain(new)
        .enumerate()
        .map(|(at, expr)| expr.clone().unalias().alias(format!("column {at}")));
    Projection::try_new(named.collect(), Arc::new(rows)).ok().map(LogicalPlan::Projection)
}

/// Rebuilds `plan` with all of the table's columns first in its output, since `PREPARE` drops those that
/// are not in use.
fn with_all_columns(plan: LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::TableScan(scan) => LogicalPlanBuilder::scan_with_filters_fetch(
            scan.table_name,
            scan.source,
            None,
            scan.filters,
            scan.fetch,
        )?
        .build(),
        LogicalPlan::Projection(projection) => {
            let input = with_all_columns(Arc::unwrap_or_clone(projection.input))?;
            let computed =
                projection.expr.into_iter().filter(|expr| !matches!(expr, Expr::Column(_)));
            let exprs =
                input.schema().columns().into_iter().map(Expr::Column).chain(computed).collect();
            Projection::try_new(exprs, Arc::new(input)).map(LogicalPlan::Projection)
        }
        LogicalPlan::Join(mut join)
            if matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti) =>
        {
            join.left = Arc::new(with_all_columns(Arc::unwrap_or_clone(join.left))?);
            LogicalPlan::Join(join).recompute_schema()
        }
        LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Limit(_) => plan
            .map_children(|input| with_all_columns(input).map(Transformed::yes))?
            .data
            .recompute_schema(),
        other => internal_err!("{} does not keep a table's rows", other.display()),
    }
}
