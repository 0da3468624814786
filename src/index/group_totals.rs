//! Each color's total weight over a group of boxes.
//!
//! The entropy of one box follows from two sums, but those do not add across boxes that share a
//! color. So a union of boxes, a test of the color and a count by color all need the colors' own
//! totals.
//!
//! They are found a tier at a time, as entropies are. A tier adds each box of a group to one
//! buffer, [`Totals`], which is handed to the caller and emptied when the group ends.

use std::ops::Range;

use super::delta::ChangedColors;
use super::{BoxGroups, RankIndex, Totals};
use crate::measure::ColorWeights;
use crate::simd::SimdLevel;

/// Some of the colors of one group, each with its total weight, which is above 0.
pub(crate) struct GroupTotals<'a> {
    pub(crate) group: usize,
    pub(crate) colors: &'a mut [u32],
    pub(crate) weights: &'a mut [f64],
}

/// The state of one tier's pass through all the boxes.
///
/// The tier adds each box to a [`Totals`], and knows nothing of groups or changes. Between two
/// boxes, this corrects the changed colors, and hands over the totals if a group has ended.
struct TierPass<'a> {
    groups: &'a BoxGroups<'a>,
    /// The changed colors of each box. It is empty if the index has no changes.
    changed: &'a [ChangedColors],
    /// The tier's colors, as the index numbers them.
    colors: Range<usize>,
    /// The place of the box that is being added.
    at: usize,
    /// The group of that box.
    group: usize,
    /// The totals that the box's changed colors had before the box was added.
    before: Vec<f64>,
    /// Scratch space, in which a group's totals are handed over.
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

    /// Prepares for the tier to add the current box, if any is left.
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

    /// Finishes the box that the tier has added, and moves on to the next. If the box is the last
    /// of its group, `visit` gets the totals.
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
