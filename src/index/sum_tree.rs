//! Sums over runs of weights, without subtraction.
//!
//! In a difference of prefix sums, a heavy weight outside the run would swamp the light ones inside
//! it. A tree of partial sums only ever adds weights that are in the run.

use std::ops::Range;

use super::heap_bytes;
use crate::measure::sum_of_eight;
use crate::stored::stored;

/// How many sums of one level make up a sum of the next. The saved format fixes it.
const FAN_OUT: usize = 32;

/// Weights, with the sums of their aligned runs of 32, 32² and so on.
///
/// The sum of any run takes O(log n) time, and the tree adds a 31st to the space of the weights.
#[derive(Debug)]
pub(super) struct SumTree {
    /// The weights, and then each level of sums. A short run at the end of a level has no sum.
    levels: Vec<Vec<f64>>,
}

stored! {
    SumTree {
        1 => levels: Vec<Vec<f64>>,
    }
}

impl SumTree {
    pub(super) fn new(weights: Vec<f64>) -> Self {
        let mut levels = vec![weights];
        while let Some(top) = levels.last().filter(|top| top.len() > FAN_OUT) {
            levels.push(top.chunks_exact(FAN_OUT).map(|run| run.iter().sum()).collect());
        }
        Self { levels }
    }

    /// A bound on the heap memory of a tree over this many weights.
    pub(super) fn bytes_for(weights: usize) -> usize {
        8 * (weights + weights / (FAN_OUT - 1))
    }

    pub(super) fn weights(&self) -> &[f64] {
        &self.levels[0]
    }

    /// The sum of the weights in `run`.
    #[inline(always)]
    pub(super) fn sum(&self, run: Range<usize>) -> f64 {
        if run.len() < 2 * FAN_OUT { short_sum(self.weights(), run) } else { self.long_sum(run) }
    }

    /// At each level, adds the two ends of `run` that fill no sum of the next level, and leaves the
    /// middle to that level.
    fn long_sum(&self, mut run: Range<usize>) -> f64 {
        let mut sum = 0.0;
        for level in &self.levels {
            if run.len() < 2 * FAN_OUT {
                return sum + short_sum(level, run);
            }
            let inner = run.start.div_ceil(FAN_OUT)..run.end / FAN_OUT;
            sum += short_sum(level, run.start..inner.start * FAN_OUT);
            sum += short_sum(level, inner.end * FAN_OUT..run.end);
            run = inner;
        }
        sum
    }

    pub(super) fn bytes(&self) -> usize {
        self.levels.iter().map(heap_bytes).sum()
    }
}

/// Adds eight weights at a time, masking those past the end, so that runs of different short
/// lengths take the same branches.
#[inline(always)]
fn short_sum(weights: &[f64], run: Range<usize>) -> f64 {
    /// A slice of eight of these is a mask: it has 1 in the lanes that lie within the run, and 0 in
    /// the rest.
    const KEEP: [f64; 16] = [1., 1., 1., 1., 1., 1., 1., 1., 0., 0., 0., 0., 0., 0., 0., 0.];
    let mut lanes = [0.0; 8];
    let mut at = run.start;
    loop {
        let Some(chunk) = weights[at..].first_chunk::<8>() else {
            lanes[0] += weights[at..run.end].iter().sum::<f64>();
            break;
        };
        let keep = &KEEP[8 - (run.end - at).min(8)..][..8];
        for lane in 0..8 {
            lanes[lane] += chunk[lane] * keep[lane];
        }
        at += 8;
        if at >= run.end {
            break;
        }
    }
    sum_of_eight(&lanes)
}
