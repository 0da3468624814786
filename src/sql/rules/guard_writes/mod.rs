//! The analyzer rule that keeps writes from going around an index.

mod forward;
mod in_memory;
mod stand_in;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{DdlStatement, LogicalPlan, WriteOp};
use datafusion::optimizer::AnalyzerRule;

use crate::sql::catalog::Catalog;

/// Points each write at the indexed table, even one that was prepared before the table's first
/// index.
#[derive(Debug)]
pub(in crate::sql) struct GuardWrites(pub(in crate::sql) Catalog);

impl AnalyzerRule for GuardWrites {
    fn name(&self) -> &'static str {
        "guard_entropy_indexes"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let guard = |plan: LogicalPlan| match plan {
            LogicalPlan::Dml(mut write) => {
                if let Some(table) = self.0.table_of(&write.table_name, &write.target, options) {
                    if matches!(write.op, WriteOp::Delete | WriteOp::Update | WriteOp::Truncate) {
                        write = stand_in::as_stand_in_delete(write, table)?;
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
