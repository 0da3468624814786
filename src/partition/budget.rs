//! Refuses a search that would take too long or too much memory, before it starts.
//!
//! A search states its [`Work`]. The time of a lookup depends on the index and the machine, so it
//! is measured on some random boxes.

use std::time::Instant;

use rand::prelude::*;

use super::BoxCosts;
use crate::estimate::Random;
use crate::index::Span;

/// The longest that a search may be expected to take.
const MAX_SECONDS: f64 = 3600.0;
/// The most numbers that a search may keep: a gigabyte.
const MAX_STORED_NUMBERS: f64 = (1_u64 << 27) as f64;
/// Up to this many lookups are not worth timing, and count as taking no time.
const FEW_LOOKUPS: f64 = 1e5;
/// The speed that is assumed for the inner loop of a dynamic program.
const STEPS_PER_SECOND: f64 = 2e9;

/// The refusal of a search that would take over an hour, or over a gigabyte.
#[derive(Debug)]
pub(crate) struct OverBudget {
    /// How long the search would take, or `None` if it is the memory that is too much.
    pub(crate) hours: Option<f64>,
}

/// An estimate of what a search is about to do. The counts are floats, so that none overflows.
#[derive(Default)]
pub(super) struct Work {
    /// The boxes whose costs it asks for.
    pub(super) lookups: f64,
    /// The steps of the inner loop of a dynamic program.
    pub(super) steps: f64,
    /// The 8-byte numbers that it keeps in memory.
    pub(super) stored_numbers: f64,
}

impl Work {
    /// Refuses this work if it is too much. Finding out may take some trial lookups in `costs`.
    pub(super) fn check(&self, costs: &dyn BoxCosts) -> Result<(), OverBudget> {
        let lookup_seconds =
            if self.lookups > FEW_LOOKUPS { seconds_per_lookup(costs) } else { 0.0 };
        let seconds = self.lookups * lookup_seconds + self.steps / STEPS_PER_SECOND;
        if seconds > MAX_SECONDS {
            return Err(OverBudget { hours: Some(seconds / 3600.0) });
        }
        if self.stored_numbers > MAX_STORED_NUMBERS {
            Err(OverBudget { hours: None })
        } else {
            Ok(())
        }
    }
}

/// Measures the time of one lookup. It is that of the quickest of a few batches, so that a busy
/// moment refuses nothing. Once a tenth of a second has passed, no more batches are started.
fn seconds_per_lookup(costs: &dyn BoxCosts) -> f64 {
    let mut random = Random::seed_from_u64(0);
    let begun = Instant::now();
    let mut time = |boxes: usize| time_random_boxes(costs, boxes, &mut random);
    let sizes = [64, 256, 1024, 1024].into_iter().take_while(|_| begun.elapsed().as_millis() < 100);
    sizes.map(&mut time).reduce(f64::min).unwrap_or_else(|| time(16))
}

/// Looks up one batch of random boxes, and returns the seconds that it took for each.
fn time_random_boxes(costs: &dyn BoxCosts, boxes: usize, random: &mut Random) -> f64 {
    let mut random_part = |span: Span| {
        let a = random.random_range(span.start..=span.end);
        let b = random.random_range(span.start..=span.end);
        Span::new(a.min(b), a.max(b))
    };
    let regions: Vec<_> = (0..boxes).map(|_| costs.whole().map(&mut random_part)).collect();
    let start = Instant::now();
    costs.costs(&regions);
    start.elapsed().as_secs_f64() / boxes as f64
}
