//! One number for each color, across the shards of an index that a process has loaded.
//!
//! Each saved shard numbers its colors in its own way, and knows nothing of the others, so a new file changes no
//! old shard. When a shard is first asked, its colors are looked up by value, once. From then on its totals are
//! added to those of other shards by number.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array, new_empty_array};
use datafusion::arrow::compute::{concat, take};
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use parking_lot::Mutex;

use crate::columns::{Palette, without_spare_buffers};
use crate::lookup::Definition;
use crate::query::Decline;
use crate::runtime::memory;

/// Numbers colors from 0. A color keeps its number for good, so a numbering only ever grows.
#[derive(Debug)]
pub(super) struct ColorNumbering {
    /// This tells the numbering from every other, in any process.
    pub(super) id: u64,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    palette: Palette,
    /// The value of each color, in the order of their numbers. New colors are added as a further array,
    /// and [`ColorNumbering::values`] joins the arrays. There is always at least one.
    values: Vec<ArrayRef>,
    reservation: MemoryReservation,
}

/// A random number to use as an id. Two calls, in any processes, give the same one by a chance of one
/// in 2^64.
pub(super) fn unique_id() -> u64 {
    RandomState::new().hash_one(std::process::id())
}

impl ColorNumbering {
    pub(super) fn new(definition: &Definition, pool: &Arc<dyn MemoryPool>) -> Result<Arc<Self>> {
        let consumer = MemoryConsumer::new(format!("EntropyColors[{}]", definition.name()));
        let state = State {
            palette: Palette::new(&definition.color_type)?,
            values: vec![new_empty_array(&definition.color_type)],
            reservation: consumer.register(pool),
        };
        Ok(Arc::new(Self { id: unique_id(), state: Mutex::new(state) }))
    }

    /// The number of colors so far.
    pub(super) fn len(&self) -> usize {
        self.state.lock().palette.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.state.lock().reservation.size()
    }

    /// Returns the number of each of `colors`, which are distinct and not NULL. New colors get the next
    /// numbers.
    ///
    /// If the numbering then does not fit in memory, the error is [`too_many_colors`], and the caller
    /// should drop the numbering.
    pub(super) fn number(&self, colors: &ArrayRef) -> Result<Vec<u32>> {
        let State { palette, values, reservation } = &mut *self.state.lock();
        let known = palette.len();
        let numbers = palette.renumber(colors, 0..colors.len() as u32)?;
        // For each new number, the place in `colors` of the color that got it.
        let mut new_places = vec![0; palette.len() - known];
        for (place, &number) in (0..).zip(&numbers) {
            if let Some(new) = (number as usize).checked_sub(known) {
                new_places[new] = place;
            }
        }
        if !new_places.is_empty() {
            values.push(without_spare_buffers(take(colors, &UInt32Array::from(new_places), None)?));
        }
        let value_bytes: usize = values.iter().map(Array::get_buffer_memory_size).sum();
        memory::reserve_if_large(reservation, palette.bytes() + value_bytes)
            .map_err(too_many_colors)?;
        Ok(numbers)
    }

    /// The value of each color, by its number.
    pub(super) fn values(&self) -> Result<ArrayRef> {
        let values = &mut self.state.lock().values;
        if values.len() > 1 {
            *values = vec![concat(&values.iter().map(AsRef::as_ref).collect::<Vec<_>>())?];
        }
        Ok(Arc::clone(&values[0]))
    }

    /// The values of the numbers from `first` on.
    pub(super) fn values_from(&self, first: usize) -> Result<ArrayRef> {
        let all = self.values()?;
        let places = UInt32Array::from_iter_values(first as u32..all.len() as u32);
        Ok(without_spare_buffers(take(&all, &places, None)?))
    }
}

/// Turns a failure to reserve memory for a numbering into the error that leaves the query to a scan. A
/// scan needs memory only for the colors of the rows that it selects.
pub(super) fn too_many_colors(_: DataFusionError) -> DataFusionError {
    Decline::unfit("the colors of the shards do not fit in the memory limit").into_error()
}
