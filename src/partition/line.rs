//! One coordinate, as a line of distinct values.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::BoxCosts;
use crate::index::{Region, Span};

/// Places between values, ascending, from 0 to [`Line::len`]. A bucket lies between each two.
pub(super) type Cuts = Vec<usize>;

pub(super) struct Line<'a> {
    pub(super) source: &'a dyn BoxCosts,
    /// The rank at each place.
    ranks: Vec<u32>,
    min_rows: u32,
}

/// The first of `range` that passes a test, or its end. Whatever the test does, the result passed
/// it, and the one before failed it, wherever they lie in `range`.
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
        let Span { start, end } = source.spans()[0];
        let next = |&rank: &u32| (rank < end).then(|| source.ties(0, rank).end);
        Self { source, ranks: std::iter::successors(Some(start), next).collect(), min_rows }
    }

    /// The number of values.
    pub(super) fn len(&self) -> usize {
        self.ranks.len() - 1
    }

    pub(super) fn region(&self, from: usize, to: usize) -> Region {
        let mut region = Region::default();
        region[0] = Span::new(self.ranks[from], self.ranks[to]);
        region
    }

    pub(super) fn regions(&self, cuts: &[usize]) -> Vec<Region> {
        cuts.windows(2).map(|ends| self.region(ends[0], ends[1])).collect()
    }

    /// The cuts between some buckets, which are in any order.
    pub(super) fn cuts_of(&self, buckets: &[Region]) -> Cuts {
        let mut cuts: Cuts =
            buckets.iter().map(|bucket| self.place_of(bucket[0].end)).chain([0]).collect();
        cuts.sort_unstable();
        cuts
    }

    pub(super) fn cost(&self, from: usize, to: usize) -> f64 {
        self.source.costs(&[self.region(from, to)])[0]
    }

    pub(super) fn costs(&self, buckets: impl IntoIterator<Item = (usize, usize)>) -> Vec<f64> {
        let regions = buckets.into_iter().map(|(from, to)| self.region(from, to));
        self.source.costs(&regions.collect::<Vec<_>>())
    }

    pub(super) fn bucket_costs(&self, cuts: &[usize]) -> Vec<f64> {
        self.costs(cuts.windows(2).map(|ends| (ends[0], ends[1])))
    }

    /// The first place at or after a rank, or the last place.
    pub(super) fn place_of(&self, rank: u32) -> usize {
        self.ranks.partition_point(|&other| other < rank).min(self.len())
    }

    /// Whether a bucket has enough rows.
    pub(super) fn allows(&self, from: usize, to: usize) -> bool {
        self.ranks[to] - self.ranks[from] >= self.min_rows
    }

    pub(super) fn allows_all(&self, cuts: &[usize]) -> bool {
        cuts.windows(2).all(|ends| self.allows(ends[0], ends[1]))
    }

    /// Where the shortest bucket from a place ends.
    pub(super) fn after(&self, from: usize) -> Option<usize> {
        // A value has at least one row.
        let ends = from + 1..(from + self.min_rows as usize + 1).min(self.ranks.len());
        Some(first_passing(ends, |to| self.allows(from, to))).filter(|&to| to <= self.len())
    }

    /// Where the shortest bucket up to a place starts.
    pub(super) fn before(&self, to: usize) -> Option<usize> {
        let starts = to.saturating_sub(self.min_rows as usize)..to;
        first_passing(starts, |from| !self.allows(from, to)).checked_sub(1)
    }

    /// The places where a bucket can be split.
    pub(super) fn inside(&self, from: usize, to: usize) -> Range<usize> {
        self.after(from).zip(self.before(to)).map_or(0..0, |(first, last)| first..last + 1)
    }

    /// The cuts of the shortest buckets, from the start on.
    pub(super) fn earliest(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(0), |&from| self.after(from))
    }

    /// The cuts of the shortest buckets, from the end back.
    pub(super) fn latest(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(self.len()), |&to| self.before(to))
    }

    /// The most buckets that there can be. Too few rows for any still make one.
    pub(super) fn capacity(&self) -> usize {
        if self.min_rows == 1 { self.len() } else { (self.earliest().count() - 1).max(1) }
    }

    /// The places that split the rows into about `parts` equal parts, whatever `min_rows` is.
    pub(super) fn quantiles(&self, parts: usize) -> Cuts {
        if parts >= self.len() {
            return (0..=self.len()).collect();
        }
        let mut places: Cuts =
            (0..=parts).map(|part| self.share(0..self.len(), part, parts)).collect();
        places.dedup();
        places
    }

    /// The place that is `part / parts` of the way through some places, by rows.
    fn share(&self, places: Range<usize>, part: usize, parts: usize) -> usize {
        let (start, end) = (self.ranks[places.start], self.ranks[places.end]);
        self.place_of(start + (u64::from(end - start) * part as u64 / parts as u64) as u32)
    }

    /// Buckets of about equal rows, as many as asked for, up to the [`Line::capacity`].
    pub(super) fn balanced(&self, buckets: usize) -> Cuts {
        let (latest, mut cuts): (Cuts, _) = (self.latest().take(buckets).collect(), vec![0]);
        for left in (1..buckets).rev() {
            let from = cuts[cuts.len() - 1];
            let even = self.share(from..self.len(), 1, left + 1);
            cuts.push(even.max(self.after(from).unwrap_or(0)).min(latest[left]));
        }
        cuts.push(self.len());
        cuts
    }

    /// Halves the largest buckets until there are enough. That raises no sum and no maximum.
    pub(super) fn fill(&self, mut cuts: Cuts, buckets: usize) -> Cuts {
        let entry = |from: usize, to: usize| (self.ranks[to] - self.ranks[from], Reverse(from), to);
        let mut largest: BinaryHeap<_> =
            cuts.windows(2).map(|ends| entry(ends[0], ends[1])).collect();
        while cuts.len() <= buckets
            && let Some((_, Reverse(from), to)) = largest.pop()
        {
            let inside = self.inside(from, to);
            if !inside.is_empty() {
                let cut = self.share(from..to, 1, 2).clamp(inside.start, inside.end - 1);
                largest.extend([entry(from, cut), entry(cut, to)]);
                cuts.push(cut);
            }
        }
        cuts.sort_unstable();
        cuts
    }
}
