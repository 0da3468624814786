//! An index over a table's columns, asked in the columns' own values.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::definition::Definition;
use super::pending::{ColorNumbers, Pending};
use crate::columns::{Axes, Condition};
use crate::index::{Answer, Query, RankIndex, Region, RegionBatch};
use crate::measure::Order;
use crate::simd::SimdLevel;
use crate::storage::{Shards, SourceVersion};

/// Fewer boxes than this are not worth waking another thread for.
const MIN_SHARE: usize = 8;

/// One of a table's indexes, as it stood at some moment.
#[derive(Clone, Debug)]
pub(crate) struct TableIndex {
    pub(crate) definition: Arc<Definition>,
    pub(crate) contents: IndexState,
    /// How the source looked when it had the rows of `contents`.
    pub(crate) version: SourceVersion,
}

#[derive(Clone, Debug)]
pub(crate) enum IndexState {
    Whole(UpdatableIndex),
    Sharded(Arc<Shards>),
    /// The source has changed in a way that the index has not followed.
    Outdated,
}

impl From<ValueIndex> for IndexState {
    fn from(base: ValueIndex) -> Self {
        Self::Whole(UpdatableIndex { base: Arc::new(base), pending: Vec::new() })
    }
}

impl TableIndex {
    pub(crate) fn outdated(&self) -> Self {
        Self { contents: IndexState::Outdated, ..self.clone() }
    }

    pub(crate) fn is_outdated(&self) -> bool {
        matches!(self.contents, IndexState::Outdated)
    }

    /// This waits for nothing, and `false` proves nothing.
    pub(crate) fn is_surely_current(
        &self,
        source: &dyn TableProvider,
        options: &ConfigOptions,
    ) -> bool {
        !self.is_outdated() && self.version.is_surely_current(source, options)
    }

    pub(crate) async fn is_current(
        &self,
        state: &dyn Session,
        source: &dyn TableProvider,
    ) -> Result<bool> {
        Ok(!self.is_outdated() && self.version.is_current(state, source).await?)
    }

    /// This index, if it is the one that a plan chose, and not a later one of that name.
    pub(crate) fn as_planned(&self, planned: &Arc<Definition>) -> Result<&Self> {
        Some(self)
            .filter(|_| Arc::ptr_eq(&self.definition, planned))
            .ok_or_else(|| planned.dropped())
    }

    pub(crate) fn whole(&self) -> Result<&UpdatableIndex> {
        if let IndexState::Whole(built) = &self.contents { Ok(built) } else { Err(self.unfit()) }
    }

    pub(crate) fn shards(&self) -> Result<&Shards> {
        if let IndexState::Sharded(shards) = &self.contents {
            Ok(shards)
        } else {
            Err(self.unfit())
        }
    }

    fn unfit(&self) -> DataFusionError {
        let name = self.definition.name();
        if self.is_outdated() {
            return exec_datafusion_err!(
                "index \"{name}\" went out of date while this query ran: run the query again"
            );
        }
        self.definition.is_in_shards()
    }

    /// Whether a lookup would select exactly the rows that a scan would.
    pub(crate) fn can_bound(&self, conditions: &[Condition]) -> bool {
        match &self.contents {
            IndexState::Whole(built) => built.can_bound(&self.definition, conditions),
            IndexState::Sharded(shards) => shards.can_bound(&self.definition, conditions),
            IndexState::Outdated => false,
        }
    }
}

/// A structure over the rows that a table had once, and the changes since.
#[derive(Clone, Debug)]
pub(crate) struct UpdatableIndex {
    pub(crate) base: Arc<ValueIndex>,
    pub(crate) pending: Vec<Arc<Pending>>,
}

#[derive(Debug)]
pub(crate) struct ValueIndex {
    pub(crate) axes: Axes,
    pub(crate) ranks: RankIndex,
    /// The colors' values, as `ranks` numbers them.
    pub(crate) colors: ArrayRef,
    /// The way back from values to numbers, which is made at the first write.
    pub(crate) numbers: Mutex<Option<ColorNumbers>>,
    /// Counts the index against the memory pool for as long as it lives.
    pub(crate) reservation: MemoryReservation,
}

