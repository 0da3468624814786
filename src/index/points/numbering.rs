//! Giving the colors new numbers.
//!
//! Structures expect the colors to be numbered from 0 by falling frequency. Colors of like
//! frequency are then a range of numbers, and the first color has the most rows.

use std::cmp::Reverse;
use std::ops::Range;

use rand::prelude::*;
use rayon::prelude::*;

use super::Points;
use crate::estimate::Random;
use crate::index::{MIN_TASK_ROWS, gather, invert, map_rows};

/// The colors of some [`Points`] after they were numbered anew. Both lists go by the new numbers.
pub(in crate::index) struct ColorNumbering {
    /// How many rows each color has.
    pub(in crate::index) frequencies: Vec<u32>,
    /// The number that each color had before.
    pub(in crate::index) old_numbers: Vec<u32>,
}

impl Points {
    /// Numbers the colors from 0 by falling frequency, and by their first rows where that ties.
    /// Every row must have a color.
    pub(in crate::index) fn number_by_frequency(&mut self) -> ColorNumbering {
        let colors = self.colors.iter().copied().max().map_or(0, |last| last as usize + 1);
        let mut counts = vec![0_u32; colors];
        // Every color is written, and one that has been seen is overwritten, which saves a branch.
        let mut first_seen = vec![0; colors + 1];
        let mut seen = 0;
        for &color in &self.colors {
            let count = &mut counts[color as usize];
            first_seen[seen] = color;
            seen += usize::from(*count == 0);
            *count += 1;
        }
        let mut sorted = map_rows(&first_seen[..seen], |&color| (counts[color as usize], color));
        drop(first_seen);
        sorted.par_sort_by_key(|&(count, _)| Reverse(count));
        let (frequencies, old_numbers): (Vec<_>, Vec<_>) = sorted.into_iter().unzip();
        // The counts are not needed any more, so their memory holds the new numbers.
        let mut numbers = counts;
        for (number, &color) in (0..).zip(&old_numbers) {
            numbers[color as usize] = number;
        }
        let row_colors = self.colors.par_iter_mut().with_min_len(MIN_TASK_ROWS);
        row_colors.for_each(|color| *color = numbers[*color as usize]);
        ColorNumbering { frequencies, old_numbers }
    }

    /// Numbers a range of the colors in a random order, which is the same on every run, and brings
    /// `numbering` up to date.
    pub(in crate::index) fn shuffle_colors(
        &mut self,
        colors: Range<usize>,
        numbering: &mut ColorNumbering,
    ) {
        let mut order: Vec<u32> = (0..numbering.old_numbers.len() as u32).collect();
        order[colors].shuffle(&mut Random::seed_from_u64(0));
        self.colors = gather(&invert(&order), &self.colors);
        *numbering = ColorNumbering {
            frequencies: gather(&numbering.frequencies, &order),
            old_numbers: gather(&numbering.old_numbers, &order),
        };
    }
}
