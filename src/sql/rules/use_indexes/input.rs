//! The plan that gives a lookup its bounds and keys from outside the indexed table.
//!
//! It is the other side of a join. Where a bound comes from a subquery and there is no join, it is one row.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::catalog::MemTable;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{
    Expr, FetchType, LogicalPlan, LogicalPlanBuilder, Projection, TableScan, case, lit,
};

use super::request::{CallRequest, Request};
use super::row_lookup::{as_own_columns, lookup_for_each_row};
use super::source::Source;
use crate::query::{Decline, IndexQuery};
use crate::table::IndexedTable;

/// A plan with a column for each of a query's [`inputs`](IndexQuery::inputs).
#[derive(Clone, Debug)]
pub(super) struct InputPlan(pub(super) LogicalPlan);

impl InputPlan {
    /// The input of a query over a source, or `None` if it needs none.
    pub(super) fn of(query: &IndexQuery, source: &Source) -> Result<Option<Self>, Decline> {
        let inputs = query.inputs();
        let rows = match source.joined {
            Some(joined) => joined.clone(),
            None if inputs.is_empty() => return Ok(None),
            None if inputs.iter().any(|input| input.contains_outer()) => {
                return Err(Decline::unfit(
                    "a subquery that is asked for each row does more than one aggregate",
                ));
            }
            None => LogicalPlanBuilder::empty(true).build()?,
        };
        // The input is planned apart from the query around it, which a recursive query does not allow.
        if reads_work_table(&rows)? {
            return Err(Decline::unfit("the table is joined with the rows of a recursive query"));
        }
        let mut columns = Vec::new();
        for (place, input) in inputs.into_iter().enumerate() {
            let value = if is_only_for_matches(input, source) {
                // This is `CASE test WHEN true` and not `CASE WHEN test`, since DataFusion turns a
                // Boolean one of the latter into `AND` and `OR`, which evaluate every part for
                // every row.
                case(has_matches(query, source)?).when(lit(true), input.clone()).end()?
            } else {
                input.clone()
            };
            columns.push(as_own_columns(&value)?.alias(format!("input {place}")));
        }
        // Not every operator can count rows that have no columns.
        if columns.is_empty() {
            columns.push(lit(ScalarValue::Null));
        }
        Ok(Some(Self(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(rows))?))))
    }
}

/// Whether a plan reads the rows that a recursive query has found so far.
pub(super) fn reads_work_table(plan: &LogicalPlan) -> Result<bool> {
    plan.exists(|node| {
        let LogicalPlan::TableScan(scan) = node else { return Ok(false) };
        Ok(source_as_provider(&scan.source).is_ok_and(|table| table.is::<CteWorkTable>()))
    })
}

/// Whether a scan would evaluate an input expression only for the rows that an inner join matches.
/// That is so for a key, or for a part of a `FILTER`. The expression may fail on the other rows, so
/// the lookups must not evaluate it for them either.
fn is_only_for_matches(input: &Expr, source: &Source) -> bool {
    let is_computed = !matches!(input, Expr::OuterReferenceColumn(..) | Expr::ScalarSubquery(_));
    let is_in_join = source.predicates.iter().any(|predicate| match predicate {
        _ if predicate == input => true,
        Expr::BinaryExpr(comparison) => *comparison.left == *input || *comparison.right == *input,
        _ => false,
    });
    source.joined.is_some() && !source.is_outer_join && is_computed && !is_in_join
}

/// A test of whether an input row matches any row of the table.
fn has_matches(query: &IndexQuery, source: &Source) -> Result<Expr, Decline> {
    let request = Request {
        keys: Vec::new(),
        predicates: source.predicates.clone(),
        calls: vec![CallRequest::rows(source.predicates.clone())],
        keeps_every_input: false,
    };
    let field = Arc::new(Field::new("matches", DataType::Int64, false));
    Ok(lookup_for_each_row(&request, &source.table, &field, &query.options)?.gt(lit(0_i64)))
}

/// The most rows that a plan can have, if that can be told without reading any.
pub(super) fn most_rows(plan: &LogicalPlan) -> Option<usize> {
    match plan {
        LogicalPlan::EmptyRelation(_) => Some(1),
        LogicalPlan::Values(values) => Some(values.values.len()),
        LogicalPlan::TableScan(scan) => rows_of_table(scan),
        LogicalPlan::Limit(limit) => match limit.get_fetch_type() {
            Ok(FetchType::Literal(Some(rows))) => Some(rows),
            _ => most_rows(&limit.input),
        },
        LogicalPlan::Union(union) => union.inputs.iter().map(|input| most_rows(input)).sum(),
        LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty() => Some(1),
        LogicalPlan::Aggregate(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Projection(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Window(_) => most_rows(plan.inputs().first()?),
        _ => None,
    }
}

/// The number of a table's rows, if it is in memory or has it in its statistics.
fn rows_of_table(scan: &TableScan) -> Option<usize> {
    let table = source_as_provider(&scan.source).ok()?;
    let table = table.downcast_ref().map_or(&table, IndexedTable::source);
    let Some(in_memory) = table.downcast_ref::<MemTable>() else {
        return table.statistics()?.num_rows.get_value().copied();
    };
    let mut rows = 0;
    for partition in &in_memory.batches {
        rows += partition.try_read().ok()?.iter().map(RecordBatch::num_rows).sum::<usize>();
    }
    Some(rows)
}
