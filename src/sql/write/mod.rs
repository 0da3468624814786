//! The analyzer rule that keeps writes from going around an index.

mod statement;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{DdlStatement, LogicalPlan, WriteOp};
use datafusion::optimizer::AnalyzerRule;

use super::catalog::Catalog;
use crate::table::IndexedTable;

/// Points each write at the indexed table, even one that was prepared before the table's first
/// index, and refuses writes to an indexed table's files that come by `COPY` or through another table.
#[derive(Debug)]
pub(super) struct GuardWrites(pub(super) Catalog);

impl AnalyzerRule for GuardWrites {
    fn name(&self) -> &'static str {
        "guard_entropy_indexes"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let guard = |plan: LogicalPlan| match plan {
            LogicalPlan::Copy(copy) => {
                let target = ListingTableUrl::parse(&copy.output_url).ok();
                self.check_files(target.as_slice(), !copy.partition_by.is_empty(), None)?;
                Ok(Transformed::no(LogicalPlan::Copy(copy)))
            }
            LogicalPlan::Dml(mut write) => {
                let table = self.0.table_of(&write.table_name, &write.target, options);
                let source = table.as_ref().map(|table| Arc::clone(table.source()));
                let source = source.or_else(|| source_as_provider(&write.target).ok());
                if let Some(files) =
                    source.as_ref().and_then(|source| source.downcast_ref::<ListingTable>())
                {
                    let partitioned = !files.options().table_partition_cols.is_empty();
                    self.check_files(files.table_paths(), partitioned, table.as_ref())?;
                }
                if let Some(table) = table {
                    if matches!(write.op, WriteOp::Delete | WriteOp::Update | WriteOp::Truncate) {
                        write = statement::guarded(write, table)?;
                    } else {
                        write.target = provider_as_source(Arc::new(table));
                    }
                }
                Ok(Transformed::yes(LogicalPlan::Dml(write)))
            }
            LogicalPlan::Ddl(DdlStatement::CreateIndex(index))
                if index
                    .using
                    .as_ref()
                    .is_some_and(|using| using.eq_ignore_ascii_case("entropy")) =>
            {
                plan_err!(
                    "DataFusion cannot plan CREATE INDEX: run it on its own, and from Rust through sql_with_indexes in place of sql"
                )
            }
            other => Ok(Transformed::no(other)),
        };
        Ok(plan.transform_down(guard)?.data)
    }
}

impl GuardWrites {
    /// Refuses a write to `targets` if an indexed table other than `through` reads from there.
    fn check_files(
        &self,
        targets: &[ListingTableUrl],
        partitioned: bool,
        through: Option<&IndexedTable>,
    ) -> Result<()> {
        // A write to a folder above a table's own reaches it only by way of a partition.
        let holds = |read: &ListingTableUrl, target: &ListingTableUrl| {
            let (inner, outer) = (target.prefix(), read.prefix());
            let partition = partitioned
                && outer
                    .prefix_match(inner)
                    .and_then(|mut parts| parts.next())
                    .is_some_and(|part| part.as_ref().contains('='));
            read.object_store() == target.object_store()
                && (inner.prefix_matches(outer) || partition)
        };
        for found in self.0.indexes() {
            let read = locations(&**found.table.source());
            if through.map(IndexedTable::identity) != Some(found.table.identity())
                && let Some(target) =
                    targets.iter().find(|target| read.iter().any(|read| holds(read, target)))
            {
                let (table, index) = (&found.table_name.table, found.name());
                return plan_err!(
                    "writing to {target} could leave index \"{index}\" of table {table} out of date: \
                     INSERT INTO {table}, write somewhere else, or DROP INDEX first"
                );
            }
        }
        Ok(())
    }
}

fn locations(table: &dyn TableProvider) -> &[ListingTableUrl] {
    table.downcast_ref::<ListingTable>().map_or(&[], |table| table.table_paths())
}
