//! Says how far an approximate answer may be from the true entropy.
//!
//! An estimator narrows down an [`Interval`] around the entropy, and asks [`Tolerance::answer`]
//! whether it is narrow enough for one answer to serve wherever in it the truth lies.

use std::fmt;

/// The greatest error that an approximate answer may have. Its number is positive and finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Tolerance {
    /// The answer is within this many bits of the entropy.
    Additive(f64),
    /// With `r` for this number and `H` for the entropy, the answer is from `H / (1 + r)` to
    /// `H · (1 + r)`.
    Relative(f64),
}

/// Bounds on an unknown number, such as an entropy, and the best guess between them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub(crate) least: f64,
    pub(crate) guess: f64,
    pub(crate) most: f64,
}

impl Tolerance {
    /// Returns a tolerance of so many bits, or `None` unless `bits` is positive and finite.
    pub(crate) fn additive(bits: f64) -> Option<Self> {
        (bits > 0.0 && bits.is_finite()).then_some(Self::Additive(bits))
    }

    /// Reads a percentage such as `5%`. Returns `None` unless it is one, positive and finite.
    pub(crate) fn relative(text: &str) -> Option<Self> {
        let share = text.trim().strip_suffix('%')?.trim_end().parse::<f64>().ok()? / 100.0;
        (share > 0.0 && share.is_finite()).then_some(Self::Relative(share))
    }

    /// Returns the answer nearest the guess that is within the tolerance of every entropy in the
    /// bounds, or `None` if they are too far apart for there to be one.
    pub(crate) fn answer(self, Interval { least, guess, most }: Interval) -> Option<f64> {
        let (lowest, highest) = match self {
            Self::Additive(bits) => (most - bits, least + bits),
            Self::Relative(share) => (most / (1.0 + share), least * (1.0 + share)),
        };
        // The comparison also turns away NaN.
        if lowest <= highest && most.is_finite() {
            // Adding 0 turns −0 into +0.
            Some(guess.min(highest).max(lowest).max(0.0) + 0.0)
        } else {
            None
        }
    }
}

impl fmt::Display for Tolerance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Additive(bits) => write!(f, "{bits} bits"),
            // Single precision hides the rounding of the division by 100.
            Self::Relative(share) => write!(f, "{}%", (share * 100.0) as f32),
        }
    }
}

#[cfg(test)]
impl Tolerance {
    /// Whether an answer is within the tolerance of the truth, by its definition, but for rounding.
    pub(crate) fn holds(self, answer: f64, truth: f64) -> bool {
        match self {
            Self::Additive(bits) => (answer - truth).abs() <= bits + 1e-9,
            Self::Relative(share) => {
                answer <= truth * (1.0 + share + 1e-9) && truth <= answer * (1.0 + share + 1e-9)
            }
        }
    }
}
