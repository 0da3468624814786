//! Totals the amount of each color in each group, for `GROUP BY`.
//!
//! A hash table of pairs of a group and a color would miss the cache on every row once there are many
//! pairs. [`RowLog`] appends rows to a log instead, and merges those of one pair now and then.

use crate::index::heap_bytes;
use crate::measure::Amount;
use crate::simd::prefetch;

/// How many entries ahead a compaction starts to load what it will need.
const PREFETCH_DISTANCE: usize = 16;

/// A log is not due for compaction before it has this many entries.
const MIN_ENTRIES: usize = 1 << 14;

/// The most entries in `RowLog::shortcuts`, the table that leads from a pair of a group and a color
/// straight to its entry. A larger table would miss the cache as a hash table does.
const MAX_SHORTCUTS: usize = 1 << 18;

/// An amount of one color in one group: a single row, or several that have been merged.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LogEntry<A> {
    pub(super) group: u32,
    pub(super) color: u32,
    pub(super) amount: A,
}

/// A log of rows that is compacted now and then: sorted by group, with the entries of one color in a
/// group merged into one.
///
/// A compaction is a counting sort and one pass, and takes O(entries + groups + colors). It waits until
/// the log has grown fourfold and has as many entries as there are groups, so a row costs O(1),
/// amortized. The space is O(groups + distinct pairs), beside [`MIN_ENTRIES`] and one batch.
///
/// The first `compacted` entries are sorted by group, and no two of them are of the same pair.
#[derive(Debug, Default)]
pub(super) struct RowLog<A> {
    entries: Vec<LogEntry<A>>,
    /// How many entries were left by the last compaction.
    compacted: usize,
    /// At `group * stride + color`, the position of that pair's compacted entry, or `u32::MAX` if it
    /// has none. A row whose pair has an entry is added straight to it, and does not grow the log.
    /// This table is empty unless it is small, and at least a quarter of all pairs occur.
    shortcuts: Vec<u32>,
    /// The number of colors when `shortcuts` was made, or 0 while there are none.
    stride: usize,
    /// Every entry's group is below this. The caller raises it before it pushes a new group.
    pub(super) groups: usize,
    /// Every entry's color is below this. The caller raises it before it pushes a new color.
    pub(super) colors: usize,
}

impl<A: Amount> RowLog<A> {
    /// Adds an amount of a color to a group. `packed` is as [`Amount::add`] takes it.
    #[inline]
    pub(super) fn push(&mut self, group: usize, color: usize, packed: f64) {
        debug_assert!(group < self.groups && color < self.colors);
        if color < self.stride
            && let Some(entry) = self
                .shortcuts
                .get(group * self.stride + color)
                .and_then(|&at| self.entries.get_mut(at as usize))
        {
            return entry.amount.add(packed);
        }
        let mut amount = A::default();
        amount.add(packed);
        self.entries.push(LogEntry { group: group as u32, color: color as u32, amount });
    }

    /// Compacts the log if it has grown enough to pay for that.
    pub(super) fn compact_if_due(&mut self) {
        if self.entries.len() < (4 * self.compacted).max(self.groups).max(MIN_ENTRIES) {
            return;
        }
        self.compact();
        if self.groups.saturating_mul(self.colors) <= (4 * self.compacted).min(MAX_SHORTCUTS) {
            self.make_shortcuts();
        }
    }

    /// Notes where each pair's entry is, in a log that has just been compacted.
    fn make_shortcuts(&mut self) {
        debug_assert_eq!(self.entries.len(), self.compacted);
        self.shortcuts = vec![u32::MAX; self.groups * self.colors];
        self.stride = self.colors;
        for (at, entry) in (0..).zip(&self.entries) {
            self.shortcuts[entry.group as usize * self.stride + entry.color as usize] = at;
        }
    }

    /// Sorts the entries by group, and merges those of one pair. Entries move, so the shortcuts go.
    fn compact(&mut self) {
        self.shortcuts = Vec::new();
        self.stride = 0;
        if self.entries.len() == self.compacted {
            return;
        }
        if !self.entries.is_sorted_by_key(|entry| entry.group) {
            self.sort_by_group();
        }
        // The entries that are kept move to the front. For each color, `places` has one more than the
        // position of its latest kept entry. A place at or below `group_start` belongs to an earlier
        // group, so `places` need not be cleared between groups.
        let mut places = vec![0_u32; self.colors];
        let entries = self.entries.as_mut_slice();
        let mut group = 0;
        let mut group_start = 0;
        let mut kept = 0;
        for at in 0..entries.len() {
            if let Some(ahead) = entries.get(at + PREFETCH_DISTANCE) {
                prefetch(&places, ahead.color as usize);
            }
            let entry = entries[at];
            if entry.group != group {
                group = entry.group;
                group_start = kept;
            }
            let place = &mut places[entry.color as usize];
            if *place as usize > group_start {
                entries[*place as usize - 1].amount.add(entry.amount.pack());
            } else {
                entries[kept] = entry;
                kept += 1;
                *place = kept as u32;
            }
        }
        self.entries.truncate(kept);
        self.compacted = kept;
    }

    /// Sorts the entries by group, with a stable counting sort.
    fn sort_by_group(&mut self) {
        let mut next = vec![0; self.groups + 1];
        for entry in &self.entries {
            next[entry.group as usize + 1] += 1;
        }
        for group in 1..next.len() {
            next[group] += next[group - 1];
        }
        let mut sorted = vec![LogEntry::default(); self.entries.len()];
        for entry in &self.entries {
            sorted[next[entry.group as usize]] = *entry;
            next[entry.group as usize] += 1;
        }
        self.entries = sorted;
    }

    /// Takes out the compacted entries of the first `groups` groups, and numbers the other groups from 0.
    pub(super) fn take(&mut self, groups: usize) -> Vec<LogEntry<A>> {
        self.compact();
        let taken = self.entries.partition_point(|entry| (entry.group as usize) < groups);
        let mut rest = self.entries.split_off(taken);
        for entry in &mut rest {
            entry.group -= groups as u32;
        }
        self.groups -= groups;
        self.compacted = rest.len();
        std::mem::replace(&mut self.entries, rest)
    }

    /// The entries. Their colors may be renumbered right after [`Self::take`], when there are no
    /// shortcuts to go out of date.
    pub(super) fn entries(&mut self) -> &mut [LogEntry<A>] {
        &mut self.entries
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.entries) + heap_bytes(&self.shortcuts)
    }
}

/// Splits entries that are sorted by group into a slice for each of the groups `0..groups`.
pub(super) fn by_group<A>(
    mut entries: &[LogEntry<A>],
    groups: usize,
) -> impl Iterator<Item = &[LogEntry<A>]> {
    (0..groups as u32).map(move |group| {
        let count = entries.iter().take_while(|entry| entry.group == group).count();
        let (own, rest) = entries.split_at(count);
        entries = rest;
        own
    })
}
