//! Rewriting a part of a plan into the form that it is sent in.
//!
//! Many plans would not survive the codec as they are, because of a table's name, a limit on a scan
//! or a column of dictionaries. The rewrite removes those, and changes none of the plan's rows.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, TableReference};
use datafusion::logical_expr::expr::Alias;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection, SubqueryAlias,
};

use super::sources::PortableSources;
use crate::columns::fully_plain_type;
use crate::sql::without_index_notes;

/// The name under which the cluster returns the column at this position.
pub(super) fn column_name(at: usize) -> String {
    format!("column_{at}")
}

/// Returns the plan over tables that executors can read, with names that the codec keeps. Its output
/// columns are named by [`column_name`]. Dictionaries do not survive the way back, so they are sent as
/// their values.
pub(super) fn outgoing_plan(plan: &LogicalPlan, sources: &PortableSources) -> Result<LogicalPlan> {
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

/// Rewrites one node, whose inputs have already been rewritten.
fn outgoing_node(node: LogicalPlan, sources: &PortableSources) -> Result<LogicalPlan> {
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

/// Rewrites an expression that is one of a node's output columns. The nodes above know it by its
/// text, which has its tables' names in it, so it keeps its old text as an alias.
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

/// Gives the tables in an expression their safe names, and drops any preference for an index.
fn outgoing_expr(expr: Expr) -> Result<Transformed<Expr>> {
    expr.transform_up(|mut part| {
        if let Expr::Column(Column { relation: Some(table), .. })
        | Expr::Alias(Alias { relation: Some(table), .. }) = &mut part
        {
            *table = safe_name(table);
        }
        Ok(Transformed::yes(without_index_notes(part)))
    })
}

/// A name for a table that survives the codec. The codec writes names without quotes, and so
/// misreads `one.parquet` or `Flights`. Such a name is spelled out in hexadecimal.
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
