//! Numbers for integer colors.

use datafusion::common::HashMap;

use crate::index::heap_bytes;

const UNKNOWN: u32 = u32::MAX;

/// Numbers integers through an array while they lie close together, as most ids do, and through a
/// hash table while they do not. The array is several times quicker.
#[derive(Debug, Default)]
pub(super) struct IntegerPalette {
    /// By number.
    pub(crate) values: Vec<i64>,
    /// By value, from `first` on. If it is not empty, every value is in it.
    near: Vec<u32>,
    first: i64,
    /// Holds every value while `near` is empty.
    far: HashMap<i64, u32>,
    /// The least and the greatest value.
    range: Option<(i64, i64)>,
}

impl IntegerPalette {
    /// Fills `numbers`, which is empty.
    pub(crate) fn number(&mut self, values: &[i64], numbers: &mut Vec<usize>) {
        let Some(&any) = values.first() else { return };
        let (least, most) =
            values.iter().fold(self.range.unwrap_or((any, any)), |(least, most), &value| {
                (least.min(value), most.max(value))
            });
        self.range = Some((least, most));
        if least < self.first || most.abs_diff(self.first) >= self.near.len() as u64 {
            self.rearrange(least, most.abs_diff(least));
        }
        let known = &mut self.values;
        let mut number = |number: &mut u32, value: i64| {
            if *number == UNKNOWN {
                *number = known.len() as u32;
                known.push(value);
            }
            *number as usize
        };
        if self.near.is_empty() {
            numbers.extend(
                values.iter().map(|&value| number(self.far.entry(value).or_insert(UNKNOWN), value)),
            );
        } else {
            // A first pass with no branches lets its cache misses overlap.
            let (near, place) =
                (self.near.as_mut_slice(), |value: i64| value.wrapping_sub(self.first) as usize);
            numbers.extend(values.iter().map(|&value| near[place(value)] as usize));
            for (found, &value) in
                numbers.iter_mut().zip(values).filter(|(found, _)| **found == UNKNOWN as usize)
            {
                *found = number(&mut near[place(value)], value);
            }
        }
    }

    /// Moves to a new array, unless that would take much more memory than the hash table.
    fn rearrange(&mut self, least: i64, width: u64) {
        if width <= 8 * self.values.len() as u64 {
            // Room on both sides, so that rising ids do not start over with every batch.
            self.first = least.saturating_sub_unsigned(width / 4);
            (self.near, self.far) =
                (vec![UNKNOWN; (width + width / 2) as usize + 1], HashMap::new());
            for (number, value) in (0..).zip(&self.values) {
                self.near[value.abs_diff(self.first) as usize] = number;
            }
        } else if !self.near.is_empty() {
            (self.near, self.far) = (Vec::new(), self.values.iter().copied().zip(0..).collect());
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        heap_bytes(&self.values) + heap_bytes(&self.near) + self.far.allocation_size()
    }
}
