//! Pair tables for orders that were not declared, built once they are [worth their time](super::rent).
//!
//! In one coordinate, rare colors are answered from a table for each order. Without one, a lookup visits
//! every such color. A table that is added later counts against the memory pool and against `max_bytes`,
//! and is made coarser, or not at all, if it does not fit. It gives way to a write that needs its memory.

use std::sync::OnceLock;

use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;

use super::rent::{BoxSample, LEAST_PRICE};
use super::updatable::UpdatableIndex;
use crate::index::TableOffer;
use crate::measure::Order;
use crate::runtime::{CancelToken, memory, on_own_threads};

/// An index keeps at most this many added tables, which together are the size of one table of a
/// declared order. The oldest is dropped to make room for the next.
const MAX_TABLES: usize = 4;
/// A table takes at most the pool's free memory divided by this. Queries cannot win that memory back, and
/// must not fail for the sake of a table that only saves time.
const FREE_MEMORY_SHARE: usize = 64;
/// An index keeps count of the rent of at most this many orders, and forgets the oldest first.
const MAX_ACCOUNTS: usize = 64;

/// The rent that one structure has paid for orders that were not declared, and the tables that it
/// has built for them.
#[derive(Debug, Default)]
pub(super) struct OrderTables {
    /// The size and the price of the finest table that could be added, worked out when it is first
    /// needed.
    finest: OnceLock<Option<TableOffer>>,
    /// Each order, with the nanoseconds that it has lost, from the oldest account to the newest.
    rents: Mutex<Vec<(Order, f64)>>,
    /// The tables that were added, from the oldest to the newest.
    tables: Mutex<Vec<(Order, MemoryReservation)>>,
    /// Held while a table is built, so that other lookups wait for it and do not build it too.
    builder: Mutex<()>,
}

impl OrderTables {
    /// Applies `change` to the nanoseconds of rent that an order has paid, and returns the new
    /// amount. An order that has no account yet gets one, which starts at 0.
    fn update_paid_rent(&self, order: Order, change: impl FnOnce(f64) -> f64) -> f64 {
        let mut rents = self.rents.lock();
        let at = rents.iter().position(|&(own, _)| own == order).unwrap_or_else(|| {
            if rents.len() == MAX_ACCOUNTS {
                rents.remove(0);
            }
            rents.push((order, 0.0));
            rents.len() - 1
        });
        rents[at].1 = change(rents[at].1);
        rents[at].1
    }

    pub(super) fn bytes(&self) -> usize {
        self.tables.lock().iter().map(|(_, reservation)| reservation.size()).sum()
    }
}

impl UpdatableIndex {
    /// Whether lookups at an order would be quicker with a table that the index does not have.
    pub(crate) fn lacks_table(&self, order: Order) -> bool {
        let definition = self.definition();
        definition.coordinates.len() == 1
            && !definition.orders.contains(&order)
            && self.base().ranks.lacks_table(order)
    }

    fn finest_offer(&self) -> Option<TableOffer> {
        *self.base().order_tables.finest.get_or_init(|| self.base().ranks.table_offers().next())
    }

    /// The nanoseconds that a batch would lose at an order that [lacks a table](Self::lacks_table),
    /// compared with having the finest one.
    pub(crate) fn order_rent(&self, order: Order, sample: &BoxSample) -> f64 {
        let loss = |offer| self.base().ranks.loss_to_order(&sample.boxes, order, offer);
        sample.times * self.finest_offer().map_or(0.0, loss)
    }

    /// The rent that an order still has to pay before its table is built.
    pub(crate) fn rent_before_table(&self, order: Order) -> f64 {
        let price = LEAST_PRICE + self.finest_offer().map_or(f64::INFINITY, |offer| offer.nanos);
        (price - self.base().order_tables.update_paid_rent(order, |paid| paid)).max(0.0)
    }

    /// Adds to the rent that an order has cost.
    pub(crate) fn pay_for_order(&self, order: Order, nanos: f64) {
        self.base().order_tables.update_paid_rent(order, |paid| paid + nanos);
    }

    /// Makes ready for a batch at an order that [lacks a table](Self::lacks_table): it pays the batch's
    /// rent, and builds the table if that is then due.
    pub(crate) fn prepare_order(&self, order: Order, sample: &BoxSample, cancel: &CancelToken) {
        self.pay_for_order(order, self.order_rent(order, sample));
        if self.rent_before_table(order) > 0.0 {
            return;
        }
        let base = self.base();
        let _builder = base.order_tables.builder.lock();
        // Another lookup may have built the table meanwhile, or found that it cannot.
        if self.rent_before_table(order) > 0.0 || !base.ranks.lacks_table(order) {
            return;
        }
        if !base.ranks.can_have_table(order) {
            // No rent can raise this to the price, so the table is not tried again.
            base.order_tables.update_paid_rent(order, |_| f64::NEG_INFINITY);
            return;
        }
        if let Some((offer, reservation)) = self.make_room_for_table()
            && on_own_threads(|| base.ranks.add_table(order, offer, &|| cancel.check())).is_some()
        {
            base.order_tables.tables.lock().push((order, reservation));
        }
        // The account starts anew even if there was no room, so that not every lookup tries again.
        base.order_tables.update_paid_rent(order, |_| 0.0);
    }

    /// Lets go of all the added tables, for the sake of a write that needs their memory.
    pub(super) fn drop_added_tables(&self) {
        let base = self.base();
        base.order_tables
            .tables
            .lock()
            .drain(..)
            .for_each(|(order, _)| base.ranks.drop_table(order));
    }

    /// Reserves the memory of the finest table that fits, and drops the oldest if there are too many.
    fn make_room_for_table(&self) -> Option<(TableOffer, MemoryReservation)> {
        let base = self.base();
        let mut tables = base.order_tables.tables.lock();
        if tables.len() == MAX_TABLES {
            base.ranks.drop_table(tables.remove(0).0);
        }
        drop(tables);
        let max_bytes = self.definition().max_bytes();
        let free = memory::limit(&*base.pool).saturating_sub(base.pool.reserved());
        let room = max_bytes.saturating_sub(self.bytes()).min(free / FREE_MEMORY_SHARE);
        let offer = base.ranks.table_offers().find(|offer| offer.bytes <= room)?;
        let reservation = base.reservation.new_empty();
        reservation.try_grow(offer.bytes).ok()?;
        Some((offer, reservation))
    }
}
