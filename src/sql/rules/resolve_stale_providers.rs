//! The analyzer rule that keeps views and prepared statements in step with the catalog.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{LogicalPlan, TableScan};
use datafusion::optimizer::AnalyzerRule;

use super::expr::{has_expression, is_entropy_call};
use crate::sql::catalog::Catalog;
use crate::sql::functions::BucketTable;
use crate::table::IndexedTable;

/// A stored plan holds its tables themselves, not their names. One from before a table's first index
/// is pointed at the indexed table. One that measures entropy in an indexed table that has since
/// been replaced or dropped is refused, since it would answer from the old rows.
///
/// What a statement has found once, it keeps. DataFusion analyzes the query of
/// `CREATE OR REPLACE TABLE` a second time, when it has already dropped the old table.
#[derive(Debug)]
pub(in crate::sql) struct ResolveStaleProviders(pub(in crate::sql) Catalog);

impl AnalyzerRule for ResolveStaleProviders {
    fn name(&self) -> &'static str {
        "follow_indexed_tables"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let mut gone = None;
        let follow = |plan: LogicalPlan| {
            let LogicalPlan::TableScan(scan) = &plan else { return Ok(Transformed::no(plan)) };
            let Ok(held) = source_as_provider(&scan.source) else {
                return Ok(Transformed::no(plan));
            };
            let found: Arc<dyn TableProvider> = if let Some(buckets) =
                held.downcast_ref::<BucketTable>()
            {
                Arc::new(buckets.pinned()?)
            } else if held.downcast_ref().is_some_and(IndexedTable::is_confirmed) {
                return Ok(Transformed::no(plan));
            } else if self.0.has_lost(&scan.table_name, &held, options) {
                gone = Some(scan.table_name.clone());
                return Ok(Transformed::no(plan));
            } else if let Some(table) = self.0.table_of(&scan.table_name, &scan.source, options) {
                Arc::new(table.confirmed())
            } else {
                return Ok(Transformed::no(plan));
            };
            let scan = TableScan { source: provider_as_source(found), ..scan.clone() };
            Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
        };
        let plan = plan.transform_down_with_subqueries(follow)?.data;
        match gone {
            Some(name) if has_expression(&plan, is_entropy_call)? => plan_err!(
                "table {name} was replaced or dropped after this view or prepared statement was made: create it again"
            ),
            _ => Ok(plan),
        }
    }
}
