//! The amount of each color in each group.

use crate::index::heap_bytes;
use crate::measure::Amount;

/// The ledger is not settled before it has this many entries.
const MIN_ENTRIES: usize = 1 << 14;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry<A> {
    pub(super) group: u32,
    pub(super) color: u32,
    pub(super) amount: A,
}

/// A log of rows that is settled now and then: sorted by group, with equal colors merged.
///
/// Settling is a counting sort and one pass, and waits until the log has grown severalfold, so a
/// row costs O(1). A hash table would miss the cache on every row once there are many pairs.
#[derive(Debug, Default)]
pub(super) struct Ledger<A> {
    entries: Vec<Entry<A>>,
    /// How many entries were left by the last settling.
    settled: usize,
    pub(super) groups: usize,
    pub(super) colors: usize,
}

impl<A: Amount> Ledger<A> {
    #[inline]
    pub(super) fn push(&mut self, group: usize, color: usize, packed: f64) {
        let mut amount = A::default();
        amount.add(packed);
        self.entries.push(Entry { group: group as u32, color: color as u32, amount });
    }

    pub(super) fn settle_if_due(&mut self) {
        if self.entries.len() >= (4 * self.settled).max(self.groups).max(MIN_ENTRIES) {
            self.settle();
        }
    }

    fn settle(&mut self) {
        if self.entries.len() == self.settled {
            return;
        }
        if !self.entries.is_sorted_by_key(|entry| entry.group) {
            self.sort_by_group();
        }
        // Where each color was last put. A place is checked before it is trusted.
        let mut places = vec![0_u32; self.colors];
        let (entries, mut first, mut kept) = (self.entries.as_mut_slice(), 0, 0);
        for at in 0..entries.len() {
            let entry = entries[at];
            if entries[first].group != entry.group {
                first = kept;
            }
            let place = first + places[entry.color as usize] as usize;
            if place < kept && entries[place].color == entry.color {
                entries[place].amount.add(entry.amount.pack());
            } else {
                places[entry.color as usize] = (kept - first) as u32;
                entries[kept] = entry;
                kept += 1;
            }
        }
        self.entries.truncate(kept);
        self.settled = kept;
    }

    fn sort_by_group(&mut self) {
        let mut next = vec![0; self.groups + 1];
        for entry in &self.entries {
            next[entry.group as usize + 1] += 1;
        }
        for group in 1..next.len() {
            next[group] += next[group - 1];
        }
        let mut sorted = vec![Entry::default(); self.entries.len()];
        for entry in &self.entries {
            sorted[next[entry.group as usize]] = *entry;
            next[entry.group as usize] += 1;
        }
        self.entries = sorted;
    }

    /// Takes out the first `groups` groups, settled, and numbers the rest from 0.
    pub(super) fn take(&mut self, groups: usize) -> Vec<Entry<A>> {
        self.settle();
        let mut rest = self
            .entries
            .split_off(self.entries.partition_point(|entry| (entry.group as usize) < groups));
        rest.iter_mut().for_each(|entry| entry.group -= groups as u32);
        (self.groups, self.settled) = (self.groups - groups, rest.len());
        std::mem::replace(&mut self.entries, rest)
    }

    pub(super) fn entries(&mut self) -> &mut [Entry<A>] {
        &mut self.entries
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.entries)
    }
}

/// The entries of each of the groups `0..groups`, out of settled ones.
pub(super) fn by_group<A>(
    mut entries: &[Entry<A>],
    groups: usize,
) -> impl Iterator<Item = &[Entry<A>]> {
    (0..groups as u32).map(move |group| {
        let (own, rest) =
            entries.split_at(entries.iter().take_while(|entry| entry.group == group).count());
        entries = rest;
        own
    })
}
