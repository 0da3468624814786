//! The sizes at which a search in one coordinate changes its method.
//!
//! They are passed to the searches as a value, so that tests can reach every method both with the
//! shipped sizes and, on inputs that are small enough to search exhaustively, with smaller ones.

/// The sizes at which a search in one coordinate changes its method.
///
/// No guarantee of 1+ε depends on them. They decide how long a search takes, and how near the
/// heuristic comes to the optimum.
#[derive(Clone, Copy, Debug)]
pub(super) struct Thresholds {
    /// With more buckets than this, `min_sum` first tries to prove that the greedy tree is good
    /// enough, which takes far fewer lookups than its own search.
    pub(super) many_buckets: usize,
    /// `min_sum` looks up the buckets that end at a place from short to long, in growing batches.
    /// This is the size of the first batch, and is at least 1.
    pub(super) first_batch: usize,
    /// The heuristic chooses its cuts among the places that divide the rows into this many equal
    /// parts, or among all places if there are no more values than this. It is at least 1.
    pub(super) heuristic_parts: usize,
}

impl Thresholds {
    /// The sizes that every search outside the tests uses.
    pub(super) const SHIPPED: Self =
        Self { many_buckets: 64, first_batch: 64, heuristic_parts: 1024 };
}
