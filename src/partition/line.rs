//! Presents one coordinate to the searches as a line of distinct values.
//!
//! Rows with equal values must stay in one bucket, so a cut may lie only at a *place*: a boundary
//! between two values, or an end of the line. Place `i` has `i` values before it. The searches work
//! with places, and [`Line`] turns them into ranks, rows and costs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::{BoxCosts, value_boundaries};
use crate::index::{Region, Span};

/// A partition of a line, as places that ascend from 0 to [`Line::len`]. A bucket lies between each
/// two neighbors, so `k` buckets have `k + 1` cuts.
pub(super) type Cuts = Vec<usize>;

/// The distinct values of one coordinate, and the fewest rows that a bucket of them may have.
///
/// It holds the rank of every place, so with `m` values it takes O(m) time to make, and O(m) space.
/// In one coordinate each rank is a row, so the rows of a bucket are the difference of two ranks. A
/// bucket is given by the places `from` and `to` at its ends.
pub(super) struct Line<'a> {
    pub(super) source: &'a dyn BoxCosts,
    /// The rank at each place, strictly ascending.
    ranks: Vec<u32>,
    min_rows: u32,
}

/// Returns the first number of `range` that passes a test, or else the end of the range, by
/// bisection.
///
/// Approximate costs can make a test pass and then fail again. Even so, the result passed the test
/// and the number before it failed, as far as those two lie in `range`.
pub(super) fn first_passing(mut range: Range<usize>, mut test: impl FnMut(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end - 1);
        if test(middle) {
            range.end = middle;
        } else {
            range.start = middle + 1;
        }
    }
    range.start
}

impl<'a> Line<'a> {
    pub(super) fn new(source: &'a dyn BoxCosts, min_rows: u32) -> Self {
        Self { source, ranks: value_boundaries(source, 0).collect(), min_rows }
    }

    /// The number of values, which is also the last place.
    pub(super) fn len(&self) -> usize {
        self.ranks.len() - 1
    }

    /// Whether some places meet the invariant of [`Cuts`].
    pub(super) fn are_cuts(&self, places: &[usize]) -> bool {
        places.first() == Some(&0) && places.last() == Some(&self.len()) && places.is_sorted()
    }

    /// Returns the box of a bucket.
    fn region(&self, from: usize, to: usize) -> Region {
        let mut region = Region::default();
        region[0] = Span::new(self.ranks[from], self.ranks[to]);
        region
    }

    /// Returns the box of each bucket between `cuts`.
    pub(super) fn regions(&self, cuts: &[usize]) -> Vec<Region> {
        debug_assert!(self.are_cuts(cuts));
        cuts.windows(2).map(|ends| self.region(ends[0], ends[1])).collect()
    }

    /// Returns the cuts between boxes that fill the line, and may be in any order.
    pub(super) fn cuts_of(&self, buckets: &[Region]) -> Cuts {
        let mut cuts: Cuts =
            buckets.iter().map(|bucket| self.place_of(bucket[0].end)).chain([0]).collect();
        cuts.sort_unstable();
        cuts
    }

    /// Looks up the cost of one bucket.
    pub(super) fn cost(&self, from: usize, to: usize) -> f64 {
        self.source.costs(&[self.region(from, to)])[0]
    }

    /// Looks up the costs of some buckets, in one batch.
    pub(super) fn costs(&self, buckets: impl IntoIterator<Item = (usize, usize)>) -> Vec<f64> {
        let regions = buckets.into_iter().map(|(from, to)| self.region(from, to));
        self.source.costs(&regions.collect::<Vec<_>>())
    }

    /// Looks up the cost of each bucket between `cuts`, in one batch.
    pub(super) fn bucket_costs(&self, cuts: &[usize]) -> Vec<f64> {
        self.costs(cuts.windows(2).map(|ends| (ends[0], ends[1])))
    }

    /// Returns the first place at or after a rank, or else the last place.
    fn place_of(&self, rank: u32) -> usize {
        self.ranks.partition_point(|&other| other < rank).min(self.len())
    }

    /// Whether a bucket has enough rows.
    pub(super) fn has_min_rows(&self, from: usize, to: usize) -> bool {
        self.ranks[to] - self.ranks[from] >= self.min_rows
    }

    /// Whether every bucket between `cuts` has enough rows.
    pub(super) fn all_have_min_rows(&self, cuts: &[usize]) -> bool {
        cuts.windows(2).all(|ends| self.has_min_rows(ends[0], ends[1]))
    }