impl UpdatableIndex {
    pub(crate) fn bytes(&self) -> usize {
        let numbers = self.base.numbers.lock().as_ref().map_or(0, ColorNumbers::bytes);
        self.base.reservation.size()
            + numbers
            + self.pending.iter().map(|pending| pending.bytes()).sum::<usize>()
    }

    pub(crate) fn rows(&self) -> usize {
        let rows = |removed: bool| {
            self.pending
                .iter()
                .filter(move |pending| pending.delta.is_removal() == removed)
                .map(|pending| pending.axes.rows as usize)
        };
        self.base.axes.rows as usize + rows(false).sum::<usize>() - rows(true).sum::<usize>()
    }

    /// The rows that were added or removed since the structure was built.
    pub(crate) fn pending_rows(&self) -> usize {
        self.pending.iter().map(|pending| pending.axes.rows as usize).sum()
    }

    /// The number of colors of positive weight.
    pub(crate) fn colors(&self, definition: &Definition) -> usize {
        let Some(all) = self.boxes(definition, &[]).ok().filter(|_| !self.pending.is_empty())
        else {
            return self.base.ranks.colors();
        };
        self.answer(&Query { order: Order::HARTLEY, guarantee: None }, &all)
            .bits
            .map_or(0, |bits| bits.exp2().round() as usize)
    }

    /// Whether [`UpdatableIndex::boxes`] would select exactly the rows that a scan would.
    fn can_bound(&self, definition: &Definition, conditions: &[Condition]) -> bool {
        let mut axes =
            [&self.base.axes].into_iter().chain(self.pending.iter().map(|pending| &pending.axes));
        axes.all(|axes| axes.can_bound(definition, conditions))
    }

    /// The one box of the rows that meet all of `conditions`.
    pub(crate) fn boxes(
        &self,
        definition: &Definition,
        conditions: &[Condition],
    ) -> Result<RegionBatch<'_>> {
        self.locate(|axes| Ok(vec![axes.region(definition, conditions)?]))
    }

    fn locate(&self, regions: impl Fn(&Axes) -> Result<Vec<Region>>) -> Result<RegionBatch<'_>> {
        let deltas =
            self.pending.iter().map(|pending| Ok((&pending.delta, regions(&pending.axes)?)));
        Ok(RegionBatch {
            regions: regions(&self.base.axes)?,
            deltas: deltas.collect::<Result<_>>()?,
        })
    }

    /// The entropy of one box.
    pub(crate) fn answer(&self, query: &Query, one: &RegionBatch) -> Answer {
        self.base.ranks.answer(SimdLevel::best(), query, one)[0]
    }

    /// The rows in one box, and those of them that have a color.
    pub(crate) fn count(&self, one: &RegionBatch) -> (i64, i64) {
        self.base.ranks.count(one, 0)
    }

    /// The entropy of one box per row, on all cores. `bounds` are as for [`Axes::regions`].
    pub(crate) fn entropies(
        &self,
        query: &Query,
        bounds: &[[ArrayRef; 2]],
    ) -> Result<Float64Array> {
        let rows = bounds[0][0].len();
        let share = rows.div_ceil(rayon::current_num_threads()).max(MIN_SHARE);
        let shares = (0..rows.div_ceil(share)).into_par_iter().map(|part| {
            let slice = |side: &ArrayRef| side.slice(part * share, share.min(rows - part * share));
            let bounds: Vec<_> = bounds.iter().map(|sides| sides.each_ref().map(slice)).collect();
            Ok(self.base.ranks.answer(
                SimdLevel::best(),
                query,
                &self.locate(|axes| axes.regions(&bounds))?,
            ))
        });
        Ok(shares
            .collect::<Result<Vec<_>>>()?
            .concat()
            .into_iter()
            .map(|answer| answer.bits)
            .collect())
    }
}
