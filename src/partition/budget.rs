//! Refusing a search before it starts.

use std::time::Instant;

use rand::prelude::*;

use super::BoxCosts;
use crate::estimate::Random;
use crate::index::Span;

const MAX_SECONDS: f64 = 3600.0;
/// The most numbers that a search may keep: a gigabyte.
const MAX_CELLS: f64 = (1_u64 << 27) as f64;
/// So few lookups are not worth timing.
const FEW_LOOKUPS: f64 = 1e5;
const STEPS_PER_SECOND: f64 = 2e9;

/// A search that would take over an hour, or over a gigabyte.
#[derive(Debug)]
pub(crate) struct TooSlow {
    /// `None` if it is the memory that is too much.
    pub(crate) hours: Option<f64>,
}

/// What a search is about to do.
#[derive(Default)]
pub(super) struct Work {
    pub(super) lookups: f64,
    /// Of a dynamic program.
    pub(super) steps: f64,
    pub(super) cells: f64,
}

impl Work {
    pub(super) fn check(&self, costs: &dyn BoxCosts) -> Result<(), TooSlow> {
        let pace = if self.lookups > FEW_LOOKUPS { seconds_per_lookup(costs) } else { 0.0 };
        let seconds = self.lookups * pace + self.steps / STEPS_PER_SECOND;
        if seconds > MAX_SECONDS {
            return Err(TooSlow { hours: Some(seconds / 3600.0) });
        }
        if self.cells > MAX_CELLS { Err(TooSlow { hours: None }) } else { Ok(()) }
    }
}

/// The best of some batches of random boxes, so that a busy moment refuses nothing.
fn seconds_per_lookup(costs: &dyn BoxCosts) -> f64 {
    let (mut random, begun) = (Random::seed_from_u64(0), Instant::now());
    let mut time = |boxes: usize| {
        let mut part = |span: Span| {
            let [a, b] = [(); 2].map(|()| random.random_range(span.start..=span.end));
            Span::new(a.min(b), a.max(b))
        };
        let regions: Vec<_> = (0..boxes).map(|_| costs.whole().map(&mut part)).collect();
        let start = Instant::now();
        costs.costs(&regions);
        start.elapsed().as_secs_f64() / boxes as f64
    };
    let sizes = [64, 256, 1024, 1024].into_iter().take_while(|_| begun.elapsed().as_millis() < 100);
    sizes.map(&mut time).reduce(f64::min).unwrap_or_else(|| time(16))
}
