//! What a `DELETE`, `UPDATE` or `TRUNCATE` asks for, read from its plan before the optimizer runs.
//!
//! DataFusion hands a provider only the filters that it can find afterwards. `WHERE false`,
//! `x = NULL`, a subquery or a `LIMIT` leaves none, which means all rows.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_err, not_impl_datafusion_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    DmlStatement, Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Projection, TableType, WriteOp,
    lit,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use crate::sql::expr::is_subquery;
use crate::table::{IndexedTable, Write};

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
    loop {
        match rows {
            LogicalPlan::Filter(filter) => filters.push(filter.predicate.clone()),
            LogicalPlan::SubqueryAlias(_) => {}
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
    let values = values.into_iter().flatten().map(|value| unnormalize_col(value.clone().unalias()));
    let assignments = schema.fields().iter().map(|field| field.name().clone()).zip(values);
    let assignments: Vec<_> = assignments
        .filter(|(name, value)| value.try_as_col().is_none_or(|column| column.name != *name))
        .collect();

    let plain = filters
        .iter()
        .chain(assignments.iter().map(|(_, value)| value))
        .all(|expr| matches!(expr.exists(|expr| Ok(is_subquery(expr))), Ok(false)));
    plain.then(|| Write::Forward { filters, assignments: is_update.then_some(assignments) })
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
        self.table.plan_write(state, self.write.clone(), Arc::new(EmptyExec::new(self.schema())))
    }
}
