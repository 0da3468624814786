//! What lookups lose to added and removed rows, and what a rebuild would take to win it back.
//!
//! All times are estimates from counts, in nanoseconds of one core. They decide only when an index
//! is rebuilt, and never what it answers.

use super::{Method, RankIndex, RegionBatch};
use crate::measure::Order;

/// The fixed time that a box with changes takes, beside its usual lookup and its changed rows.
const CHANGED_BOX_NANOS: f64 = 1000.0;

impl RankIndex {
    /// The time that box `at` of a batch loses to its changes.
    pub(crate) fn loss_to_changes(&self, batch: &RegionBatch, at: usize) -> f64 {
        let deltas = batch.deltas_in(at).map(|(delta, region)| delta.cost(region));
        let Some(changed_rows) = deltas.reduce(|a, b| a + b) else { return 0.0 };
        // A box with changes is answered alone, with nothing in the cache, and takes about twice
        // its usual time. So it loses its usual time once.
        let usual = self.structure.cost(&batch.regions[at], Some(Order::SHANNON));
        CHANGED_BOX_NANOS + usual + changed_rows
    }

    /// The time to read and index `rows` rows of this many coordinates anew.
    pub(crate) fn build_nanos(&self, rows: usize, coordinates: usize) -> f64 {
        let structure_nanos = match self.method {
            Method::Auto | Method::PerColor => 0.0,
            Method::Sampling => 200.0,
            Method::Blocks | Method::ColorBuckets => 1500.0,
            Method::Staircase => 8000.0,
        };
        rows as f64 * (50.0 * coordinates as f64 + structure_nanos)
    }
}
