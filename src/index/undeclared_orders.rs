//! What lookups lose at an order that has no pair table, and the tables that would win it back.
//!
//! An index is built with a pair table for each declared order. Any other order is answered more
//! slowly, row by row or color by color. The caller adds up that loss, and adds a table once the
//! loss has reached the time that the table takes to build.
//!
//! All times are estimates from counts, in nanoseconds of one core. They decide only how an answer
//! is found, and never what it is.

use std::any::Any;

use super::blocks::Blocks;
use super::{RankIndex, RegionBatch, Structure};
use crate::measure::Order;

/// A pair table that could be added for an order, with what it would cost.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TableOffer {
    /// How many of the structure's blocks make one of the table's.
    stride: usize,
    /// The heap memory that it would hold.
    pub(crate) bytes: usize,
    /// The time to build it.
    pub(crate) nanos: f64,
}

impl RankIndex {
    /// The parts of the index that are [`Blocks`], which is the only structure with pair tables.
    fn blocks_structures(&self) -> Vec<&Blocks> {
        let tiers = self.structure.tiers_or_whole(self.colors);
        tiers.into_iter().filter_map(|(tier, _)| as_blocks(tier)).collect()
    }

    /// Whether some part of the index uses pair tables, and has none for this order.
    pub(crate) fn lacks_table(&self, order: Order) -> bool {
        self.blocks_structures().iter().any(|blocks| !blocks.has_table(order))
    }

    /// The tables that could be added for any order, from the finest to the coarsest. The finest
    /// takes a quarter of the memory of a declared one.
    pub(crate) fn table_offers(&self) -> impl Iterator<Item = TableOffer> {
        let structures = self.blocks_structures();
        [2, 4, 8, 16, 32, 64].into_iter().map(move |stride| TableOffer {
            stride,
            bytes: structures.iter().map(|blocks| blocks.table_bytes(stride)).sum(),
            nanos: structures.iter().map(|blocks| blocks.table_nanos(stride)).sum(),
        })
    }

    /// The time that a batch of boxes would save at `order`, if the index had the table of `offer`.
    pub(crate) fn loss_to_order(
        &self,
        batch: &RegionBatch,
        order: Order,
        offer: TableOffer,
    ) -> f64 {
        let of_structure = |blocks: &Blocks| -> f64 {
            let of_box = |region| {
                blocks.cost(region, Some(order)) - blocks.cost_with_table(region, offer.stride)
            };
            batch.regions.iter().map(|region| of_box(region).max(0.0)).sum()
        };
        self.blocks_structures().into_iter().map(of_structure).sum()
    }

    /// Whether a table can hold the terms of an order. It reads all the weights.
    pub(crate) fn can_have_table(&self, order: Order) -> bool {
        self.blocks_structures().iter().all(|blocks| blocks.can_have_table(order))
    }

    /// Builds the table of an `offer`, for an order that [can have one](Self::can_have_table). It
    /// calls `check` often, which may unwind to cancel the build.
    pub(crate) fn add_table(&self, order: Order, offer: TableOffer, check: &(dyn Fn() + Sync)) {
        for blocks in self.blocks_structures().into_iter().filter(|blocks| !blocks.has_table(order))
        {
            blocks.add_table(order, offer.stride, check);
        }
    }

    /// Frees the table that was added for an order.
    pub(crate) fn drop_table(&self, order: Order) {
        self.blocks_structures().iter().for_each(|blocks| blocks.drop_table(order));
    }
}

fn as_blocks(structure: &dyn Structure) -> Option<&Blocks> {
    (structure as &dyn Any).downcast_ref()
}
