//! A plain write to a table with no index keeps its plan, so an embedder can still work on that plan.
//! `tests/slt/plain_writes.slt` has the cases that SQL alone can show.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, col, lit};
use datafusion::optimizer::AnalyzerRule;

use crate::support::Session;

const TABLE: &str = "CREATE TABLE t (x BIGINT, y BIGINT) AS VALUES (1, 0), (2, 0), (3, 0), (4, 0)";

/// Hides the rows with an `x` of 3 or more from every statement.
#[derive(Debug)]
struct RowFilter;

impl AnalyzerRule for RowFilter {
    fn name(&self) -> &'static str {
        "row_filter"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let filter_scan = |node: LogicalPlan| {
            if !matches!(node, LogicalPlan::TableScan(_)) {
                return Ok(Transformed::no(node));
            }
            let filtered = LogicalPlanBuilder::from(node).filter(col("x").lt(lit(3_i64)))?;
            filtered.build().map(Transformed::yes)
        };
        Ok(plan.transform_up(filter_scan)?.data)
    }
}

#[tokio::test]
async fn a_later_rule_limits_the_rows_that_are_changed() {
    let session = Session::new();
    session.run(TABLE).await;
    session.0.add_analyzer_rule(Arc::new(RowFilter));
    assert_eq!(session.run("UPDATE t SET y = 1").await.row(0), [Some(2.0)]);
    assert_eq!(session.run("DELETE FROM t WHERE x > 1").await.row(0), [Some(1.0)]);
}

#[tokio::test]
async fn parameters_can_be_bound_after_the_optimizer_has_run() {
    let session = Session::new();
    session.run(TABLE).await;
    let statement = session.0.sql("UPDATE t SET y = $1 WHERE x > $2").await.unwrap();
    let values = vec![ScalarValue::from(7_i64), ScalarValue::from(2_i64)];
    let bound = statement.into_optimized_plan().unwrap().with_param_values(values).unwrap();
    session.0.execute_logical_plan(bound).await.unwrap().collect().await.unwrap();
    let changed = session.run("SELECT x FROM t WHERE y = 7 ORDER BY x").await;
    assert_eq!(changed.column(0), [Some(3.0), Some(4.0)]);
}
