//! The amount of each color in each group.

use crate::index::heap_bytes;
use crate::measure::Amount;
use crate::simd::prefetch;

/// How many entries ahead to start loading.
const PREFETCH_DISTANCE: usize = 16;

/// The ledger is not settled before it has this many entries.
const MIN_ENTRIES: usize = 1 << 14;

/// Beyond this many, short cuts would miss the cache too.
const MAX_SHORTCUTS: usize = 1 << 18;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LogEntry<A> {
    pub(super) group: u32,
    pub(super) color: u32,
    pub(super) amount: A,
}

/// A log of rows that is settled now and then: sorted by group, with equal colors merged.
///
/// Settling is a counting sort and one pass, and waits until the log has grown severalfold, so a
/// row costs O(1). A hash table would miss the cache on every row once there are many pairs.
#[derive(Debug, Default)]
pub(super) struct RowLog<A> {
    entries: Vec<LogEntry<A>>,
    /// How many entries were left by the last settling.
    compacted: usize,
    /// While most pairs of a group and a color occur: for each pair, where its settled entry is.
    /// `stride` is the number of colors when it was made.
    shortcuts: Vec<u32>,
    stride: usize,
    pub(super) groups: usize,
    pub(super) colors: usize,
}

impl<A: Amount> RowLog<A> {
    #[inline]
    pub(super) fn push(&mut self, group: usize, color: usize, packed: f64) {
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

    pub(super) fn compact_if_due(&mut self) {
        if self.entries.len() >= (4 * self.compacted).max(self.groups).max(MIN_ENTRIES) {
            self.compact();
            if self.groups.saturating_mul(self.colors) <= (4 * self.compacted).min(MAX_SHORTCUTS) {
                (self.shortcuts, self.stride) =
                    (vec![u32::MAX; self.groups * self.colors], self.colors);
                for (at, entry) in (0..).zip(&self.entries) {
                    self.shortcuts[entry.group as usize * self.stride + entry.color as usize] = at;
                }
            }
        }
    }

    fn compact(&mut self) {
        (self.shortcuts, self.stride) = (Vec::new(), 0);
        if self.entries.len() == self.compacted {
            return;
        }
        if !self.entries.is_sorted_by_key(|entry| entry.group) {
            self.sort_by_group();
        }
        // For each color, how many entries were kept once it was last put. `first` is the same for
        // the start of this group, so a place at or below it belongs to an earlier one.
        let mut places = vec![0_u32; self.colors];
        let (entries, mut group, mut first, mut kept) = (self.entries.as_mut_slice(), 0, 0, 0);
        for at in 0..entries.len() {
            entries
                .get(at + PREFETCH_DISTANCE)
                .iter()
                .for_each(|ahead| prefetch(&places, ahead.color as usize));
            let entry = entries[at];
            if entry.group != group {
                (group, first) = (entry.group, kept);
            }
            let place = &mut places[entry.color as usize];
            if *place as usize > first {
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

    /// Takes out the first `groups` groups, settled, and numbers the rest from 0.
    pub(super) fn take(&mut self, groups: usize) -> Vec<LogEntry<A>> {
        self.compact();
        let mut rest = self
            .entries
            .split_off(self.entries.partition_point(|entry| (entry.group as usize) < groups));
        rest.iter_mut().for_each(|entry| entry.group -= groups as u32);
        (self.groups, self.compacted) = (self.groups - groups, rest.len());
        std::mem::replace(&mut self.entries, rest)
    }

    pub(super) fn entries(&mut self) -> &mut [LogEntry<A>] {
        &mut self.entries
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.entries) + heap_bytes(&self.shortcuts)
    }
}

/// The entries of each of the groups `0..groups`, out of settled ones.
pub(super) fn by_group<A>(
    mut entries: &[LogEntry<A>],
    groups: usize,
) -> impl Iterator<Item = &[LogEntry<A>]> {
    (0..groups as u32).map(move |group| {
        let (own, rest) =
            entries.split_at(entries.iter().take_while(|entry| entry.group == group).count());
        entries = rest;
        own
    })
}
