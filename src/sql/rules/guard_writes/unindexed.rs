//! Guards a plain `DELETE` or `UPDATE` of a table in memory that has no index.
//!
//! Such a statement keeps its plan, so that the session's other rules still see it. Only its target is
//! replaced, by a table that mends the two things that DataFusion would get wrong:
//!
//! - The optimizer leaves no filter of a `WHERE` that is never true, and no filter means all rows.
//! - A `MemTable` makes a write while it is planned, and so even under `EXPLAIN`.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::forward::plan_forwarded_edit;
use crate::table::{Edit, IndexedTable};

/// The target of one statement, which makes the write when the plan runs.
#[derive(Debug)]
pub(super) struct UnindexedTarget {
    pub(super) table: IndexedTable,
    /// The statement's filters as they were before the optimizer ran.
    pub(super) original_filters: Vec<Expr>,
}

impl UnindexedTarget {
    /// The filters that the optimizer left, if there are any. Otherwise the `WHERE` is always true or
    /// never true, and the original filters tell which.
    fn filters(&self, optimized: Vec<Expr>) -> Vec<Expr> {
        if optimized.is_empty() { self.original_filters.clone() } else { optimized }
    }
}

#[async_trait]
impl TableProvider for UnindexedTarget {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        internal_err!("the target of a write is never read")
    }

    async fn delete_from(
        &self,
        state: &dyn Session,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let edit = Edit::Delete { filters: self.filters(filters) };
        plan_forwarded_edit(state, &self.table, edit).await
    }

    async fn update(
        &self,
        state: &dyn Session,
        assignments: Vec<(String, Expr)>,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let edit = Edit::Update { assignments, filters: self.filters(filters) };
        plan_forwarded_edit(state, &self.table, edit).await
    }
}
