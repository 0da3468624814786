//! Reads a write as arguments for the source's own `delete_from` or `update`.
//!
//! Those take only filters and assignments on the table's columns. They are gathered from the plan when
//! it is analyzed, and simplified when the write is planned.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use crate::sql::rules::expr::is_subquery;
use crate::sql::rules::refresh_indexes::StaleIndex;
use crate::table::{Edit, IndexedTable, Write};

/// The write in the terms of a provider's own `delete_from` and `update`, or `None` if they cannot
/// express it, as with a subquery or a `LIMIT`.
///
/// `rows` selects the rows to change, and `values` has an update's new value for each column.
pub(super) fn forwarded_write(
    mut rows: &LogicalPlan,
    values: Option<&[Expr]>,
    is_update: bool,
    schema: &SchemaRef,
) -> Option<Write> {
    let mut filters = Vec::new();
    let mut values = values.unwrap_or_default().to_vec();
    loop {
        match rows {
            LogicalPlan::Filter(filter) => filters.push(filter.predicate.clone()),
            LogicalPlan::SubqueryAlias(_) => {}
            // `PREPARE` moves what occurs twice into a projection.
            LogicalPlan::Projection(projection) => {
                for expr in filters.iter_mut().chain(&mut values) {
                    *expr = inline_projection(std::mem::take(expr), projection).ok()?;
                }
            }
            LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
                filters.extend(scan.filters.clone());
                break;
            }
            LogicalPlan::EmptyRelation(empty) if !empty.produce_one_row => {
                filters.push(lit(false));
                break;
            }
            _ => return None,
        }
        rows = rows.inputs().pop()?;
    }
    let filters: Vec<_> =
        filters.into_iter().flat_map(split_conjunction_owned).map(unnormalize_col).collect();
    let assignments = assignments(schema, values);

    let is_plain = |expr: &Expr| matches!(expr.exists(|part| Ok(is_subquery(part))), Ok(false));
    if !filters.iter().chain(assignments.iter().map(|(_, value)| value)).all(is_plain) {
        return None;
    }
    let edit =
        if is_update { Edit::Update { assignments, filters } } else { Edit::Delete { filters } };
    Some(Write::Forward(edit))
}

/// Pairs the name of each column with its new value, but leaves out a column that is set to itself.
fn assignments(schema: &SchemaRef, values: Vec<Expr>) -> Vec<(String, Expr)> {
    let mut assignments = Vec::new();
    for (field, value) in schema.fields().iter().zip(values) {
        let value = unnormalize_col(value.unalias());
        if value.try_as_col().is_none_or(|column| column.name != *field.name()) {
            assignments.push((field.name().clone(), value));
        }
    }
    assignments
}

/// Rewrites an expression of a projection's output as one of its input.
fn inline_projection(expr: Expr, projection: &Projection) -> Result<Expr> {
    let definition_of = |column: &Column| {
        let is_named =
            |expr: &&Expr| matches!(expr, Expr::Alias(alias) if alias.name == column.name);
        projection.expr.iter().find(is_named).cloned()
    };
    let inline = |part: Expr| {
        Ok(match part.try_as_col().and_then(definition_of) {
            Some(definition) => Transformed::yes(definition.unalias()),
            None => Transformed::no(part),
        })
    };
    Ok(expr.transform_up(inline)?.data)
}

/// The physical plan that has the source of `table` make `edit` when it runs.
pub(super) async fn plan_forwarded_edit(
    state: &dyn Session,
    table: &IndexedTable,
    edit: Edit,
) -> Result<Arc<dyn ExecutionPlan>> {
    let edit = prepare_edit(edit, table.schema(), state).await?;
    table.plan_write(state, Write::Forward(edit), Arc::new(EmptyExec::new(table.schema())))
}

/// Does for an edit what the optimizer would have done, had it seen the edit's expressions.
///
/// It simplifies them, since some functions, such as `now` and `coalesce`, cannot be evaluated
/// otherwise. It drops the filters that are repeated or always true, and brings the indexes of any
/// `box_` calls up to date.
async fn prepare_edit(mut edit: Edit, schema: SchemaRef, state: &dyn Session) -> Result<Edit> {
    let (filters, assignments) = match &mut edit {
        Edit::Delete { filters } => (filters, &mut [][..]),
        Edit::Update { assignments, filters } => (filters, &mut assignments[..]),
        Edit::Truncate => return Ok(edit),
    };
    let context = SimplifyContext::builder()
        .with_schema(Arc::new(DFSchema::try_from(schema)?))
        .with_config_options(Arc::clone(state.config().options()))
        .with_query_execution_start_time(state.execution_props().query_execution_start_time);
    let expr_simplifier = ExprSimplifier::new(context.build());
    let mut to_refresh = Vec::new();
    for expr in filters.iter_mut().chain(assignments.iter_mut().map(|(_, value)| value)) {
        *expr = expr_simplifier.simplify(std::mem::take(expr).unalias_nested().data)?;
        to_refresh.extend(StaleIndex::all_in(expr)?);
    }
    for filter in std::mem::take(filters).into_iter().flat_map(split_conjunction_owned) {
        if filter != lit(true) && !filters.contains(&filter) {
            filters.push(filter);
        }
    }
    for index in to_refresh {
        index.refresh(state).await?;
    }
    Ok(edit)
}
