//! The analyzer rule that keeps views and prepared statements in step with the catalog.
//!
//! A stored plan holds its tables' providers, not their names. One from before a table's first index
//! still holds the bare source. This rule turns
//!
//! ```text
//! Aggregate: entropy(t.c)
//!   TableScan: t    (of the source)
//! ```
//!
//! into a plan that prints the same, but reads the table that is in the catalog:
//!
//! ```text
//! Aggregate: entropy(t.c)
//!   TableScan: t    (of the IndexedTable that wraps the source)
//! ```
//!
//! If an indexed table has since been replaced or dropped, a plan that reads it and measures an entropy
//! is refused, since it would answer from the old rows.
//!
//! What a statement has found once, it keeps: an indexed table is marked as confirmed, and a
//! [`BucketTable`] is pinned to its index's table. That is because DataFusion analyzes the query of
//! `CREATE OR REPLACE TABLE` a second time, when it has already dropped the old table.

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

/// Checks the provider of each scan against the catalog.
#[derive(Debug)]
pub(in crate::sql) struct ResolveStaleProviders(pub(in crate::sql) Catalog);

/// What is to become of the provider that one scan holds.
enum Resolution {
    /// It has nothing to do with an index, or this statement has already confirmed it.
    Keep,
    /// It is an indexed table, or the source of one, that has left the catalog.
    Lost,
    /// The scan is to read this provider in its place.
    Replace(Arc<dyn TableProvider>),
}

impl ResolveStaleProviders {
    fn resolve(&self, scan: &TableScan, options: &ConfigOptions) -> Result<Resolution> {
        let Self(catalog) = self;
        let Ok(held) = source_as_provider(&scan.source) else { return Ok(Resolution::Keep) };
        if let Some(buckets) = held.downcast_ref::<BucketTable>() {
            return Ok(Resolution::Replace(Arc::new(buckets.pinned()?)));
        }
        if held.downcast_ref().is_some_and(IndexedTable::is_confirmed) {
            return Ok(Resolution::Keep);
        }
        if catalog.has_lost(&scan.table_name, &held, options) {
            return Ok(Resolution::Lost);
        }
        Ok(match catalog.table_of(&scan.table_name, &scan.source, options) {
            Some(table) => Resolution::Replace(Arc::new(table.confirmed())),
            None => Resolution::Keep,
        })
    }
}

impl AnalyzerRule for ResolveStaleProviders {
    fn name(&self) -> &'static str {
        "follow_indexed_tables"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let mut lost_table = None;
        let resolved = plan.transform_down_with_subqueries(|node| {
            let LogicalPlan::TableScan(scan) = &node else { return Ok(Transformed::no(node)) };
            match self.resolve(scan, options)? {
                Resolution::Keep => Ok(Transformed::no(node)),
                Resolution::Lost => {
                    lost_table = Some(scan.table_name.clone());
                    Ok(Transformed::no(node))
                }
                Resolution::Replace(provider) => {
                    let scan = TableScan { source: provider_as_source(provider), ..scan.clone() };
                    Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
                }
            }
        });
        let plan = resolved?.data;
        match lost_table {
            Some(name) if has_expression(&plan, is_entropy_call)? => plan_err!(
                "table {name} was replaced or dropped after this view or prepared statement was made: create it again"
            ),
            _ => Ok(plan),
        }
    }
}
