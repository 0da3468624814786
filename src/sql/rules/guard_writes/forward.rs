//! Writes to any other source.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use crate::sql::rules::expr::is_subquery;
use crate::sql::rules::refresh_indexes::StaleIndex;
use crate::table::{Edit, Write};

/// The write in the terms of a provider's own `delete_from` and `update`, if they can express it.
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
                break filters.extend(scan.filters.clone());
            }
            LogicalPlan::EmptyRelation(empty) if !empty.produce_one_row => {
                break filters.push(lit(false));
            }
            _ => return None,
        }
        rows = rows.inputs().pop()?;
    }
    let filters: Vec<_> =
        filters.into_iter().flat_map(split_conjunction_owned).map(unnormalize_col).collect();
    let values = values.into_iter().map(|value| unnormalize_col(value.unalias()));
    let assignments = schema.fields().iter().map(|field| field.name().clone()).zip(values);
    let assignments: Vec<_> = assignments
        .filter(|(name, value)| value.try_as_col().is_none_or(|column| column.name != *name))
        .collect();

    let plain = filters
        .iter()
        .chain(assignments.iter().map(|(_, value)| value))
        .all(|expr| matches!(expr.exists(|expr| Ok(is_subquery(expr))), Ok(false)));
    let edit =
        if is_update { Edit::Update { assignments, filters } } else { Edit::Delete { filters } };
    plain.then_some(Write::Forward(edit))
}

/// An expression of a projection's output, as one of its input.
fn inline_projection(expr: Expr, projection: &Projection) -> Result<Expr> {
    let inline = |part: Expr| {
        let computed = |column: &Column| {
            let named =
                |expr: &&Expr| matches!(expr, Expr::Alias(alias) if alias.name == column.name);
            projection.expr.iter().find(named).cloned()
        };
        Ok(match part.try_as_col().and_then(computed) {
            Some(computed) => Transformed::yes(computed.unalias()),
            None => Transformed::no(part),
        })
    };
    Ok(expr.transform_up(inline)?.data)
}

/// An edit as the optimizer would hand it to a provider. Some functions, such as `now` and
/// `coalesce`, cannot be evaluated until they are simplified.
pub(super) async fn prepare_edit(
    mut edit: Edit,
    schema: SchemaRef,
    state: &dyn Session,
) -> Result<Edit> {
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
