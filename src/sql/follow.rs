//! The analyzer rule that keeps views and prepared statements in step with the catalog.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use datafusion::optimizer::AnalyzerRule;

use super::aggregate::Entropy;
use super::catalog::Catalog;
use super::expr::call_of;
use super::range::RangeFunction;
use crate::table::IndexedTable;

/// A stored plan holds its tables themselves, not their names. One from before a table's first index
/// is pointed at the indexed table. One that measures entropy in an indexed table that has since
/// been replaced or dropped is refused, since it would answer from the old rows.
#[derive(Debug)]
pub(super) struct FollowTables(pub(super) Catalog);

impl AnalyzerRule for FollowTables {
    fn name(&self) -> &'static str {
        "follow_indexed_tables"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let mut gone = None;
        let follow = |plan: LogicalPlan| {
            let LogicalPlan::TableScan(scan) = &plan else { return Ok(Transformed::no(plan)) };
            let Some(table) = self.0.table_of(&scan.table_name, &scan.source, options) else {
                if self.0.has_lost_source(&scan.table_name, &scan.source, options) {
                    gone = Some(scan.table_name.clone());
                }
                return Ok(Transformed::no(plan));
            };
            if !source_as_provider(&scan.source)?.is::<IndexedTable>() {
                let source = provider_as_source(Arc::new(table));
                return Ok(Transformed::yes(LogicalPlan::TableScan(TableScan {
                    source,
                    ..scan.clone()
                })));
            }
            if self.0.has_lost(&scan.table_name, &table, options) {
                gone = Some(scan.table_name.clone());
            }
            Ok(Transformed::no(plan))
        };
        let plan = plan.transform_down_with_subqueries(follow)?.data;
        match gone {
            Some(name) if measures_entropy(&plan)? => plan_err!(
                "table {name} was replaced or dropped after this view or prepared statement was made: create it again"
            ),
            _ => Ok(plan),
        }
    }
}

fn measures_entropy(plan: &LogicalPlan) -> Result<bool> {
    let is_call = |expr: &Expr| {
        Ok(call_of::<Entropy>(expr).is_some() || call_of::<RangeFunction>(expr).is_some())
    };
    let found = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            Ok(if expr.exists(is_call)? {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
        })
    });
    Ok(found? == TreeNodeRecursion::Stop)
}
