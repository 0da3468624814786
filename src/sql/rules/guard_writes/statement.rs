//! What a `DELETE`, `UPDATE` or `TRUNCATE` asks for, read from its plan before the optimizer runs.
//!
//! DataFusion hands a provider only the filters that it can find afterwards. `WHERE false`,
//! `x = NULL`, a subquery or a `LIMIT` leaves none, which means all rows.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result, internal_err, not_impl_datafusion_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    DmlStatement, Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Projection, TableType, WriteOp,
    lit,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use crate::sql::rules::expr::is_subquery;
use crate::sql::rules::refresh_indexes::StaleIndex;
use crate::table::{Edit, IndexedTable, Write};

/// The statement as a `DELETE` from a stand-in, which makes the whole write when it runs.
pub(super) fn guarded(statement: DmlStatement, table: IndexedTable) -> Result<DmlStatement> {
    let (values, rows) = match (&statement.op, &*statement.input) {
        (WriteOp::Update, LogicalPlan::Projection(projection)) => {
            (Some(&projection.expr[..]), Arc::clone(&projection.input))
        }
        (WriteOp::Truncate, _) => (
            None,
            Arc::new(LogicalPlanBuilder::scan("t", Arc::clone(&statement.target), None)?.build()?),
        ),
        _ => (None, Arc::clone(&statement.input)),
    };
    let is_update = statement.op == WriteOp::Update;
    let write = if table.in_memory().is_some() {
        replacement(&rows, values, is_update, table.schema().fields().len())
            .map(|query| Write::Replace(Arc::new(query)))
    } else if statement.op == WriteOp::Truncate {
        Some(Write::Forward(Edit::Truncate))
    } else {
        forwarded(&rows, values, is_update, &table.schema())
    };
    let write = write.ok_or_else(|| {
        let remedy = if table.in_memory().is_some() {
            "run it without PREPARE"
        } else {
            "use a plain WHERE, with no subquery or LIMIT"
        };
        not_impl_datafusion_err!(
            "this {} cannot be run safely on an indexed table, and changed nothing: {remedy}",
            statement.op.name().to_uppercase()
        )
    })?;
    let nothing = Arc::new(LogicalPlanBuilder::empty(false).build()?);
    Ok(DmlStatement::new(
        statement.table_name,
        provider_as_source(Arc::new(StandIn { table, write })),
        WriteOp::Delete,
        nothing,
    ))
}

/// A query for the rows that go, and for an update, the `values` that come in their place.
fn replacement(
    rows: &LogicalPlan,
    values: Option<&[Expr]>,
    is_update: bool,
    columns: usize,
) -> Option<LogicalPlan> {
    if matches!(rows, LogicalPlan::EmptyRelation(empty) if !empty.produce_one_row) {
        return Some(rows.clone());
    }
    let rows = whole_rows(rows.clone()).ok()?;
    let old: Vec<_> = rows.schema().columns().into_iter().take(columns).map(Expr::Column).collect();
    let new = values.unwrap_or(if is_update { &old } else { &[] });
    let named = old
        .iter()
        .chain(new)
        .enumerate()
        .map(|(at, expr)| expr.clone().unalias().alias(format!("column {at}")));
    Projection::try_new(named.collect(), Arc::new(rows)).ok().map(LogicalPlan::Projection)
}

/// `plan` with all of the table's columns first in its output. `PREPARE` drops those not in use.
fn whole_rows(plan: LogicalPlan) -> Result<LogicalPlan> {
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
            let input = whole_rows(Arc::unwrap_or_clone(projection.input))?;
            let computed =
                projection.expr.into_iter().filter(|expr| !matches!(expr, Expr::Column(_)));
            let exprs =
                input.schema().columns().into_iter().map(Expr::Column).chain(computed).collect();
            Projection::try_new(exprs, Arc::new(input)).map(LogicalPlan::Projection)
        }
        LogicalPlan::Join(mut join)
            if matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti) =>
        {
            join.left = Arc::new(whole_rows(Arc::unwrap_or_clone(join.left))?);
            LogicalPlan::Join(join).recompute_schema()
        }
        LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Limit(_) => plan
            .map_children(|input| whole_rows(input).map(Transformed::yes))?
            .data
            .recompute_schema(),
        other => internal_err!("{} does not keep a table's rows", other.display()),
    }
}

/// The write in the terms of a provider's own `delete_from` and `update`, if they can express it.
fn forwarded(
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
                    *expr = inlined(std::mem::take(expr), projection).ok()?;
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
fn inlined(expr: Expr, projection: &Projection) -> Result<Expr> {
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
async fn simplified(mut edit: Edit, schema: SchemaRef, state: &dyn Session) -> Result<Edit> {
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

#[derive(Debug)]
struct StandIn {
    table: IndexedTable,
    write: Write,
}

#[async_trait]
impl TableProvider for StandIn {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        internal_err!("the stand-in for a write is never read")
    }

    async fn delete_from(
        &self,
        state: &dyn Session,
        _: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let write = match self.write.clone() {
            Write::Forward(edit) => Write::Forward(simplified(edit, self.schema(), state).await?),
            write => write,
        };
        self.table.plan_write(state, write, Arc::new(EmptyExec::new(self.schema())))
    }
}
