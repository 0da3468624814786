//! What partition to look for.

use datafusion::common::{Result, plan_err};

use crate::partition::{Goal, Objective};

const MAX_BUCKETS: usize = 100_000;

/// The Rust form of `entropy_partition`'s arguments.
///
/// ```
/// use datafusion_range_entropy::{Objective, PartitionSpec};
///
/// let spec = PartitionSpec::new(16).with_objective(Objective::MinMax).with_min_rows(100);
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
    /// This many buckets, from 1 to 100,000, or as many as the data allows.
    pub fn new(buckets: usize) -> Self {
        Self {
            buckets,
            objective: Objective::default(),
            epsilon: 0.1,
            min_rows: 1,
            is_plain: false,
        }
    }

    /// The default is [`Objective::MinSum`].
    pub fn with_objective(mut self, objective: Objective) -> Self {
        self.objective = objective;
        self
    }

    /// In one coordinate, how far from the optimum the result may be. In more, the tree tries about
    /// `1 / epsilon` cuts per coordinate. The default is 0.1, and 0 asks for the best.
    pub fn with_epsilon(mut self, epsilon: f64) -> Self {
        self.epsilon = epsilon;
        self
    }

    /// The least rows in a bucket. The default is 1.
    pub fn with_min_rows(mut self, rows: usize) -> Self {
        self.min_rows = rows;
        self
    }

    /// Judges buckets by their entropy, whatever their share of the weight. That can fall as a
    /// bucket grows, so it takes the greedy tree in one coordinate too, with no guarantee.
    pub fn with_plain_entropy(mut self, is_plain: bool) -> Self {
        self.is_plain = is_plain;
        self
    }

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
