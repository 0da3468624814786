//! Approximate answers for `auto`: a random part of the rare colors stands for them all.
//!
//! Many rare colors are what makes an exact lookup slow. They are shuffled before they are dealt
//! into tiers, so a few tiers are a sample of colors without replacement, and are read at the speed
//! of an exact lookup. The pool's weight in the box is counted exactly, and only the sum of its
//! terms is estimated.

use std::ops::Range;

use crate::estimate::{Confidence, Estimate, Guarantee};
use crate::index::grid::{CountedGrid, Counter};
use crate::index::{Region, Sizes, Structure};
use crate::measure::{Bounds, CountTerms, Sums};
use crate::simd::SimdLevel;
use crate::stored::stored;

/// This share of the rare colors, the most frequent, is counted exactly. The sample that is needed
/// grows with the largest term that a sampled color could have.
const EXACT_SHARE: f64 = 0.02;

#[derive(Debug)]
pub(super) struct SampledTiers {
    /// Its places among all tiers. Each is a grid of one-byte counts.
    pub(super) tiers: Range<usize>,
    pub(super) rows: Counter,
    /// The rows of the most frequent color.
    pub(super) most_rows: u8,
}

stored! {
    SampledTiers {
        1 => tiers: Range<usize>,
        2 => rows: Counter,
        3 => most_rows: u8,
    }
}

/// The colors to pool, given their falling frequencies, if there are enough of them.
pub(super) fn pooled_colors(frequencies: &[u32], sizes: &Sizes) -> Option<Range<usize>> {
    let [rare, singles] =
        [u32::from(u8::MAX), 1].map(|most| frequencies.partition_point(|&rows| rows > most));
    Some(rare + ((singles - rare) as f64 * EXACT_SHARE) as usize..singles)
        .filter(|colors| colors.len() >= sizes.min_sampled_colors)
}

/// What has been read of one box.
struct Reading {
    at: usize,
    weight: f64,
    /// A guess at a color's term, made before any is read. `None` if sampling cannot pay.
    center: Option<f64>,
    terms: f64,
    spread: f64,
    /// Bounds on `Σ (terms before a color) / (colors left)`. The order within a tier is not known.
    drift: [f64; 2],
}

impl SampledTiers {
    /// Estimates each region's entropy from `exact`, the sums of its other colors. Where the whole
    /// pool has to be read, it is added to those, and there is no estimate.
    pub(super) fn estimate(
        &self,
        tiers: &[&CountedGrid<u8>],
        simd_level: SimdLevel,
        terms: &CountTerms,
        guarantee: &Guarantee,
        regions: &[Region],
        exact: &mut [Sums],
    ) -> Vec<Estimate> {
        let (confidence, squares, most) =
            (Confidence::new(guarantee.failure), terms.squared(), terms.get(self.most_rows));
        let colors = tiers.iter().map(|tier| tier.colors()).sum::<usize>() as f64;
        let answer = |exact: Sums, weight: f64, totals: [f64; 3]| {
            let [a, guess, b] = totals.map(|terms| {
                let mut sums = exact;
                sums.add_sums(0.0, weight, terms);
                sums.entropy().unwrap_or(0.0)
            });
            guarantee
                .tolerance
                .answer(Bounds { least: a.min(b), guess, most: a.max(b) })
                .filter(|_| a.min(b) > 0.0)
        };

        let start = |(at, region): (usize, &Region)| {
            let weight = f64::from(self.rows.count(region));
            let (mean, whole) = (weight / colors, (weight / colors) as u8);
            let center = terms.get(whole);
            let even =
                colors * (center + mean.fract() * (terms.get(whole.saturating_add(1)) - center));
            // Would a third of the pool do, if the terms were as even as they can be?
            let pays =
                answer(exact[at], weight, [even, even, even + 3.0 * confidence.margin(0.0, most)])
                    .is_some();
            Reading {
                at,
                weight,
                center: pays.then_some(center),
                terms: 0.0,
                spread: 0.0,
                drift: [0.0; 2],
            }
        };
        let mut readings: Vec<_> =
            regions.iter().enumerate().map(start).filter(|reading| reading.weight > 0.0).collect();
        let mut estimates = vec![Estimate::default(); regions.len()];

        // `pace` is `Σ 1 / (colors left)` over the colors that have been read.
        let (mut read, mut pace) = (0.0, 0.0);
        let first = (guarantee.seed % tiers.len() as u64) as usize;
        for tier in tiers[first..].iter().chain(&tiers[..first]) {
            let size = tier.colors() as f64;
            let step = ((colors - read + 0.5) / (colors - read - size + 0.5)).ln();
            (read, pace) = (read + size, pace + step);
            let open: Vec<_> = readings.iter().map(|reading| regions[reading.at]).collect();
            let mut counts = tier.counts(simd_level, &open);
            readings.retain_mut(|reading| {
                let tally = counts.next();
                let (before, sum) = (reading.terms, tally.sum(terms));
                reading.terms += sum;
                let center = reading.center.filter(|_| read < colors / 2.0);
                reading.spread += center.map_or(0.0, |center| {
                    tally.sum(&squares) - center * (2.0 * sum - size * center)
                });
                tally.clear();
                let Some(center) = center else { return true };

                // A color's mean, given those before it, is (total − their terms) / (colors left).
                reading.drift =
                    [reading.drift[0] + before * step, reading.drift[1] + reading.terms * step];
                let [below, above] = [center, most - center]
                    .map(|reach| confidence.margin(reading.spread, reach.max(most / 256.0)));
                let least = ((reading.terms - below + reading.drift[0]) / pace).max(reading.terms);
                let totals = [
                    least,
                    reading.terms * colors / read,
                    (reading.terms + above + reading.drift[1]) / pace,
                ];
                estimates[reading.at] = Estimate {
                    bits: answer(exact[reading.at], reading.weight, totals),
                    weight: exact[reading.at].weight() + reading.weight,
                    samples: read as u64,
                };
                estimates[reading.at].bits.is_none()
            });
        }
        for reading in readings {
            exact[reading.at].add_sums(0.0, reading.weight, reading.terms);
        }
        estimates
    }
}
