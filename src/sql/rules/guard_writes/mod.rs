//! The analyzer rule that keeps writes from going around an index, or changing the wrong rows.
//!
//! DataFusion hands a provider only the filters that it can find in the optimized plan. `WHERE false`,
//! `x = NULL`, a subquery or a `LIMIT` leaves none, which means all rows. So a `DELETE`, `UPDATE` or
//! `TRUNCATE` is read here, before the optimizer runs. This rule turns
//!
//! ```text
//! Dml: op=[Update] table=[t]
//!   Projection: t.x AS x, 'b' AS c
//!     Filter: t.x < 5
//!       TableScan: t
//! ```
//!
//! into a `DELETE` from a stand-in for the table. The stand-in holds the whole write, out of the
//! optimizer's reach, and makes it when the plan runs:
//!
//! ```text
//! Dml: op=[Delete] table=[t]
//!   EmptyRelation
//! ```
//!
//! [`stand_in`] builds that plan. The write is either a query for the rows to change, from [`in_memory`],
//! or filters and assignments that the source applies itself, from [`forward`]. An `INSERT` keeps its
//! plan, and is only pointed at the indexed table.
//!
//! A `MemTable` with no index is guarded too, so that a write changes the same rows either way. Its plain
//! writes keep their plans: see [`unindexed`].

mod forward;
mod in_memory;
mod stand_in;
mod unindexed;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::{MemTable, provider_as_source, source_as_provider};
use datafusion::logical_expr::{
    CreateIndex, DdlStatement, DmlStatement, LogicalPlan, TableSource, WriteOp,
};
use datafusion::optimizer::AnalyzerRule;

use self::stand_in::Target;
use crate::sql::catalog::Catalog;
use crate::table::IndexedTable;

/// Points each write at the indexed table, even one that was prepared before the table's first index.
///
/// It also refuses a `CREATE INDEX ... USING entropy` that DataFusion has planned, since that plan has
/// lost its `INCLUDE` and `WITH` clauses.
#[derive(Debug)]
pub(in crate::sql) struct GuardWrites(pub(in crate::sql) Catalog);

impl AnalyzerRule for GuardWrites {
    fn name(&self) -> &'static str {
        "guard_entropy_indexes"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let guard = |plan: LogicalPlan| match plan {
            LogicalPlan::Dml(write) => {
                Ok(Transformed::yes(LogicalPlan::Dml(self.guard_write(write, options)?)))
            }
            LogicalPlan::Ddl(DdlStatement::CreateIndex(index)) if is_entropy_index(&index) => {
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
    fn guard_write(&self, write: DmlStatement, options: &ConfigOptions) -> Result<DmlStatement> {
        let indexed = self.0.table_of(&write.table_name, &write.target, options);
        if matches!(write.op, WriteOp::Delete | WriteOp::Update | WriteOp::Truncate) {
            return match indexed.map(Target::Indexed).or_else(|| plain_in_memory(&write.target)) {
                Some(target) => stand_in::with_stand_in(write, &target),
                None => Ok(write),
            };
        }
        Ok(match indexed {
            Some(table) => DmlStatement { target: provider_as_source(Arc::new(table)), ..write },
            None => write,
        })
    }
}

fn plain_in_memory(source: &Arc<dyn TableSource>) -> Option<Target> {
    let provider = source_as_provider(source).ok()?;
    provider.is::<MemTable>().then(|| Target::PlainInMemory(IndexedTable::new(provider)))
}

fn is_entropy_index(index: &CreateIndex) -> bool {
    index.using.as_ref().is_some_and(|using| using.eq_ignore_ascii_case("entropy"))
}
