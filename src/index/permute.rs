//! Putting columns in another order, on all cores.
//!
//! These steps read or write all over a large array, and are much of the time of a build.

use std::sync::atomic::{AtomicU32, Ordering};

use rayon::prelude::*;

use crate::simd::prefetch;

/// Fewer rows than this are not worth handing to another thread.
pub(super) const MIN_TASK_ROWS: usize = 1 << 14;

/// Returns `values[row]` for each of `rows`, in that order.
pub(crate) fn gather<T: Copy + Send + Sync>(values: &[T], rows: &[u32]) -> Vec<T> {
    const PREFETCH_ROWS: usize = 48;
    let value_at = |(place, &row): (usize, &u32)| {
        if let Some(&upcoming) = rows.get(place + PREFETCH_ROWS) {
            prefetch(values, upcoming as usize);
        }
        values[row as usize]
    };
    rows.par_iter().enumerate().with_min_len(MIN_TASK_ROWS).map(value_at).collect()
}

/// Returns what `map` makes of each value of a column.
pub(crate) fn map_rows<T: Sync, U: Send>(
    column: &[T],
    map: impl Fn(&T) -> U + Sync + Send,
) -> Vec<U> {
    column.par_iter().with_min_len(MIN_TASK_ROWS).map(map).collect()
}

/// Inverts a permutation: returns the place of each row in `order`, which holds every row once.
pub(crate) fn invert(order: &[u32]) -> Vec<u32> {
    // No two threads write to one place. Atomics let them share the array, and cost nothing here.
    let places = map_rows(order, |_| AtomicU32::new(0));
    order.par_chunks(MIN_TASK_ROWS).enumerate().for_each(|(chunk, rows)| {
        let places = places.as_slice();
        for (place, &row) in ((chunk * MIN_TASK_ROWS) as u32..).zip(rows) {
            places[row as usize].store(place, Ordering::Relaxed);
        }
    });
    places.into_iter().map(AtomicU32::into_inner).collect()
}
