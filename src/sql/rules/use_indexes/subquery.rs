//! Answers a subquery that is asked for each row.
//!
//! DataFusion cannot run a correlated aggregate that has a range condition. But such a subquery is one box
//! for each row of the query around it, which is what a scalar function does. So this turns
//!
//! ```text
//! Projection: s.id, (<subquery>)
//!   Subquery:
//!     Aggregate: entropy(t.c)
//!       Filter: t.x >= outer_ref(s.lo) AND t.x <= outer_ref(s.hi)
//!         TableScan: t
//!   TableScan: s
//! ```
//!
//! into
//!
//! ```text
//! Projection: s.id, EntropyLookup: index=i, method=auto, box=[...] (s.lo, s.hi)
//!   TableScan: s
//! ```

use std::sync::Arc;

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, when};

use super::distinct_split::without_split;
use super::request::{AggregateExprs, Request};
use super::row_lookup::{as_own_columns, lookup_for_each_row};
use super::source::Source;
use crate::sql::rules::expr::map_keeping_names;

/// Replaces each correlated subquery in one node's expressions, if indexes can answer it.
pub(super) fn replace_in(
    node: LogicalPlan,
    options: &Arc<ConfigOptions>,
) -> Result<Transformed<LogicalPlan>> {
    let mut has_any = false;
    node.apply_expressions(|expr| {
        has_any |= expr.exists(|part| Ok(is_correlated(part)))?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    if !has_any {
        return Ok(Transformed::no(node));
    }
    let outer = merge_schema(&node.inputs());
    map_keeping_names(node, |expr| {
        expr.transform_up(|part| {
            let lookup = match &part {
                Expr::ScalarSubquery(subquery) if is_correlated(&part) => {
                    value_of(&subquery.subquery, &outer, options)
                }
                _ => None,
            };
            Ok(lookup.map_or(Transformed::no(part), Transformed::yes))
        })
    })
}

/// Whether an expression is a scalar subquery that reads a column of the query around it.
fn is_correlated(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarSubquery(subquery) if !subquery.outer_ref_columns.is_empty())
}

/// The one value of a subquery, as an expression over the columns of the query around it.
fn value_of(plan: &LogicalPlan, outer: &DFSchema, options: &Arc<ConfigOptions>) -> Option<Expr> {
    let mut tests = Vec::new();
    let mut value = columns_of(plan, options, &mut tests)?.into_iter().next()?;
    // A `HAVING` that fails leaves no row, and so NULL.
    for test in tests.into_iter().rev() {
        value = when(test, value).end().ok()?;
    }
    let value = as_own_columns(&value).ok()?;
    // A column that is not there belongs to a query that is further out.
    value.column_refs().iter().all(|column| outer.has_column(column)).then(|| value.clone())
}

/// The columns of a plan of one row, as expressions of lookups. The row's conditions are added to `tests`.
fn columns_of(
    plan: &LogicalPlan,
    options: &Arc<ConfigOptions>,
    tests: &mut Vec<Expr>,
) -> Option<Vec<Expr>> {
    if let LogicalPlan::Aggregate(aggregate) = plan {
        return lookups_of(aggregate, options);
    }
    let [input] = plan.inputs()[..] else { return None };
    let columns = columns_of(input, options, tests)?;
    let inline_columns = |expr: &Expr| {
        let written = expr.clone().transform_up(|part| match part {
            Expr::Column(column) => {
                Ok(Transformed::yes(columns[input.schema().index_of_column(&column)?].clone()))
            }
            Expr::Alias(alias) => Ok(Transformed::yes(*alias.expr)),
            other => Ok(Transformed::no(other)),
        });
        written.data().ok()
    };
    match plan {
        LogicalPlan::Projection(projection) => projection.expr.iter().map(inline_columns).collect(),
        LogicalPlan::Filter(filter) => {
            tests.push(inline_columns(&filter.predicate)?);
            Some(columns)
        }
        LogicalPlan::SubqueryAlias(_) => Some(columns),
        _ => None,
    }
}

/// A lookup for each call of an aggregate that has no keys.
fn lookups_of(aggregate: &Aggregate, options: &Arc<ConfigOptions>) -> Option<Vec<Expr>> {
    let (AggregateExprs { keys, calls }, below) = without_split(aggregate);
    let source = Source::all_of(below).pop()?.ok()?;
    if source.joined.is_some() || !keys.is_empty() {
        return None;
    }
    let lookup = |(call, field): (Expr, &FieldRef)| {
        let request =
            Request::of(&AggregateExprs { keys: Vec::new(), calls: vec![call] }, &source).ok()?;
        lookup_for_each_row(&request, &source.table, field, options).ok()
    };
    calls.into_iter().zip(aggregate.schema.fields()).map(lookup).collect()
}
