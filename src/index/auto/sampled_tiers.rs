//! Approximate answers for `auto`: a random part of the rare colors stands for them all.
//!
//! A color is *rare* if it has from 2 to 255 rows, and many rare colors are what makes an exact
//! lookup slow. They are shuffled before they are split into tiers, so a few tiers are a sample of
//! colors without replacement, and are read at the speed of an exact lookup. The weight of the
//! sampled colors in the box is counted exactly, and only the sum of their terms is estimated.

use std::ops::Range;

use crate::estimate::{Confidence, Estimate, Guarantee};
use crate::index::grid::{CountedGrid, RowCounter};
use crate::index::{Region, Sizes, Structure};
use crate::measure::{CountTerms, Interval, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// The most frequent of the rare colors are counted exactly, and this is their share of the rare
/// colors. Leaving them out helps, since the sample that is needed grows with the largest term that
/// a sampled color could have.
const EXACT_SHARE: f64 = 0.02;

/// The tiers that hold the shuffled rare colors, which each have from 2 to 255 rows.
///
/// The tiers themselves are among those of the index. Beyond them this takes the space of one
/// counter over their rows. An estimate reads tiers until its guarantee is met, and all of them at
/// worst.
#[derive(Debug)]
pub(super) struct SampledTiers {
    /// The places of these tiers among all those of the index. Each is a grid of one-byte counts.
    pub(super) tiers: Range<usize>,
    /// Counts the rows of all these colors in a box.
    pub(super) rows: RowCounter,
    /// The number of rows of the most frequent of these colors.
    pub(super) most_rows: u8,
}

stored! {
    SampledTiers {
        1 => tiers: Range<usize>,
        2 => rows: RowCounter,
        3 => most_rows: u8,
    }
}

/// Chooses the colors to sample, given the falling frequencies of all. Returns `None` if there are
/// too few rare ones.
pub(super) fn colors_to_sample(frequencies: &[u32], sizes: &Sizes) -> Option<Range<usize>> {
    let first_rare = frequencies.partition_point(|&rows| rows > u32::from(u8::MAX));
    let first_single = frequencies.partition_point(|&rows| rows > 1);
    let counted_exactly = ((first_single - first_rare) as f64 * EXACT_SHARE) as usize;
    let colors = first_rare + counted_exactly..first_single;
    (colors.len() >= sizes.min_sampled_colors).then_some(colors)
}

/// What has been read of the sampled colors in one box.
struct BoxSample {
    /// The box's place in the batch.
    at: usize,
    /// The exact weight of all sampled colors in the box, read or not.
    weight: f64,
    /// A guess at a color's term, made before any is read. `None` if sampling cannot pay.
    center: Option<f64>,
    /// The sum of the terms of the colors that have been read.
    terms: f64,
    /// The sum of the squared distances of those terms from `center`.
    spread: f64,
    /// Bounds on the *offset*, which is `Σ (terms before a color) / (colors left)` over the colors
    /// that have been read: see [`Estimator::estimate`]. They are only bounds, since a tier gives
    /// the sum of its terms and not their order.
    least_offset: f64,
    most_offset: f64,
}

/// Turns what has been read of a box into an entropy. One serves all boxes of a batch, which read
/// the same tiers in the same order.
struct Estimator<'a> {
    guarantee: &'a Guarantee,
    confidence: Confidence,
    terms: &'a CountTerms,
    /// The largest term that a sampled color can have.
    most_term: f64,
    /// The number of sampled colors.
    colors: f64,
    /// How many of the sampled colors have been read.
    colors_read: f64,
    /// `Σ 1 / (colors left)` over the colors that have been read, where `colors left` is how many
    /// were unread just before each. See [`Estimator::estimate`] for its use.
    harmonic_sum: f64,
    /// What the latest tier added to `harmonic_sum`.
    latest_harmonic_part: f64,
}

