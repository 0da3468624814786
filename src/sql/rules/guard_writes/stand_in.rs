//! Carries a `DELETE`, `UPDATE` or `TRUNCATE` past the optimizer, inside a table that stands in for its
//! target.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, internal_err, not_impl_datafusion_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, TableType, WriteOp,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use super::forward::{forwarded_write, plan_forwarded_edit};
use super::in_memory::replacement_query;
use super::unindexed::UnindexedTarget;
use crate::table::{Edit, IndexedTable, Write};

/// The table that a statement changes.
pub(super) enum Target {
    Indexed(IndexedTable),
    /// A `MemTable` that has never had an index, in a wrapper that lasts for this statement.
    PlainInMemory(IndexedTable),
}

impl Target {
    fn table(&self) -> &IndexedTable {
        let (Self::Indexed(table) | Self::PlainInMemory(table)) = self;
        table
    }
}

/// Rewrites a statement as a `DELETE` from a [`WriteStandIn`], which makes the whole write when it runs.
/// A plain write to a table with no index keeps its plan instead, and gets an [`UnindexedTarget`].
pub(super) fn with_stand_in(statement: DmlStatement, target: &Target) -> Result<DmlStatement> {
    let table = target.table().clone();
    match (target, requested_write(&statement, target)?) {
        (
            Target::PlainInMemory(_),
            Write::Forward(Edit::Delete { filters } | Edit::Update { filters, .. }),
        ) => {
            let stand_in = UnindexedTarget { table, original_filters: filters };
            Ok(DmlStatement { target: provider_as_source(Arc::new(stand_in)), ..statement })
        }
        (_, write) => {
            let stand_in = provider_as_source(Arc::new(WriteStandIn { table, write }));
            let no_rows = Arc::new(LogicalPlanBuilder::empty(false).build()?);
            Ok(DmlStatement::new(statement.table_name, stand_in, WriteOp::Delete, no_rows))
        }
    }
}

/// The write that a statement asks of `target`, or an error if its plan cannot be read as one.
fn requested_write(statement: &DmlStatement, target: &Target) -> Result<Write> {
    let table = target.table();
    // `rows` selects the rows to change, and `values` has an update's new value for each column.
    let mut values = None;
    let rows = match (&statement.op, &*statement.input) {
        (WriteOp::Update, LogicalPlan::Projection(projection)) => {
            values = Some(&projection.expr[..]);
            Arc::clone(&projection.input)
        }
        (WriteOp::Truncate, _) => {
            Arc::new(LogicalPlanBuilder::scan("t", Arc::clone(&statement.target), None)?.build()?)
        }
        _ => Arc::clone(&statement.input),
    };
    let is_update = statement.op == WriteOp::Update;
    let is_in_memory = table.in_memory().is_some();
    let as_query = || {
        replacement_query(&rows, values, is_update, table.schema().fields().len())
            .map(|query| Write::EditInMemory(Arc::new(query)))
    };
    let as_filters = || match statement.op {
        WriteOp::Truncate => Some(Write::Forward(Edit::Truncate)),
        _ => forwarded_write(&rows, values, is_update, &table.schema()),
    };
    let write = match target {
        // No index needs to know which rows change, and a `MemTable`'s own writes keep their order.
        Target::PlainInMemory(_) => as_filters().or_else(as_query),
        Target::Indexed(_) if is_in_memory => as_query(),
        Target::Indexed(_) => as_filters(),
    };
    write.ok_or_else(|| {
        let remedy = if is_in_memory {
            "run it without PREPARE"
        } else {
            "use a plain WHERE, with no subquery or LIMIT"
        };
        not_impl_datafusion_err!(
            "this {} cannot be run safely, and changed nothing: {remedy}",
            statement.op.name().to_uppercase()
        )
    })
}

/// A table whose `delete_from` ignores its filters, and plans `write` on the real table instead.
#[derive(Debug)]
struct WriteStandIn {
    table: IndexedTable,
    write: Write,
}

#[async_trait]
impl TableProvider for WriteStandIn {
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
        match self.write.clone() {
            Write::Forward(edit) => plan_forwarded_edit(state, &self.table, edit).await,
            write => self.table.plan_write(state, write, Arc::new(EmptyExec::new(self.schema()))),
        }
    }
}
