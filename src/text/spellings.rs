//! Finds two spellings of one number in a column, such as `1.1` and `1.10`, which may be two codes.
//!
//! Codes have few distinct values, and measurements many. So only so many spellings are remembered, and
//! the search stops at a column that has more.

use std::collections::HashMap;

use foldhash::fast::RandomState;

use super::interpretation::CellAt;
use super::numbers::DecimalMark;

/// Integers from 0 up to this are remembered, each in one bit.
const SMALL_INTEGERS: i64 = 1 << 16;

/// The spellings of the numbers in one column.
#[derive(Clone, Debug)]
pub(super) struct NumberSpellings {
    /// Each spelling that is not a plain integer, with the line that it first came on.
    lines: HashMap<Box<str>, u64, RandomState>,
    /// Each plain integer that is not in `small_integers`, with the line that it first came on.
    integer_lines: HashMap<i64, u64, RandomState>,
    /// How many more entries `lines` and `integer_lines` may take between them.
    room: usize,
    /// A bit for each integer below [`SMALL_INTEGERS`], which is set if the column has that in
    /// plain digits.
    small_integers: Vec<u64>,
}

impl NumberSpellings {
    pub(super) fn new(room: usize) -> Self {
        Self {
            lines: HashMap::default(),
            integer_lines: HashMap::default(),
            room,
            small_integers: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn observe_integer(&mut self, value: i64, line: u64) {
        if (0..SMALL_INTEGERS).contains(&value) {
            let word = value as usize / 64;
            if word >= self.small_integers.len() {
                self.small_integers.resize(word + 1, 0);
            }
            self.small_integers[word] |= 1 << (value % 64);
        } else if self.room > 0 && !self.integer_lines.contains_key(&value) {
            self.integer_lines.insert(value, line);
            self.room -= 1;
        }
    }

    #[inline]
    pub(super) fn observe(&mut self, cell: &str, line: u64) {
        if self.room > 0 && cell.len() <= 40 && !self.lines.contains_key(cell) {
            self.lines.insert(cell.into(), line);
            self.room -= 1;
        }
    }

    fn has_small_integer(&self, value: f64) -> bool {
        let word = self
            .small_integers
            .get(value as usize / 64)
            .filter(|_| value >= 0.0 && value.fract() == 0.0);
        word.is_some_and(|word| word >> (value as usize % 64) & 1 == 1)
    }

    /// The first cell that is the same number as another spelling, and that other spelling. Long integers that
    /// differ may be the same number too, if the column `is_float`.
    pub(super) fn first_duplicate(
        &self,
        mark: DecimalMark,
        is_float: bool,
    ) -> Option<(CellAt, String)> {
        let integers = self.integer_lines.iter().map(|(value, &line)| (line, value.to_string()));
        let others = self.lines.iter().map(|(cell, &line)| (line, cell.to_string()));
        let mut cells: Vec<_> = integers.chain(others).collect();
        cells.sort_unstable();
        let mut by_value = HashMap::new();
        cells.iter().find_map(|(line, cell)| {
            let text = mark.read_coerced(cell)?;
            let value = text.parse::<f64>().ok().filter(|value| value.is_finite())?;
            let key = if is_float { value.to_bits().cast_signed() } else { text.parse().ok()? };
            let other = by_value.insert(key, cell).cloned();
            let other =
                other.or_else(|| self.has_small_integer(value).then(|| value.abs().to_string()))?;
            Some((CellAt::new(cell, *line), other))
        })
    }
}
