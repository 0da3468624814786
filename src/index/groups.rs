//! Each color's total weight over a group of boxes.
//!
//! The entropy of one box follows from two sums, but those do not add across boxes that share a color.
//! So a union of boxes, a test of the color and a count by color all need the colors' own totals.
//!
//! They are found a tier at a time, as entropies are. A tier adds each box of a group to one buffer,
//! [`Totals`], which is handed to the caller and emptied when the group ends.

use std::hash::Hash;
use std::ops::Range;

use super::RankIndex;
use super::batch::RegionBatch;
use super::delta::ChangedColors;
use super::totals::Totals;
use crate::measure::ColorWeights;
use crate::simd::SimdLevel;

/// Boxes in groups. The boxes of a group may overlap, and a row counts once for each box that has it.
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

    /// Some of the groups, in that order.
    pub(super) fn take(&self, groups: impl Iterator<Item = usize>) -> Self {
        self.regroup(groups.map(|group| self.boxes_of(group)))
    }

    /// A group for each range of places among the boxes.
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

    /// A value that is equal for two groups just where they have the same boxes, as many times each.
    pub(super) fn identity(&self, group: usize) -> impl Eq + Hash {
        let boxes = self.boxes_of(group);
        let in_deltas = self.boxes.deltas.iter().map(|(_, regions)| &regions[boxes.clone()]);
        (
            &self.boxes.regions[boxes.clone()],
            &self.times[boxes.clone()],
            in_deltas.collect::<Vec<_>>(),
        )
    }
}

/// Some of the colors of one group, each with its total weight, which is above 0.
pub(crate) struct GroupTotals<'a> {
    pub(crate) group: usize,
    pub(crate) colors: &'a mut [u32],
    pub(crate) weights: &'a mut [f64],
}

/// Follows one tier as it goes through all the boxes.
struct TierPass<'a> {
    groups: &'a BoxGroups<'a>,
    /// One list for each box, or none at all if the index has no changes.
    changed: &'a [ChangedColors],
    colors: Range<usize>,
    /// The box that is being added, and its group.
    at: usize,
    group: usize,
    /// The totals that the box's changed colors had before it.
    before: Vec<f64>,
    found: ColorWeights,
}

impl<'a> TierPass<'a> {
    /// The changed colors of the current box that belong to this tier, as it numbers them.
    fn own_changes(&self) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        let all = self.changed.get(self.at).map_or(&[][..], Vec::as_slice);
        let before = |end: usize| all.partition_point(|&(color, _)| (color as usize) < end);
        let first = self.colors.start;
        let own = &all[before(first)..before(self.colors.end)];
        own.iter().map(move |&(color, weight)| (color as usize - first, weight))
    }

    fn start_box(&mut self, totals: &mut Totals) {
        let Some(&times) = self.groups.times.get(self.at) else { return };
        totals.times = f64::from(times);
        while self.groups.ends[self.group] <= self.at {
            self.group += 1;
        }
        let before = self.own_changes().map(|(color, _)| totals.weights[color]);
        self.before.clear();
        self.before.extend(before);
    }

    fn end_box(&mut self, totals: &mut Totals, visit: &mut dyn FnMut(GroupTotals)) {
        // The tier knows nothing of changes, so what it added for a changed color is replaced.
        for ((color, weight), &before) in self.own_changes().zip(&self.before) {
            totals.weights[color] = before;
            totals.add(color, weight);
        }
        self.at += 1;
        if self.groups.ends[self.group] == self.at {
            let len = totals.drain(self.colors.start as u32, &mut self.found);
            if len > 0 {
                let ColorWeights { colors, weights } = &mut self.found;
                let group = self.group;
                visit(GroupTotals {
                    group,
                    colors: &mut colors[..len],
                    weights: &mut weights[..len],
                });
            }
        }
        self.start_box(totals);
    }
}

/// Does the work of [`RankIndex::totals`].
pub(super) fn visit_all(
    index: &RankIndex,
    simd_level: SimdLevel,
    groups: &BoxGroups,
    visit: &mut dyn FnMut(GroupTotals),
) {
    let colors = index.colors;
    let boxes = &groups.boxes;
    debug_assert_eq!(boxes.regions.len(), groups.ends.last().copied().unwrap_or(0));
    if boxes.regions.is_empty() {
        return;
    }
    let mut changed = Vec::new();
    if !boxes.deltas.is_empty() {
        let changed_in = |at| index.changed_box(boxes, at).changed_colors(simd_level);
        changed.extend((0..boxes.regions.len()).map(changed_in));
    }
    let tiers = index.structure.tiers_or_whole(colors);
    let tiers = tiers.into_iter().map(|(tier, colors)| (Some(tier), colors));
    // The colors that only added rows have make one more tier, which has no structure.
    let last_changed = changed.iter().filter_map(|changed| changed.last());
    let all_colors = last_changed.map(|&(color, _)| color as usize + 1).fold(colors, usize::max);

    for (tier, colors) in tiers.chain([(None, colors..all_colors)]) {
        if colors.is_empty() {
            continue;
        }
        let mut totals = Totals::new(colors.len());
        let mut pass = TierPass {
            groups,
            changed: &changed,
            colors,
            at: 0,
            group: 0,
            before: Vec::new(),
            found: ColorWeights::default(),
        };
        pass.start_box(&mut totals);
        let mut end_box = |totals: &mut Totals| pass.end_box(totals, visit);
        match tier {
            Some(tier) => tier.weigh(simd_level, &boxes.regions, &mut totals, &mut end_box),
            None => boxes.regions.iter().for_each(|_| end_box(&mut totals)),
        }
    }
}