impl SampledTiers {
    /// Estimates each region's entropy from `exact`, the sums of its other colors, and a sample of
    /// `tiers`. Where all of those have to be read, they are added to the region's sums, and its
    /// estimate has no `bits`.
    pub(super) fn estimate(
        &self,
        tiers: &[&CountedGrid<u8>],
        simd_level: SimdLevel,
        terms: &CountTerms,
        guarantee: &Guarantee,
        regions: &[Region],
        exact: &mut [Sums],
    ) -> Vec<Estimate> {
        let squared_terms = terms.squared();
        let mut estimator = Estimator {
            guarantee,
            confidence: Confidence::new(guarantee.failure),
            terms,
            most_term: terms.get(self.most_rows),
            colors: tiers.iter().map(|tier| tier.colors()).sum::<usize>() as f64,
            colors_read: 0.0,
            harmonic_sum: 0.0,
            latest_harmonic_part: 0.0,
        };
        // The boxes that have sampled colors, and no answer yet.
        let mut unanswered = Vec::new();
        for (at, region) in regions.iter().enumerate() {
            let weight = f64::from(self.rows.count(region));
            if weight > 0.0 {
                unanswered.push(estimator.start(at, weight, exact[at]));
            }
        }
        let mut estimates = vec![Estimate::default(); regions.len()];

        let first = (guarantee.seed % tiers.len() as u64) as usize;
        for tier in tiers[first..].iter().chain(&tiers[..first]) {
            let tier_colors = tier.colors() as f64;
            estimator.advance(tier_colors);
            // From half of the colors on, the rest are read as well, for an exact answer.
            let may_stop = estimator.colors_read < estimator.colors / 2.0;
            let unanswered_regions: Vec<_> =
                unanswered.iter().map(|sample| regions[sample.at]).collect();
            let mut batch = tier.batch_totals(simd_level, &unanswered_regions);
            unanswered.retain_mut(|sample| {
                let box_totals = batch.next();
                let terms_before = sample.terms;
                let tier_terms = box_totals.sum(simd_level, terms);
                sample.terms += tier_terms;
                let Some(center) = sample.center.filter(|_| may_stop) else {
                    return true;
                };
                sample.spread += box_totals.sum(simd_level, &squared_terms)
                    - center * (2.0 * tier_terms - tier_colors * center);
                sample.least_offset += terms_before * estimator.latest_harmonic_part;
                sample.most_offset += sample.terms * estimator.latest_harmonic_part;
                estimates[sample.at] = estimator.estimate(sample, center, exact[sample.at]);
                estimates[sample.at].bits.is_none()
            });
        }
        for sample in unanswered {
            exact[sample.at].add_sums(0.0, sample.weight, sample.terms);
        }
        estimates
    }
}

impl Estimator<'_> {
    /// Starts the sample of a box in which the sampled colors have `weight`, and the others
    /// `exact`.
    fn start(&self, at: usize, weight: f64, exact: Sums) -> BoxSample {
        let mean_rows = weight / self.colors;
        let center = self.terms.get(mean_rows as u8);
        let next_term = self.terms.get((mean_rows as u8).saturating_add(1));
        // Sampling is tried only if a third of the colors would be enough in the best case, in
        // which the weight is spread as evenly as it can be.
        let even = self.colors * (center + mean_rows.fract() * (next_term - center));
        let most = even + 3.0 * self.confidence.margin(0.0, self.most_term);
        let pays =
            self.answer(exact, weight, Interval { least: even, guess: even, most }).is_some();
        BoxSample {
            at,
            weight,
            center: pays.then_some(center),
            terms: 0.0,
            spread: 0.0,
            least_offset: 0.0,
            most_offset: 0.0,
        }
    }

    /// Counts one more tier as read.
    fn advance(&mut self, tier_colors: f64) {
        let colors_left = self.colors - self.colors_read;
        // The logarithm stands for a stretch of the harmonic series.
        self.latest_harmonic_part = ((colors_left + 0.5) / (colors_left - tier_colors + 0.5)).ln();
        self.harmonic_sum += self.latest_harmonic_part;
        self.colors_read += tier_colors;
    }

    /// Estimates a box from its sample. The estimate has `bits` only if they keep the guarantee.
    ///
    /// The unknown is `total`, the sum of the terms of all the sampled colors. The colors are read
    /// in a random order without replacement, so the expected term of the next one is
    /// `(total − terms before it) / (colors left)`. Over the colors that were read, those
    /// expectations add up to `total · harmonic_sum − offset`. The [`Confidence`] bound puts the
    /// sum of the terms that were really read within a margin of that, and solving for `total`
    /// gives bounds on it.
    fn estimate(&self, sample: &BoxSample, center: f64, exact: Sums) -> Estimate {
        let margin =
            |reach: f64| self.confidence.margin(sample.spread, reach.max(self.most_term / 256.0));
        let below = margin(center);
        let above = margin(self.most_term - center);
        let total_terms = Interval {
            least: ((sample.terms - below + sample.least_offset) / self.harmonic_sum)
                .max(sample.terms),
            guess: sample.terms * self.colors / self.colors_read,
            most: (sample.terms + above + sample.most_offset) / self.harmonic_sum,
        };
        Estimate {
            bits: self.answer(exact, sample.weight, total_terms),
            weight: exact.weight() + sample.weight,
            samples: self.colors_read as u64,
        }
    }

    /// An entropy that is within the tolerance wherever in `total_terms` the sum of the sampled
    /// colors' terms lies, if there is one.
    fn answer(&self, exact: Sums, weight: f64, total_terms: Interval) -> Option<f64> {
        let entropy = |terms: f64| {
            let mut sums = exact;
            sums.add_sums(0.0, weight, terms);
            sums.entropy().unwrap_or(0.0)
        };
        // Whether the entropy rises or falls with the terms depends on the order.
        let at_least = entropy(total_terms.least);
        let at_most = entropy(total_terms.most);
        let bounds = Interval {
            least: at_least.min(at_most),
            guess: entropy(total_terms.guess),
            most: at_least.max(at_most),
        };
        // One color has to give exactly 0, so bounds that allow for one are no answer.
        if bounds.least > 0.0 { self.guarantee.tolerance.answer(bounds) } else { None }
    }
}
