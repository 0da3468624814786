//! The mean of a growing sample, with bounds on the true mean.
//!
//! The [`dual`](super::dual) estimator checks the bounds after each batch of draws, and stops as
//! soon as they are narrow enough. So they have to hold at all of those checks at once.

use super::Confidence;
use crate::measure::Interval;

/// The running mean of values between 0 and 1, with bounds on the true mean that hold at every
/// check at once. It takes constant space.
pub(super) struct RunningMean {
    confidence: Confidence,
    /// The greatest ratio that a value can have to the true mean, if that is known. It gives a
    /// second bound, and each of the two then gets half of the failure probability.
    ratio: Option<f64>,
    /// The failure probability of each bound.
    failure: f64,
    /// The number of calls of [`RunningMean::check`] so far.
    checks: f64,
    /// The number of values so far.
    values: f64,
    sum: f64,
    /// The sum of the squares of the distances of the values from their centers.
    spread: f64,
}

impl RunningMean {
    pub(super) fn new(failure: f64, ratio: Option<f64>) -> Self {
        let failure = if ratio.is_some() { failure / 2.0 } else { failure };
        Self {
            confidence: Confidence::new(failure),
            ratio,
            failure,
            checks: 0.0,
            values: 0.0,
            sum: 0.0,
            spread: 0.0,
        }
    }

    /// Returns the mean so far, or 1/2 before the first value.
    pub(super) fn center(&self) -> f64 {
        if self.values > 0.0 { self.sum / self.values } else { 0.5 }
    }

    /// Adds a value, with a center that was chosen before it was drawn.
    pub(super) fn push(&mut self, value: f64, center: f64) {
        self.values += 1.0;
        self.sum += value;
        self.spread += (value - center) * (value - center);
    }

    /// Returns bounds on the true mean. Each call uses up some of the failure probability of the
    /// second bound.
    pub(super) fn check(&mut self) -> Interval {
        self.checks += 1.0;
        self.bounds(self.center(), self.values, self.spread)
    }

    /// Returns a hopeful forecast of what [`RunningMean::check`] will give once there are `values`
    /// values in all, so that the estimator can give up early if even that is too wide. The
    /// forecast takes a quarter of the spread per value that has been seen so far. Under 1,000
    /// values say too little, so until then it takes a mean of 1/2 and no spread.
    pub(super) fn best_case(&self, values: f64) -> Interval {
        if self.values < 1000.0 {
            self.bounds(0.5, values, 0.0)
        } else {
            self.bounds(self.center(), values, self.spread * values / self.values / 4.0)
        }
    }

    /// Returns the bounds for a sample with this mean, number of values and spread.
    fn bounds(&self, mean: f64, values: f64, spread: f64) -> Interval {
        let margin = self.confidence.margin(spread, 1.0) / values;
        let mut least = (mean - margin).max(0.0);
        let mut most = (mean + margin).min(1.0);
        if let Some(ratio) = self.ratio
            && mean > 0.0
        {
            // Bernstein's inequality, with check k taking 1/(k(k+1)) of the failure probability.
            let log = (2.0 * self.checks.max(1.0) * (self.checks + 1.0)).ln() - self.failure.ln();
            let step = ratio * log / values;
            let error = step / 3.0 + (step * step / 9.0 + 2.0 * step).sqrt();
            least = least.max(mean / (1.0 + error));
            most = most.min(mean / (1.0 - error).max(0.0));
        }
        Interval { least, guess: mean, most }
    }
}
