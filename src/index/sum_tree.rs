//! Sums over runs of weights.

use std::ops::Range;

use super::heap_bytes;
use crate::stored::stored;

const FAN_OUT: usize = 32;

/// Weights, with the sums of aligned runs of 32, 32² and so on.
///
/// A sum takes O(log n) and only adds, so weights outside the run cannot swamp it, as they would
/// in a difference of prefix sums.
#[derive(Debug)]
pub(super) struct SumTree {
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

    pub(super) fn bytes_for(weights: usize) -> usize {
        8 * (weights + weights / (FAN_OUT - 1))
    }

    pub(super) fn weights(&self) -> &[f64] {
        &self.levels[0]
    }

    #[inline(always)]
    pub(super) fn sum(&self, run: Range<usize>) -> f64 {
        if run.len() < 2 * FAN_OUT { short_sum(self.weights(), run) } else { self.long_sum(run) }
    }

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
    const KEEP: [f64; 16] = [1., 1., 1., 1., 1., 1., 1., 1., 0., 0., 0., 0., 0., 0., 0., 0.];
    let (mut lanes, mut at) = ([0.0; 8], run.start);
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
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6]))
        + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}
