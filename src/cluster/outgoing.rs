//! A part of a plan in the form that it is sent in. The form changes none of its rows.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, TableReference};
use datafusion::logical_expr::expr::Alias;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection, SubqueryAlias,
};

use super::sources::Sources;
use crate::columns::fully_plain_type;
use crate::sql::without_preferred_index;

/// The name of a column of what is sent, by its place.
pub(super) fn column_name(at: usize) -> String {
    format!("column_{at}")
}

/// The plan over tables that executors can read, with names that the codec keeps. Dictionaries do
/// not survive the way back, so they are sent as their values.
pub(super) fn outgoing(plan: &LogicalPlan, sources: &Sources) -> Result<LogicalPlan> {
    let schema = plan.schema();
    let mut columns = Vec::new();
    for (at, (table, field)) in schema.iter().enumerate() {
        let column = Expr::Column(Column::new(table.cloned(), field.name()));
        columns.push(
            column.cast_to(&fully_plain_type(field.data_type()), schema)?.alias(column_name(at)),
        );
    }
    let plan = LogicalPlan::Projection(Projection::try_new(columns, Arc::new(plan.clone()))?);
    Ok(plan.transform_up(|node| outgoing_node(node, sources).map(Transformed::yes))?.data)
}

fn outgoing_node(node: LogicalPlan, sources: &Sources) -> Result<LogicalPlan> {
    match node {
        // The codec has no field for a scan's limit, which is only a hint: a `Limit` stands above it.
        LogicalPlan::TableScan(scan) => {
            let source = sources.substitute(&scan);
            let filters = scan.filters.into_iter().map(unnormalize_col).collect();
            let name = safe_name(&scan.table_name);
            LogicalPlanBuilder::scan_with_filters(name, source, scan.projection, filters)?.build()
        }
        LogicalPlan::SubqueryAlias(alias) => {
            SubqueryAlias::try_new(alias.input, safe_name(&alias.alias))
                .map(LogicalPlan::SubqueryAlias)
        }
        LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) => {
            node.map_expressions(outgoing_output)?.data.recompute_schema()
        }
        _ => node.map_expressions(outgoing_expr)?.data.recompute_schema(),
    }
}

/// An expression that the nodes above know by its text, which has its tables' names in it.
fn outgoing_output(expr: Expr) -> Result<Transformed<Expr>> {
    match expr {
        Expr::GroupingSet(_) => expr.map_children(outgoing_output),
        Expr::Column(_) | Expr::Alias(_) => outgoing_expr(expr),
        _ => {
            let name = expr.schema_name().to_string();
            outgoing_expr(expr)?.map_data(|expr| expr.alias_if_changed(name))
        }
    }
}

fn outgoing_expr(expr: Expr) -> Result<Transformed<Expr>> {
    expr.transform_up(|mut part| {
        if let Expr::Column(Column { relation: Some(table), .. })
        | Expr::Alias(Alias { relation: Some(table), .. }) = &mut part
        {
            *table = safe_name(table);
        }
        Ok(Transformed::yes(without_preferred_index(part)))
    })
}

/// The codec writes a table's name without quotes, and so misreads `one.parquet` or `Flights`.
/// Such a name is spelled out in hexadecimal.
fn safe_name(name: &TableReference) -> TableReference {
    if TableReference::from(name.to_string()) == *name {
        return name.clone();
    }
    let mut spelled = "table_".to_owned();
    for byte in name.to_quoted_string().bytes() {
        let _ = write!(spelled, "{byte:02x}");
    }
    TableReference::bare(spelled)
}
