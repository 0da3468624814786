//! The totals of groups over many shards, and how to go through those groups in chunks, on all
//! cores.

use std::ops::Range;

use datafusion::common::Result;
use parking_lot::Mutex;

use crate::index::Totals;
use crate::measure::ColorWeights;
use crate::query::grouping::GroupKey;
use crate::query::lookup::map_on_all_cores;
use crate::query::measure::RowCounts;
use crate::runtime::CancelToken;

/// A chunk of groups is filled up to at least this many entries, since less work is not worth a
/// thread and its buffers. An *entry* is one total that has to be added up.
pub(super) const MIN_CHUNK_ENTRIES: usize = 1 << 16;

/// The totals of one selection in one group. Only the parts that its
/// [`SelectionNeeds`](super::question::SelectionNeeds) ask for are complete.
#[derive(Clone, Debug, Default)]
pub(crate) struct SelectionTotals {
    pub(crate) colors: ColorWeights,
    pub(super) rows: i64,
    /// How many of the rows have a color.
    pub(super) colored: i64,
}

impl SelectionTotals {
    pub(super) fn add_counts(&mut self, counts: RowCounts) {
        self.rows += counts.rows;
        self.colored += counts.colored;
    }

    pub(crate) fn clear_counts(&mut self) {
        self.rows = 0;
        self.colored = 0;
    }

    pub(super) fn has_rows(&self) -> bool {
        self.rows > 0 || !self.colors.colors.is_empty()
    }
}

/// The buffers of one thread, which are used again for each group.
pub(crate) struct Scratch {
    /// It has a place for every color, and is empty between uses.
    pub(crate) totals: Totals,
    /// The totals of each selection in the group that is being read.
    pub(crate) selections: Vec<SelectionTotals>,
}

/// Whatever can give the totals of a question's groups.
pub(crate) trait GroupSource: Sync {
    /// The key of each group. The first group is that of the shared selections, and its key means nothing.
    fn keys(&self) -> &[GroupKey];

    /// For each group, about how many totals have to be added up for it.
    fn entries(&self) -> &[usize];

    /// The number of the question's selections.
    fn selections(&self) -> usize;

    /// A number that is above that of every color.
    fn colors(&self) -> usize;

    /// Calls `visit` with each of some groups in turn, and with the totals of each selection in it.
    fn read(
        &self,
        groups: Range<usize>,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(usize, &[SelectionTotals]),
    ) -> Result<()>;

    fn scratch(&self) -> Scratch {
        let selections = vec![SelectionTotals::default(); self.selections()];
        Scratch { totals: Totals::new(self.colors()), selections }
    }
}

/// Cuts some of a source's groups into chunks, and maps each of those, on all cores.
pub(super) fn map_chunks<T: Send>(
    source: &impl GroupSource,
    groups: Range<usize>,
    cancel: &CancelToken,
    map: impl Fn(Range<usize>, &mut Scratch) -> Result<T> + Sync + Send,
) -> Result<Vec<T>> {
    let spare = Mutex::new(Vec::new());
    map_on_all_cores(&chunks(source, groups), |chunk| {
        cancel.check();
        let scratch = spare.lock().pop();
        let mut scratch = scratch.unwrap_or_else(|| source.scratch());
        let mapped = map(chunk.clone(), &mut scratch)?;
        spare.lock().push(scratch);
        Ok(mapped)
    })
}

/// Cuts a range of groups into chunks. A shard sets up a buffer of all its colors for each chunk,
/// so a chunk gets about as many entries as there are colors, to pay for that. A group that has
/// more is a chunk by itself.
fn chunks(source: &impl GroupSource, groups: Range<usize>) -> Vec<Range<usize>> {
    let most_entries = source.colors().max(MIN_CHUNK_ENTRIES);
    let mut chunks: Vec<Range<usize>> = Vec::new();
    let mut entries = 0;
    for group in groups {
        let own = source.entries()[group];
        match chunks.last_mut() {
            Some(chunk) if entries + own <= most_entries => {
                chunk.end += 1;
                entries += own;
            }
            _ => {
                chunks.push(group..group + 1);
                entries = own;
            }
        }
    }
    chunks
}
