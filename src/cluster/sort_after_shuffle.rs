//! The scheduler's rule that sorts rows again wherever a shuffle would lose their order.
//!
//! On one machine a `RepartitionExec` can keep the order of its input, as that of sorted files or of
//! a merge join. DataFusion then drops later sorts, and lets aggregates end a group at the first row
//! of the next. Ballista replaces the operator with a shuffle, which keeps no order, and leaves the
//! rest of the plan as it is. So this rule makes the order true again:
//!
//! ```text
//! AggregateExec: ordering_mode=Sorted           AggregateExec: ordering_mode=Sorted
//!   RepartitionExec: preserve_order=true   =>     SortExec
//!                                                   RepartitionExec: preserve_order=true
//! ```

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

/// Puts a `SortExec` above each `RepartitionExec` that claims an order. It must run after DataFusion's
/// own rules, which would take its sorts out as needless.
#[derive(Debug)]
pub(super) struct SortAfterShuffle;

impl PhysicalOptimizerRule for SortAfterShuffle {
    fn name(&self) -> &'static str {
        "sort_after_shuffle"
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let sorted = plan.transform_up(|node| match node.output_ordering().cloned() {
            Some(order) if node.is::<RepartitionExec>() => {
                let sort = SortExec::new(order, node).with_preserve_partitioning(true);
                Ok(Transformed::yes(Arc::new(sort) as Arc<dyn ExecutionPlan>))
            }
            _ => Ok(Transformed::no(node)),
        });
        sorted.data()
    }

    fn schema_check(&self) -> bool {
        true
    }
}
