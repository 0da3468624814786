//! Pair tables for orders that were not declared, which are built once lookups have need of them.
//!
//! Such a table has coarser blocks than the declared ones, so that it takes a fraction of their
//! memory. It is never saved. Whether and when to build one is the caller's choice.

use std::ops::Deref;
use std::sync::{Arc, PoisonError, RwLock};

use super::Blocks;
use super::pair_table::PairTable;
use crate::index::cuts::BlockCuts;
use crate::measure::Order;

/// The tables that a structure has gained since it was built or loaded.
#[derive(Debug, Default)]
pub(super) struct AddedTables(RwLock<Vec<Arc<PairTable>>>);

impl AddedTables {
    fn get(&self, order: Order) -> Option<Arc<PairTable>> {
        let tables = self.0.read().unwrap_or_else(PoisonError::into_inner);
        tables.iter().find(|table| table.order == order).cloned()
    }

    fn change(&self, change: impl FnOnce(&mut Vec<Arc<PairTable>>)) {
        change(&mut self.0.write().unwrap_or_else(PoisonError::into_inner));
    }
}

/// A pair table of either kind. A declared one is borrowed from the structure. An added one is
/// shared, since it may be dropped while a lookup still reads it.
pub(super) enum AnyTable<'a> {
    Declared(&'a PairTable),
    Added(Arc<PairTable>),
}

impl Deref for AnyTable<'_> {
    type Target = PairTable;

    fn deref(&self) -> &PairTable {
        match self {
            Self::Declared(table) => table,
            Self::Added(table) => table,
        }
    }
}

impl Blocks {
    /// The table for an order, whether it was declared or added.
    pub(super) fn table(&self, order: Order) -> Option<AnyTable<'_>> {
        let declared = self.tables.iter().find(|table| table.order == order);
        declared.map(AnyTable::Declared).or_else(|| self.added.get(order).map(AnyTable::Added))
    }

    pub(in crate::index) fn has_table(&self, order: Order) -> bool {
        self.table(order).is_some()
    }

    /// The blocks of a table that has `stride` of the structure's blocks in each of its own.
    pub(super) fn coarser_cuts(&self, stride: usize) -> BlockCuts {
        BlockCuts::new(self.cuts.rows as usize, self.cuts.block_rows as usize * stride)
    }

    /// The heap memory of a table with that `stride`.
    pub(in crate::index) fn table_bytes(&self, stride: usize) -> usize {
        PairTable::bytes_for(self.coarser_cuts(stride).blocks())
    }

    /// About how many nanoseconds one core takes to build a table with that `stride`.
    pub(in crate::index) fn table_nanos(&self, stride: usize) -> f64 {
        let blocks = self.coarser_cuts(stride).blocks();
        let steps_of = |color| (self.lists.list(color).len().min(blocks) as f64).powi(2) / 2.0;
        let steps: f64 = (0..self.lists.colors()).map(steps_of).sum();
        let step_nanos =
            if self.lists.is_weighted() || !self.lists.are_short() { 4.0 } else { 0.7 };
        10.0 * f64::from(self.cuts.rows) + step_nanos * steps + (blocks * blocks) as f64
    }

    /// Whether a table can hold the terms of an order, which it cannot if they might overflow.
    pub(in crate::index) fn can_have_table(&self, order: Order) -> bool {
        let lists = (0..self.lists.colors()).map(|color| self.lists.list(color));
        let most = lists.map(|list| self.lists.weight(list)).fold(1.0, f64::max);
        let rows = 0..self.cuts.rows as usize;
        let least = rows.map(|slot| self.lists.weights.own(slot)).fold(1.0, f64::min);
        order.fits_unscaled(most.log2().max(-least.log2()))
    }

    /// Builds a table for an order that [can have one](Self::can_have_table). It calls `check`
    /// often, which may unwind to cancel the build.
    pub(in crate::index) fn add_table(
        &self,
        order: Order,
        stride: usize,
        check: &(dyn Fn() + Sync),
    ) {
        let mut table =
            PairTable::build(&self.lists, self.coarser_cuts(stride), order, &|_| check());
        table.stride = stride;
        self.added.change(|tables| tables.push(Arc::new(table)));
    }

    /// Frees the table that was added for an order.
    pub(in crate::index) fn drop_table(&self, order: Order) {
        self.added.change(|tables| tables.retain(|table| table.order != order));
    }
}
