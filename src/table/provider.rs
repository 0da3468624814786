//! An indexed table as DataFusion sees it: its source, except that writes go through the indexes.
//!
//! DataFusion can call `delete_from` and `update` with only a part of a statement's `WHERE`. So the
//! rule `GuardWrites` reads those statements first, and sends them straight to
//! [`IndexedTable::plan_write`]. The methods here are reached only where that rule has not run, and
//! refuse the statement if the table has an index.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{ScanArgs, ScanResult, Session, TableProvider};
use datafusion::common::{Constraints, DFSchemaRef, Result, Statistics, not_impl_err};
use datafusion::logical_expr::dml::{InsertOp, MergeIntoClause};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use tokio::sync::{MutexGuard, RwLockReadGuard};

use super::IndexedTable;
use super::write::Write;

impl IndexedTable {
    /// Takes the lock under which a scan is planned, so that the scan sees no write half done. If the
    /// source's files may have changed, it also has DataFusion forget what it has cached of them.
    async fn lock_for_scan(&self, state: &dyn Session) -> RwLockReadGuard<'_, ()> {
        let reader = self.lock_readers_shared().await;
        if let Some(index) = self
            .indexes()
            .iter()
            .find(|index| !index.version.is_surely_current(&*self.source, state.config_options()))
        {
            index.version.evict_cached_files(state.runtime_env());
        }
        reader
    }

    /// Takes the writer's lock for a write that goes straight to the source, or fails if the table has
    /// an index, which would miss that write.
    async fn lock_if_unindexed(&self, statement: &str) -> Result<MutexGuard<'_, ()>> {
        let writer = self.lock_writer().await;
        let names: Vec<_> =
            self.indexes().iter().map(|index| format!("\"{}\"", index.definition.name())).collect();
        if names.is_empty() {
            return Ok(writer);
        }
        not_impl_err!(
            "{statement} is not supported here on a table with an entropy index: run DROP INDEX {} first. DELETE and UPDATE work in a session that register has been called on",
            names.join(", ")
        )
    }
}

#[async_trait]
impl TableProvider for IndexedTable {
    fn schema(&self) -> SchemaRef {
        self.source.schema()
    }

    fn constraints(&self) -> Option<&Constraints> {
        self.source.constraints()
    }

    fn table_type(&self) -> TableType {
        self.source.table_type()
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.source.get_table_definition()
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.source.get_column_default(column)
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        self.source.supports_filters_pushdown(filters)
    }

    fn statistics(&self) -> Option<Statistics> {
        self.source.statistics()
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let _reader = self.lock_for_scan(state).await;
        self.source.scan(state, projection, filters, limit).await
    }

    async fn scan_with_args<'a>(
        &self,
        state: &dyn Session,
        args: ScanArgs<'a>,
    ) -> Result<ScanResult> {
        let _reader = self.lock_for_scan(state).await;
        self.source.scan_with_args(state, args).await
    }

    async fn insert_into(
        &self,
        state: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.plan_write(state, Write::Insert(operation), input)
    }

    async fn delete_from(
        &self,
        state: &dyn Session,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let _writer = self.lock_if_unindexed("DELETE").await?;
        self.source.delete_from(state, filters).await
    }

    async fn update(
        &self,
        state: &dyn Session,
        assignments: Vec<(String, Expr)>,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let _writer = self.lock_if_unindexed("UPDATE").await?;
        self.source.update(state, assignments, filters).await
    }

    async fn truncate(&self, state: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let _writer = self.lock_if_unindexed("TRUNCATE").await?;
        self.source.truncate(state).await
    }

    async fn merge_into(
        &self,
        state: &dyn Session,
        source: Arc<dyn ExecutionPlan>,
        schema: DFSchemaRef,
        on: Expr,
        clauses: Vec<MergeIntoClause>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let _writer = self.lock_if_unindexed("MERGE").await?;
        self.source.merge_into(state, source, schema, on, clauses).await
    }
}
