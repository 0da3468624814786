//! What partition to look for, as the user asks for it.
//!
//! A [`PartitionSpec`] takes any numbers. They are checked when it becomes the [`Goal`] of a search.

use datafusion::common::{Result, plan_err};

use crate::partition::{Goal, Objective};

const MAX_BUCKETS: usize = 100_000;

/// The Rust form of `entropy_partition`'s arguments, for
/// [`IndexedTable::partition`](crate::IndexedTable::partition).
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion::arrow::{array::*, datatypes::Int64Type};
/// # use datafusion::prelude::SessionContext;
/// use datafusion_range_entropy::{IndexSpec, IndexedTable, Objective, PartitionSpec};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let state = SessionContext::new().state();
/// let x: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3, 4, 5, 6]));
/// let c: ArrayRef = Arc::new(StringArray::from(vec!["a", "b", "b", "b", "b", "b"]));
/// # let batch = RecordBatch::try_from_iter([("x", x), ("c", c)])?;
/// # let table = IndexedTable::from_batches(batch.schema(), vec![batch])?;
/// table.create_index(&state, IndexSpec::new("by_x", ["x"], ["c"])).await?;
///
/// // The purest buckets would have "a" by itself, but each must have two rows.
/// let spec =
///     PartitionSpec::new(2).with_objective(Objective::MinSum).with_epsilon(0.0).with_min_rows(2);
/// let buckets = table.partition(&state, "by_x", spec).await?;
/// assert_eq!(buckets["rows"].as_primitive::<Int64Type>().values(), &[2, 4]);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct PartitionSpec {
    pub(super) buckets: usize,
    pub(super) objective: Objective,
    pub(super) epsilon: f64,
    min_rows: usize,
    pub(super) is_plain: bool,
}

impl PartitionSpec {
    /// Asks for this many buckets, from 1 to 100,000, or for as many as the data allows.
    pub fn new(buckets: usize) -> Self {
        Self {
            buckets,
            objective: Objective::default(),
            epsilon: 0.1,
            min_rows: 1,
            is_plain: false,
        }
    }

    /// Chooses what makes one partition better than another. The default is [`Objective::MinSum`].
    pub fn with_objective(mut self, objective: Objective) -> Self {
        self.objective = objective;
        self
    }

    /// Trades quality for time. In one coordinate, the result is within a factor of `1 + epsilon` of
    /// the optimum, where the objective has such a bound. In more, the greedy tree tries about
    /// `1 / epsilon` cuts per coordinate. The default is 0.1, and 0 asks for the best.
    pub fn with_epsilon(mut self, epsilon: f64) -> Self {
        self.epsilon = epsilon;
        self
    }

    /// Sets the fewest rows that a bucket may have. The default is 1.
    pub fn with_min_rows(mut self, rows: usize) -> Self {
        self.min_rows = rows;
        self
    }

    /// Judges buckets by their entropy, whatever their share of the weight. Entropy can fall as a
    /// bucket grows, so the search is then the greedy tree even in one coordinate, with no guarantee.
    pub fn with_plain_entropy(mut self, is_plain: bool) -> Self {
        self.is_plain = is_plain;
        self
    }

    /// What the search is to look for, or an error for the user if a number is out of range.
    pub(crate) fn goal(&self) -> Result<Goal> {
        let Self { buckets, objective, epsilon, min_rows, .. } = *self;
        if !(1..=MAX_BUCKETS).contains(&buckets) {
            return plan_err!("k is {buckets}: use a number of buckets from 1 to {MAX_BUCKETS}");
        }
        if !(epsilon >= 0.0 && epsilon.is_finite()) {
            return plan_err!(
                "epsilon is {epsilon}: use 0 for the optimum, or a number such as 0.1"
            );
        }
        if min_rows == 0 {
            return plan_err!("min_rows is 0, but no bucket is empty: use 1 or more");
        }
        let min_rows = u32::try_from(min_rows).unwrap_or(u32::MAX);
        Ok(Goal { buckets, objective, epsilon: epsilon.abs(), min_rows })
    }
}