    /// Returns where the shortest bucket from a place ends, or `None` if too few rows follow.
    pub(super) fn earliest_end(&self, from: usize) -> Option<usize> {
        // A value has at least one row, so the end is at most `min_rows` places on.
        let ends = from + 1..(from + self.min_rows as usize + 1).min(self.ranks.len());
        let to = first_passing(ends, |to| self.has_min_rows(from, to));
        (to <= self.len()).then_some(to)
    }

    /// Returns where the shortest bucket up to a place starts, or `None` if too few rows precede.
    pub(super) fn latest_start(&self, to: usize) -> Option<usize> {
        let starts = to.saturating_sub(self.min_rows as usize)..to;
        first_passing(starts, |from| !self.has_min_rows(from, to)).checked_sub(1)
    }

    /// Returns the places that split a bucket into two that both have enough rows.
    pub(super) fn split_places(&self, from: usize, to: usize) -> Range<usize> {
        match (self.earliest_end(from), self.latest_start(to)) {
            (Some(first), Some(last)) => first..last + 1,
            _ => 0..0,
        }
    }

    /// Returns place 0, and then the end of the shortest bucket of `min_rows` from each place
    /// before. So the `i`-th is the earliest place at which `i` buckets can end. The last need not
    /// be the end of the line.
    pub(super) fn earliest_cuts(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(0), |&from| self.earliest_end(from))
    }

    /// Mirrors [`Line::earliest_cuts`]. The places descend from the end of the line, and the `i`-th
    /// is the latest that leaves room for `i` buckets after it.
    pub(super) fn latest_cuts(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(self.len()), |&to| self.latest_start(to))
    }

    /// Returns the most buckets that there can be. Too few rows for any still make one.
    pub(super) fn capacity(&self) -> usize {
        if self.min_rows == 1 { self.len() } else { (self.earliest_cuts().count() - 1).max(1) }
    }

    /// Returns the places that split the rows into about `parts` equal parts, whatever `min_rows`
    /// is. If there are no more values than `parts`, that is every place.
    pub(super) fn quantiles(&self, parts: usize) -> Cuts {
        if parts >= self.len() {
            return (0..=self.len()).collect();
        }
        let mut places: Cuts =
            (0..=parts).map(|part| self.place_at_share(0..self.len(), part, parts)).collect();
        places.dedup();
        places
    }

    /// Returns the first place with at least `part / parts` of the rows of a bucket before it,
    /// rounded down to whole rows.
    fn place_at_share(&self, bucket: Range<usize>, part: usize, parts: usize) -> usize {
        let start = self.ranks[bucket.start];
        let rows = u64::from(self.ranks[bucket.end] - start);
        self.place_of(start + (rows * part as u64 / parts as u64) as u32)
    }

    /// Returns the cuts of buckets that have about equal rows, and enough each. There must be the
    /// [capacity](Line::capacity) for that many.
    pub(super) fn balanced(&self, buckets: usize) -> Cuts {
        let latest: Cuts = self.latest_cuts().take(buckets).collect();
        let mut cuts = vec![0];
        for buckets_after in (1..buckets).rev() {
            let from = cuts[cuts.len() - 1];
            let even = self.place_at_share(from..self.len(), 1, buckets_after + 1);
            // The cut must leave enough rows for this bucket, and for all that come after it.
            let earliest = self.earliest_end(from).unwrap_or(0);
            cuts.push(even.max(earliest).min(latest[buckets_after]));
        }
        cuts.push(self.len());
        cuts
    }

    /// Halves the buckets with the most rows until there are `buckets` of them, or none can be
    /// split. That raises neither the sum of their costs nor the greatest.
    pub(super) fn split_until(&self, mut cuts: Cuts, buckets: usize) -> Cuts {
        // The heap gives the bucket with the most rows first, and of equals the leftmost.
        let entry = |from: usize, to: usize| (self.ranks[to] - self.ranks[from], Reverse(from), to);
        let mut largest: BinaryHeap<_> =
            cuts.windows(2).map(|ends| entry(ends[0], ends[1])).collect();
        while cuts.len() <= buckets
            && let Some((_, Reverse(from), to)) = largest.pop()
        {
            let inside = self.split_places(from, to);
            if !inside.is_empty() {
                let cut = self.place_at_share(from..to, 1, 2).clamp(inside.start, inside.end - 1);
                largest.extend([entry(from, cut), entry(cut, to)]);
                cuts.push(cut);
            }
        }
        cuts.sort_unstable();
        cuts
    }
}
