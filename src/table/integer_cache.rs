//! A short cut to the numbers of integer colors.

use crate::index::heap_bytes;

const UNKNOWN: u32 = u32::MAX;

/// Colors' numbers by their values, for integers that lie close together, as most ids do. Reading
/// an array is several times quicker than probing a hash table.
#[derive(Debug, Default)]
pub(super) struct IntegerCache {
    first: i64,
    numbers: Vec<u32>,
}

impl IntegerCache {
    /// Makes room for `values`, unless that would take much more memory than the colors do.
    pub(super) fn cover(&mut self, values: &[i64], colors: usize) -> bool {
        let (least, most) = values.iter().fold((i64::MAX, i64::MIN), |(least, most), &value| {
            (least.min(value), most.max(value))
        });
        let (least, most) = (i128::from(least), i128::from(most));
        let held = i128::from(self.first)..i128::from(self.first) + self.numbers.len() as i128;
        if held.contains(&least) && held.contains(&most) {
            return true;
        }
        let needed = if held.is_empty() {
            least..most + 1
        } else {
            least.min(held.start)..(most + 1).max(held.end)
        };
        let width = needed.end - needed.start;
        // Spare room on both sides, so that rising ids do not start over with every batch.
        let Ok(first) = i64::try_from(needed.start - width / 4) else { return false };
        if width > 8 * colors as i128 {
            return false;
        }
        let mut numbers = vec![UNKNOWN; (width + width / 2) as usize];
        if !held.is_empty() {
            numbers[self.first.abs_diff(first) as usize..][..self.numbers.len()]
                .copy_from_slice(&self.numbers);
        }
        *self = Self { first, numbers };
        true
    }

    /// `value` must be covered.
    #[inline]
    pub(super) fn get(&self, value: i64) -> Option<usize> {
        Some(self.numbers[value.wrapping_sub(self.first) as usize])
            .filter(|&number| number != UNKNOWN)
            .map(|number| number as usize)
    }

    pub(super) fn set(&mut self, value: i64, number: usize) {
        self.numbers[value.wrapping_sub(self.first) as usize] = number as u32;
    }

    pub(super) fn bytes(&self) -> usize {
        heap_bytes(&self.numbers)
    }
}
