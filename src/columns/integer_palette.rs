//! Numbering the values of an integer color, with no hashing where that can be avoided.
//!
//! Most integer colors are ids that lie close together. An array that is indexed by value numbers
//! those several times quicker than a hash table does.

use datafusion::common::HashMap;

use super::sort::range_of;
use crate::index::heap_bytes;

/// Stands in the place of a number for a value that has not been seen.
const UNKNOWN: u32 = u32::MAX;

/// Numbers distinct integers from 0, in the order in which they are first seen.
///
/// Every value is in `array` while the values lie close together, and in `hash_table` while they do
/// not. The other of the two is empty. The array has at most about 12 entries for each value, so
/// either way the space is linear in the values, and a known value is found in constant time.
#[derive(Debug, Default)]
pub(super) struct IntegerPalette {
    /// The value of each number.
    pub(super) values: Vec<i64>,
    /// The number of each value from `array_start` on, or [`UNKNOWN`].
    array: Vec<u32>,
    array_start: i64,
    hash_table: HashMap<i64, u32>,
    /// The least and the greatest value.
    range: Option<(i64, i64)>,
}

impl IntegerPalette {
    /// Puts the number of each of `values` in `numbers`, which must be empty.
    pub(super) fn number(&mut self, values: &[i64], numbers: &mut Vec<usize>) {
        debug_assert!(numbers.is_empty());
        debug_assert!(self.array.is_empty() || self.hash_table.is_empty());
        if values.is_empty() {
            return;
        }
        let (least, most) = range_of(values);
        let (least, most) =
            self.range.map_or((least, most), |known| (least.min(known.0), most.max(known.1)));
        self.range = Some((least, most));
        if least < self.array_start || most.abs_diff(self.array_start) >= self.array.len() as u64 {
            self.rearrange(least, most.abs_diff(least));
        }
        let known = &mut self.values;
        let mut number = |slot: &mut u32, value: i64| {
            if *slot == UNKNOWN {
                *slot = known.len() as u32;
                known.push(value);
            }
            *slot as usize
        };
        if self.array.is_empty() {
            numbers.extend(
                values
                    .iter()
                    .map(|&value| number(self.hash_table.entry(value).or_insert(UNKNOWN), value)),
            );
        } else {
            let array = self.array.as_mut_slice();
            let place = |value: i64| value.wrapping_sub(self.array_start) as usize;
            // The first pass has no branches, so that its cache misses overlap. The second numbers
            // the values that are new.
            numbers.extend(values.iter().map(|&value| array[place(value)] as usize));
            for (found, &value) in
                numbers.iter_mut().zip(values).filter(|(found, _)| **found == UNKNOWN as usize)
            {
                *found = number(&mut array[place(value)], value);
            }
        }
    }

    /// Makes room for the values from `least` to `least + width`. They go in a new array, unless that
    /// would take much more memory than the hash table.
    fn rearrange(&mut self, least: i64, width: u64) {
        if width <= 8 * self.values.len() as u64 {
            // There is room on both sides, so that rising ids do not need a new array every batch.
            self.array_start = least.saturating_sub_unsigned(width / 4);
            self.array = vec![UNKNOWN; (width + width / 2) as usize + 1];
            self.hash_table = HashMap::new();
            for (number, value) in (0..).zip(&self.values) {
                self.array[value.abs_diff(self.array_start) as usize] = number;
            }
        } else if !self.array.is_empty() {
            self.hash_table = self.values.iter().copied().zip(0..).collect();
            self.array = Vec::new();
        }
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.values) + heap_bytes(&self.array) + self.hash_table.allocation_size()
    }
}
