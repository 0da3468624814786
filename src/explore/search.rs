//! Searching an index for the partition that a [`PartitionSpec`] asks for.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use super::buckets::{bucket_schema, measure_buckets};
use super::costs::IndexCosts;
use super::spec::PartitionSpec;
use crate::estimate::Guarantee;
use crate::index::Method;
use crate::lookup::{Definition, ValueIndex};
use crate::measure::Tolerance;
use crate::partition::{self, Goal, OverBudget};
use crate::runtime::CancelToken;

/// A search is allowed an hour, in which it makes fewer estimates than this. So each estimate gets
/// the search's probability of failure divided by this, and the union bound covers them all.
const MOST_ESTIMATES: f64 = 1e11;

/// Splits an index's rows into buckets, and returns them as rows of [`bucket_schema`].
///
/// A row with a NULL coordinate is in no bucket. Unless `epsilon` is 0, an index of the `sampling`
/// or `staircase` method estimates the costs of boxes. Its random choices then come from `seed`,
/// and `failure` is the probability that any estimate of the search misses its tolerance.
pub(crate) fn partition(
    index: &ValueIndex,
    definition: &Definition,
    spec: &PartitionSpec,
    failure: f64,
    seed: u64,
    cancel: &CancelToken,
) -> Result<RecordBatch> {
    let mut goal = spec.goal()?;
    let guarantee = share_epsilon(&mut goal, definition).map(|tolerance| Guarantee {
        tolerance,
        failure: (failure / MOST_ESTIMATES).max(f64::MIN_POSITIVE),
        seed,
    });
    let costs = IndexCosts::new(index, index.axes.non_null_spans(), cancel)
        .with_guarantee(guarantee)
        .with_plain_entropy(spec.is_plain);
    let search = if spec.is_plain { partition::greedy_boxes } else { partition::partition };
    let regions = search(&costs, &goal).map_err(|over| over_budget_error(&over, spec))?;

    let mut bounds = Vec::new();
    for axis in 0..definition.coordinates.len() {
        let first_ranks: Vec<_> = regions.iter().map(|region| region[axis].start).collect();
        let last_ranks: Vec<_> = regions.iter().map(|region| region[axis].end - 1).collect();
        let coordinate = index.axes.coordinate(axis);
        bounds.push(coordinate.values(&first_ranks)?);
        bounds.push(coordinate.values(&last_ranks)?);
    }
    measure_buckets(&bucket_schema(definition), &costs, 0, &bounds, &regions)
}

/// Shares the goal's `epsilon` between the search and the costs, if the index estimates its costs. It
/// lowers the goal's own `epsilon`, and returns the tolerance of each cost. `None` means that costs are
/// exact.
///
/// Errors multiply, so what is shared is `ln(1 + epsilon)`, and each side gets half. A single cost may
/// be off by only a quarter, because its error counts twice: the buckets that are found may look better
/// than they are, and the best ones worse.
fn share_epsilon(goal: &mut Goal, definition: &Definition) -> Option<Tolerance> {
    if goal.epsilon == 0.0
        || !matches!(definition.spec.method, Method::Sampling | Method::Staircase)
    {
        return None;
    }
    let factor = goal.epsilon.ln_1p();
    // With more coordinates, `epsilon` sets how many cuts the tree tries and bounds no error.
    if definition.coordinates.len() == 1 {
        goal.epsilon = (factor / 2.0).exp_m1();
    }
    Some(Tolerance::Relative((factor / 4.0).exp_m1()))
}

/// Tells the user why a search was refused, and which `epsilon` to use.
fn over_budget_error(over: &OverBudget, spec: &PartitionSpec) -> DataFusionError {
    let need = match over.hours {
        Some(hours) if hours < 1.5 => "over an hour".to_owned(),
        Some(hours) => format!("about {hours:.0} hours"),
        None => "over 1 GB of memory".to_owned(),
    };
    let PartitionSpec { buckets: k, objective, .. } = *spec;
    if spec.epsilon == 0.0 {
        return exec_datafusion_err!(
            "the optimum of '{objective}' for {k} buckets would take {need} on this many distinct values: use epsilon = 0.1"
        );
    }
    exec_datafusion_err!(
        "'{objective}' for {k} buckets at epsilon = {} would take {need}: use epsilon = {} or more, or fewer buckets",
        spec.epsilon,
        (spec.epsilon * 10.0).max(0.1)
    )
}
