//! Boxes in groups, which is the form of every query that an index answers.
//!
//! A group stands for all the rows of its boxes, such as those of one key of a `GROUP BY`.

use std::hash::Hash;
use std::ops::Range;

use super::batch::RegionBatch;

/// Boxes in groups. The boxes of a group may overlap, and a row counts once for each box that has
/// it.
#[derive(Default)]
pub(crate) struct BoxGroups<'a> {
    /// The boxes of the first group, then those of the second, and so on.
    pub(crate) boxes: RegionBatch<'a>,
    /// How many times each box counts.
    pub(crate) times: Vec<u32>,
    /// Where each group's boxes end. A group may have none.
    pub(crate) ends: Vec<usize>,
}

impl<'a> BoxGroups<'a> {
    /// Each box of a batch as a group of its own.
    pub(crate) fn of_single_boxes(boxes: RegionBatch<'a>) -> Self {
        let count = boxes.regions.len();
        Self { boxes, times: vec![1; count], ends: (1..=count).collect() }
    }

    /// The places of one group's boxes.
    pub(crate) fn boxes_of(&self, group: usize) -> Range<usize> {
        group.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[group]
    }

    /// The same groups, with no boxes in those that `keep` refuses.
    pub(crate) fn only(&self, keep: impl Fn(usize) -> bool) -> Self {
        let boxes_of = |group| if keep(group) { self.boxes_of(group) } else { 0..0 };
        self.regroup((0..self.ends.len()).map(boxes_of))
    }

    /// The groups with these numbers, in that order.
    pub(super) fn take(&self, groups: impl Iterator<Item = usize>) -> Self {
        self.regroup(groups.map(|group| self.boxes_of(group)))
    }

    /// Makes new groups of these boxes: one for each range of their places.
    fn regroup(&self, groups: impl Iterator<Item = Range<usize>>) -> Self {
        let mut kept = Vec::new();
        let mut ends = Vec::with_capacity(groups.size_hint().0);
        for boxes in groups {
            kept.extend(boxes);
            ends.push(kept.len());
        }
        let times = kept.iter().map(|&at| self.times[at]).collect();
        Self { boxes: self.boxes.take(&kept), times, ends }
    }

    /// A key for a hash map. Two groups have equal keys exactly if they have the same boxes in the
    /// same order, each counted as many times.
    pub(super) fn key_of(&self, group: usize) -> impl Eq + Hash {
        let boxes = self.boxes_of(group);
        let in_deltas = self.boxes.deltas.iter().map(|(_, regions)| &regions[boxes.clone()]);
        (
            &self.boxes.regions[boxes.clone()],
            &self.times[boxes.clone()],
            in_deltas.collect::<Vec<_>>(),
        )
    }
}
