//! The optimizer rule that tells two calls of one table function apart.
//!
//! DataFusion 55 names the scan of a table function for the function alone, and runs only one of two
//! subqueries that look alike. So `(SELECT entropy(value) FROM range(2))` would also stand for the
//! same query of `range(4)`. This rule turns
//!
//! ```text
//! Subquery:
//!   Aggregate: entropy(range().value)
//!     TableScan: range()
//! Subquery:
//!   Aggregate: entropy(range().value)
//!     TableScan: range()
//! ```
//!
//! into scans that have names of their own, each under an alias of the old name:
//!
//! ```text
//! Subquery:
//!   Aggregate: entropy(range().value)
//!     SubqueryAlias: range()
//!       TableScan: range() 1
//! Subquery:
//!   Aggregate: entropy(range().value)
//!     SubqueryAlias: range()
//!       TableScan: range() 2
//! ```

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::expr::{calls_our_functions, has_expression, is_subquery};

/// Numbers the scans of table functions, in a query that has a subquery and calls our functions.
#[derive(Debug)]
pub(in crate::sql) struct NumberTableCalls;

impl OptimizerRule for NumberTableCalls {
    fn name(&self) -> &'static str {
        "number_table_function_calls"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !has_expression(&plan, is_subquery)? || !calls_our_functions(&plan)? {
            return Ok(Transformed::no(plan));
        }
        let mut calls = 0;
        plan.transform_up_with_subqueries(|node| match node {
            LogicalPlan::TableScan(scan)
                if scan.table_name.table().ends_with("()") && scan.filters.is_empty() =>
            {
                calls += 1;
                let name = TableReference::bare(format!("{} {calls}", scan.table_name.table()));
                let numbered = LogicalPlanBuilder::scan(name, scan.source, scan.projection)?;
                Ok(Transformed::yes(numbered.alias(scan.table_name)?.build()?))
            }
            other => Ok(Transformed::no(other)),
        })
    }
}
